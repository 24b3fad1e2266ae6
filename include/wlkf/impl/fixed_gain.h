/* Template: the filter with a given gain, straight on the complex arrays. */

/* to = start + M z + N conj(z). `start` and N may be NULL. */
static inline void FN(add_complex_map)(REAL *to, const REAL *start, const REAL *M, const REAL *N,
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

static inline wlkf_status FN(fixed_gain_step)(const FN(fixed_gain) *filter, REAL *x, const REAL *y)
{
    const int p = filter->states, q = filter->observations;
    const FN(model) *model = &filter->model;
    REAL *next = x + 2 * p, *e = next + 2 * p;
    FN(add_complex_map)(next, model->state_offset, model->F, model->F_conj, x, p, p);
    FN(add_complex_map)(e, NULL, model->H, model->H_conj, next, q, p);
    for (int i = 0; i < 2 * q; i++) {
        const int is_missing = y[i] != y[i] || y[i ^ 1] != y[i ^ 1];
        if (!is_missing && !FN(finite)(y[i]))
            return WLKF_INFINITE_SAMPLE;
        e[i] = is_missing ? 0 : y[i] - e[i];
    }
    FN(add_complex_map)(next, next, filter->gain, filter->gain_conj, e, p, q);
    if (!FN(all_finite)(next, 2 * p))
        return WLKF_OVERFLOW;
    FN(copy)(x, next, 2 * p);
    return WLKF_OK;
}

static inline wlkf_progress FN(fixed_gain_filter)(const FN(fixed_gain) *filter, REAL *memory,
                                                  const REAL *y, size_t count, REAL *states,
                                                  REAL *output)
{
    wlkf_progress progress = {WLKF_BAD_ARGUMENT, 0};
    if (!filter || !memory || !y || !filter->model.F || !filter->model.H || !filter->gain)
        return progress;
    const int p = filter->states, q = filter->observations;
    const unsigned mode = wlkf_flush_subnormals();
    progress.status =
        p < 1 || p > WLKF_MAX_SIZE || q < 1 || q > WLKF_MAX_SIZE ? WLKF_BAD_SIZE : WLKF_OK;
    for (; progress.samples < count && !progress.status; progress.samples++) {
        const size_t at = 2 * progress.samples;
        if ((progress.status = FN(fixed_gain_step)(filter, memory, y + at * (size_t)q)))
            break;
        if (states)
            FN(copy)(states + at * (size_t)p, memory, 2 * p);
        if (output)
            FN(add_complex_map)(output + at * (size_t)q, NULL, filter->model.H,
                                filter->model.H_conj, memory, q, p);
    }
    wlkf_restore_subnormals(mode);
    return progress;
}
