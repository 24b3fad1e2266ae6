/* Template: the parts of the smoothers, each after those that it uses. */

#include "state.h"
#include "rauch.h"
#include "adjoint.h"
#include "run.h"
