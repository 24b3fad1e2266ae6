/* From the arrays of pointers that Cython passes, to the structs of one precision. */
#ifndef WLKF_NATIVE_ARGUMENTS_H
#define WLKF_NATIVE_ARGUMENTS_H

#include <wlkf/kalman.h>

#include "variant.h"

static inline FN(model) as_model(void *const *a)
{
    return (FN(model)){a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8]};
}

static inline FN(outputs) as_outputs(void *const *a)
{
    return (FN(outputs)){a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10]};
}

static inline FN(block) as_block(const void *y, size_t count, void *const *per_sample,
                                 void *const *out)
{
    const FN(model) matrices = as_model(per_sample);
    const FN(outputs) outputs = out ? as_outputs(out) : (FN(outputs)){NULL};
    FN(block) block = FN(make_block)(y, count, &matrices, &outputs);
    block.is_checked = 1;
    return block;
}

#endif
