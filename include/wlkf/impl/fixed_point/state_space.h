/* Template: a linear system in fixed point, which `wlkf export-c` copies into its headers. */

/* A row is {shift, offset, weights...}, and gives offset + weights . v / 2^shift, rounded and
 * saturated. The weights are small enough that no sum can overflow. */
static inline void WLKF_Q(multiply)(const WLKF_SAMPLE *row, int rows, const WLKF_SAMPLE *v,
                                    int width, int rounds_toward_zero, WLKF_SAMPLE *out)
{
    for (; rows > 0; rows--, row += 2 + width) {
        const int64_t unit = (int64_t)1 << row[0];
        int64_t sum = 0;
        for (int j = 0; j < width; j++)
            sum += (WLKF_PRODUCT)row[2 + j] * v[j];
        sum += !rounds_toward_zero ? unit >> 1 : sum < 0 ? unit - 1 : 0;
        *out++ = WLKF_Q(saturate)((sum >> row[0]) + row[1]);
    }
}

/* One sample. The memory is the `order` inner states, then the m reals of y, then room for the next
 * inner states. The table's rows act on the first two, and give in turn the next inner states, the
 * output, the prediction of y, and the n reals of the model's state. */
static inline void WLKF_Q(step)(const WLKF_SAMPLE *table, int order, int m, int n,
                                WLKF_SAMPLE *memory, const WLKF_SAMPLE *y, WLKF_SAMPLE *state,
                                WLKF_SAMPLE *output)
{
    const int width = order + m, stride = 2 + width;
    WLKF_SAMPLE *sample = memory + order, *next = sample + m;
    int is_silent = 1;
    if (!y) /* a missing sample is taken to be its prediction, which corrects nothing */
        WLKF_Q(multiply)(table + width * stride, m, memory, width, 0, sample);
    for (int i = 0; i < m; i++) {
        if (y)
            sample[i] = y[i];
        is_silent &= sample[i] == 0;
    }
    if (output)
        WLKF_Q(multiply)(table + order * stride, m, memory, width, 0, output);
    if (state)
        WLKF_Q(multiply)(table + (width + m) * stride, n, memory, width, 0, state);
    /* The system is a contraction. In silence no rounding adds to it, so it comes to rest. */
    WLKF_Q(multiply)(table, order, memory, width, is_silent, next);
    for (int i = 0; i < order; i++)
        memory[i] = next[i];
}
