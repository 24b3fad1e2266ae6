/* Template: the parts of the nonlinear filters, each after those that it uses. */

#include "state.h"
#include "linearize.h"
#include "run.h"
