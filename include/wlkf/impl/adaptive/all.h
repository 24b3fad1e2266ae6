/* Template: the parts of the adaptive filters, each after those that it uses. */

#include "state.h"
#include "rules.h"
#include "run.h"
