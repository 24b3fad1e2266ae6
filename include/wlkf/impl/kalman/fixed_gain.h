/* Template: the filter with a given gain, straight on the complex arrays. */

/* to = start + M z + N conj(z). `start` and N may be NULL. */
static inline void FIXED(add_complex_map)(REAL *to, const REAL *start, const REAL *M, const REAL *N,
                                          const REAL *z, int rows, int columns)
{
    for (int i = 0, at = 0; i < 2 * rows; i += 2) {
        REAL re = start ? start[i] : 0, im = start ? start[i + 1] : 0;
        for (int j = 0; j < 2 * columns; j += 2, at += 2) {
            const REAL N_re = N ? N[at] : 0, N_im = N ? N[at + 1] : 0;
            re += (M[at] + N_re) * z[j] + (N_im - M[at + 1]) * z[j + 1];
            im += (M[at + 1] + N_im) * z[j] + (M[at] - N_re) * z[j + 1];
        }
        to[i] = re, to[i + 1] = im;
    }
}

static inline int FIXED(is_gap)(const REAL *entry)
{
    return entry[0] != entry[0] || entry[1] != entry[1];
}

/* Whether a gain, which may be NULL, has a column for an entry that y lacks. */
static inline int FIXED(needs_missing)(const REAL *gain, const REAL *y, int p, int q)
{
    for (int i = 0; gain && i < 2 * p * q; i++)
        if (gain[i] != 0 && FIXED(is_gap)(y + i / 2 % q * 2))
            return 1;
    return 0;
}

/* e = y - H x - H_conj conj(x), with zeros where y is missing. Returns its size. */
static inline REAL FIXED(residual)(const TYPE(fixed_gain) *filter, REAL *e, const REAL *x,
                                   const REAL *y)
{
    REAL size = 0;
    FIXED(add_complex_map)(e, NULL, filter->model.H, filter->model.H_conj, x, filter->observations,
                           filter->states);
    for (int i = 0; i < 2 * filter->observations; i++) {
        e[i] = FIXED(is_gap)(y + (i & ~1)) ? 0 : y[i] - e[i];
        size += SIMD(abs)(e[i]);
    }
    return size;
}

static inline wlkf_status FIXED(gain_step)(const TYPE(fixed_gain) *filter, int gains, REAL *x,
                                           const REAL *y)
{
    const int p = filter->states, q = filter->observations;
    const TYPE(model) *model = &filter->model;
    const REAL *K = filter->gain, *K_conj = filter->gain_conj;
    REAL *next = x + 2 * p, *e = next + 2 * p;
    int gaps = 0;
    for (int i = 0; i < 2 * q; i += 2) {
        gaps += FIXED(is_gap)(y + i);
        if (!FIXED(is_gap)(y + i) && !MAT(all_finite)(y + i, 2))
            return WLKF_INFINITE_SAMPLE;
    }
    int is_unfit = q > 1 && gaps > 0 && gaps < q;
    for (int k = 0, at = 0; k < gains && is_unfit; k++, at += 2 * p * q) {
        const REAL *other = filter->gain_conj ? filter->gain_conj + at : NULL;
        is_unfit = FIXED(needs_missing)(filter->gain + at, y, p, q) ||
                   FIXED(needs_missing)(other, y, p, q);
        if (!is_unfit)
            K = filter->gain + at, K_conj = other;
    }
    FIXED(add_complex_map)(next, model->state_offset, model->F, model->F_conj, x, p, p);
    const REAL before = FIXED(residual)(filter, e, next, y);
    FIXED(add_complex_map)(next, next, K, K_conj, e, p, q);
    /* With correlated noises, a part of a gain can push away from its own entries. */
    if (is_unfit && FIXED(residual)(filter, e, next, y) > before)
        FIXED(add_complex_map)(next, model->state_offset, model->F, model->F_conj, x, p, p);
    if (!MAT(all_finite)(next, 2 * p))
        return WLKF_OVERFLOW;
    MAT(copy)(x, next, 2 * p);
    return WLKF_OK;
}

static inline wlkf_progress FIXED(gains_filter)(const TYPE(fixed_gain) *filter, int gains,
                                                REAL *memory, const REAL *y, size_t count,
                                                REAL *states, REAL *output)
{
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!filter || !memory || !y || !filter->model.F || !filter->model.H || !filter->gain ||
        gains < 1)
        return progress;
    const int p = filter->states, q = filter->observations;
    const unsigned mode = wlkf_flush_subnormals();
    progress.status =
        p < 1 || p > WLKF_MAX_SIZE || q < 1 || q > WLKF_MAX_SIZE ? WLKF_BAD_SIZE : WLKF_OK;
    for (; progress.samples < count && !progress.status; progress.samples++) {
        const size_t at = 2 * progress.samples;
        if ((progress.status = FIXED(gain_step)(filter, gains, memory, y + at * (size_t)q)))
            break;
        if (states)
            MAT(copy)(states + at * (size_t)p, memory, 2 * p);
        if (output)
            FIXED(add_complex_map)(output + at * (size_t)q, NULL, filter->model.H,
                                   filter->model.H_conj, memory, q, p);
    }
    wlkf_restore_subnormals(mode);
    return progress;
}

static inline wlkf_progress FIXED(gain_filter)(const TYPE(fixed_gain) *filter, REAL *memory,
                                               const REAL *y, size_t count, REAL *states,
                                               REAL *output)
{
    return FIXED(gains_filter)(filter, 1, memory, y, count, states, output);
}
