/* Template: the parts of the smoothers, each after those that it uses. */

/* clang-format off */
#include "state.h"
#include "rauch.h"
#include "adjoint.h"
#include "run.h"
/* clang-format on */
