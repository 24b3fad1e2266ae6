/* Template: the parts of the linear filter, each after those that it uses.
 *
 * To read the recursion, start at step.h. All that is only for speed is in fast/. */

/* clang-format off */
#include "noise.h"
#include "forms/covariance.h"
#include "forms/factored.h"
#include "state.h"
#include "model.h"
#include "mean.h"
#include "range.h"
#include "fast/look_ahead.h"
#include "riccati.h"
#include "gate.h"
#include "report.h"
#include "record.h"
#include "fast/convergence.h"
#include "fast/closed_form.h"
#include "fast/one_state.h"
#include "step.h"
#include "fast/one_observation.h"
#include "fast/groups.h"
#include "fast/steady_state.h"
#include "run.h"
#include "setup.h"
#include "snapshot.h"
/* clang-format on */
