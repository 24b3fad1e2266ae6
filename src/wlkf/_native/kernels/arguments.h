/* From the structs of tables.h to those of one precision. */
#ifndef WLKF_NATIVE_ARGUMENTS_H
#define WLKF_NATIVE_ARGUMENTS_H

#include <wlkf/kalman.h>

#include "tables.h"
#include "variant.h"

#define BY_NAME(name, ...) .name = from->name,

static inline FN(model) as_model(const model_pointers *from)
{
    return (FN(model)) { WLKF_MODEL_ARRAYS_(BY_NAME, p, q) };
}

static inline FN(outputs) as_outputs(const result_pointers *from)
{
    return (FN(outputs)) { WLKF_KALMAN_RESULTS_(BY_NAME) };
}

/* A smoother writes the results itself, so its filter's block has none. */
static inline FN(block) as_block(const kalman_call *call, int has_results)
{
    const FN(model) per_sample = as_model(&call->per_sample);
    const FN(outputs) out = as_outputs(&call->out);
    FN(block) block = FN(make_block)(call->y, call->count, &per_sample, has_results ? &out : NULL);
    block.is_checked = 1, block.predicts = call->predicts;
    return block;
}

#endif
