/* Includes the fixed-point templates once for each format. Q15 uses Q31 for its weights. */
#define WLKF_Q(name) wlkf_##name##_q31
#define WLKF_SAMPLE int32_t
#define WLKF_SAMPLE_MAX INT32_MAX
#define WLKF_PRODUCT int64_t
#define WLKF_BITS 31
#define WLKF_GUARD_BITS 14
#include "all.h"

#define WLKF_Q(name) wlkf_##name##_q15
#define WLKF_SAMPLE int16_t
#define WLKF_SAMPLE_MAX INT16_MAX
#define WLKF_PRODUCT int32_t
#define WLKF_BITS 15
#define WLKF_GUARD_BITS 0
#include "all.h"
