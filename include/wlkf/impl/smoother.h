/* Template: the parts of the smoothers, each after those that it uses. */

/* clang-format off */
#include "smoother_state.h"
#include "smoother_rauch.h"
#include "smoother_back.h"
#include "smoother_run.h"
/* clang-format on */
