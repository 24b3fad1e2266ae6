/* Template: the parts of the linear filter, each after those that it uses. */

/* clang-format off */
#include "noise.h"
#include "gate.h"
#include "covariance_form.h"
#include "factored_form.h"
#include "scalar_form.h"
#include "kalman_state.h"
#include "kalman_model.h"
#include "kalman_range.h"
#include "kalman_riccati.h"
#include "kalman_gate.h"
#include "kalman_report.h"
#include "kalman_trace.h"
#include "kalman_watch.h"
#include "kalman_settled.h"
#include "kalman_lean.h"
#include "kalman_run.h"
#include "kalman_setup.h"
/* clang-format on */
