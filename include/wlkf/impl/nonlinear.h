/* Template: the parts of the nonlinear filters, each after those that it uses. */

/* clang-format off */
#include "nonlinear_state.h"
#include "nonlinear_lines.h"
#include "nonlinear_run.h"
/* clang-format on */
