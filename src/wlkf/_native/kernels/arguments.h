/* From the structs of tables.h to those of one precision. */
#pragma once

#include <wlkf/kalman.h>

#include "tables.h"
#include "variant.h"

#define BY_NAME(name, ...) .name = from->name,

static inline TYPE(model) as_model(const model_pointers *from)
{
    return (TYPE(model)) { WLKF_MODEL_ARRAYS_(BY_NAME, p, q) };
}

static inline TYPE(outputs) as_outputs(const result_pointers *from)
{
    return (TYPE(outputs)) { WLKF_KALMAN_RESULTS_(BY_NAME) };
}

/* A smoother writes the results itself, so its filter's block has none. */
WLKF_INLINE TYPE(block) as_block(const kalman_call *call, int has_results)
{
    TYPE(block) block = {call->y,
                         0,
                         call->count,
                         NULL,
                         as_model(&call->per_sample),
                         has_results ? as_outputs(&call->out) : (TYPE(outputs)){NULL},
                         .predicts = call->predicts,
                         .is_checked = 1};
    KF(survey_block)(&block);
    return block;
}
