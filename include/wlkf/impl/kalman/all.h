/* Template: the parts of the linear filter, each after those that it uses. */

/* clang-format off */
#include "noise.h"
#include "chi_squared.h"
#include "forms/covariance.h"
#include "forms/factored.h"
#include "fast/closed_form.h"
#include "state.h"
#include "model.h"
#include "range.h"
#include "riccati.h"
#include "gate.h"
#include "report.h"
#include "record.h"
#include "fast/convergence.h"
#include "fast/steady_state.h"
#include "fast/one_observation.h"
#include "run.h"
#include "setup.h"
/* clang-format on */
