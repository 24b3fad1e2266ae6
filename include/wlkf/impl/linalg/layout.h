/* The linear algebra that every filter shares, in both precisions.
 *
 * A real matrix with n columns is row-major with the stride WLKF_STRIDE(n). A square one has
 * WLKF_PADDED(n) rows. The padding is zero, so loops run over whole vectors.
 */
#ifndef WLKF_IMPL_LINALG_LAYOUT_H
#define WLKF_IMPL_LINALG_LAYOUT_H

#include "../../status.h"
#include "../platform.h"

#define WLKF_PADDED(n) (WLKF_DOUBLE_LANES == 8 ? ((n) + 7) / 8 * 8 : ((n) + 3) / 4 * 4)
/* A stride that is a large power of two would put a whole column into one cache set. */
#define WLKF_STRIDE(n) (WLKF_PADDED(n) + ((n) % 64 == 0 ? 8 : 0))
#define WLKF_SQUARE(n) (WLKF_PADDED(n) * WLKF_STRIDE(n))
#define WLKF_LARGER(a, b) ((a) > (b) ? (a) : (b))
#define WLKF_ALIGNMENT (WLKF_VECTORS ? 64 : 8)

#define WLKF_PI ((REAL)3.14159265358979323846)
#define WLKF_EPSILON PICK(DBL_EPSILON, FLT_EPSILON)
#define WLKF_BYTES(object) PICK(WLKF_##object##_BYTES_F64, WLKF_##object##_BYTES_F32)
#define WLKF_HUGE PICK(DBL_MAX, FLT_MAX)
/* The parts of a complex variance must add up without overflow. */
#define WLKF_LARGEST_VARIANCE (WLKF_HUGE / 4)
/* A sum below this share of its terms is taken for an exact zero. */
#define WLKF_CANCELLED PICK(1e-11, 8e-6f)
/* The ratio of signal to noise beyond which P - K H P loses too many digits. */
#define WLKF_MAX_SNR PICK(262144.0, 256.0f)

static inline unsigned char *wlkf_align(void *memory)
{
    const size_t past = (size_t)((uintptr_t)memory % WLKF_ALIGNMENT);
    return (unsigned char *)memory + (past ? WLKF_ALIGNMENT - past : 0);
}

#define WLKF_TEMPLATE "linalg/all.h"
#include "../instantiate.h"

#endif
