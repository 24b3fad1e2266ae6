/* Template: the parts of the nonlinear filters, each after those that it uses. */

/* clang-format off */
#include "state.h"
#include "linearize.h"
#include "run.h"
/* clang-format on */
