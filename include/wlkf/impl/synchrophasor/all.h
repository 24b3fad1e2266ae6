/* Template: the synchrophasor estimator, in the order of its dependencies. */
#include "design.h"

#include "estimate.h"

#include "run.h"
