/* Template: all fixed-point code, for the format that the macros describe. It undefines them. */
#include "arithmetic.h"
#include "nlms.h"
#include "state_space.h"

#undef WLKF_Q
#undef WLKF_SAMPLE
#undef WLKF_SAMPLE_MAX
#undef WLKF_PRODUCT
#undef WLKF_BITS
#undef WLKF_GUARD_BITS
