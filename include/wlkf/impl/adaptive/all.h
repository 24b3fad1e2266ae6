/* Template: the parts of the adaptive filters, each after those that it uses. */

/* clang-format off */
#include "state.h"
#include "rules.h"
#include "run.h"
/* clang-format on */
