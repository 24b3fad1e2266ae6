/* One variant of the bank. The lanes take the ordinary samples. A channel whose sample is singular,
 * ill-conditioned or bad goes through a single filter, until that is back in the covariance form.
 *
 * Every lane and every sweep rounds alike, so a channel's bits do not depend on its place. */
#include "bank_report.h"
#include "bank_stream.h"

#define STATE_VECTORS(n) ((n) + (n) * (n) + 1)

static size_t model_vectors(int p, int q) { return (size_t)MODEL_VECTORS(2 * p, 2 * q); }

static size_t work_vectors(int p, int q)
{
    return model_vectors(p, q) + (size_t)SAMPLE_VECTORS(2 * p, 2 * q) +
           (size_t)STATE_VECTORS(2 * p);
}

/* One sample of a block. */
typedef struct {
    const bank *bank;
    bank_block *block;
    bank_array y, out[WLKF_RESULT_ROWS_];
    bank_array arrays[MODEL_ARRAY_COUNT]; /* per sample where given, and else the models' own */
    unsigned varying;                     /* a bit for each of those that is per sample */
    unsigned wanted;                      /* and for each result */
    int is_detailed, is_supported, wants_prediction, is_piecewise;
    size_t loaded; /* the channel whose model the fallback has */
} job;

#define ARRAY(name) MODEL_ROW_##name
#define BIT(name) (1u << ARRAY(name))
#define PAIR(first, second) (BIT(first) | BIT(second))
/* The arrays of a model that the lanes know. With any other, every channel falls back. */
#define LANE_ARRAYS                                                                                \
    (PAIR(F, F_conj) | PAIR(H, H_conj) | PAIR(Q, Q_pseudo) | PAIR(R, R_pseudo) | BIT(state_offset))

/* Fills in the parts of `own` that vary, apart from H, and points `model` at them. */
WLKF_OUTLINE void load_rare_parts(dual_model *model, dual_model own, const bank_array *a,
                                  unsigned varying, place at, wide *work, int n, int m)
{
    if (varying & PAIR(F, F_conj))
        gather_dual_any(model->F = own.F, a[ARRAY(F)], a[ARRAY(F_conj)], at, 1, n / 2, n);
    if (varying & PAIR(Q, Q_pseudo))
        gather_dual_any(model->Q = own.Q, a[ARRAY(Q)], a[ARRAY(Q_pseudo)], at, (REAL)0.5, n / 2, n);
    if (varying & PAIR(R, R_pseudo)) {
        gather_dual_any(model->R = own.R, a[ARRAY(R)], a[ARRAY(R_pseudo)], at, (REAL)0.5, m / 2, m);
        find_limits(model->limits = own.limits, own.R, work, m);
        if (n == 2 && m == 2)
            invert_noise(model->R_inverse = own.R_inverse, own.R);
    }
    for (int i = 0; i < n && (varying & BIT(state_offset)) && a[ARRAY(state_offset)].data; i += 2) {
        const entry offset = gather(a[ARRAY(state_offset)], at, i / 2);
        model->offset = own.offset, own.offset[i] = offset.re, own.offset[i + 1] = offset.im;
    }
}

WLKF_INLINE place locate(size_t channel, size_t end)
{
    return (place){channel, end - channel < WIDTH ? (int)(end - channel) : WIDTH};
}

/* Fills in the duals, which start as zero. */
static void build(const bank *b, void *work)
{
    const int n = 2 * b->p, m = 2 * b->q;
    for (size_t c = 0; c < (b->is_shared ? 1 : b->channels); c += WIDTH) {
        const place at = locate(c, b->channels);
        dual_model model = open_model((wide *)b->duals + c / WIDTH * MODEL_VECTORS(n, m), n, m);
        gather_dual_any(model.H, b->model[ARRAY(H)], b->model[ARRAY(H_conj)], at, 1, m / 2, n);
        load_rare_parts(&model, model, b->model, ~0u, at, work, n, m);
    }
}

#define OWN(name, ...) .name = item_or_null(j->bank->model[ARRAY(name)], channel),
#define GIVEN(name, ...)                                                                           \
    .name = j->varying & BIT(name) ? item(j->arrays[ARRAY(name)], channel) : NULL,
#define WANTED(name, ...) .name = item_or_null(j->out[RESULT(name)], channel),

static void *item_or_null(bank_array array, size_t channel)
{
    return array.data ? item(array, channel) : NULL;
}

/* Does the sample again in the lanes that are not done, from the state `before` it. */
WLKF_OUTLINE wlkf_status fallback(job *j, place at, mask is_done, const wide *before, wide *state)
{
    const kalman_kernels *single = j->bank->single;
    void *kf = j->block->fallback;
    for (int lane = 0; lane < at.used; lane++) {
        const size_t channel = at.channel + lane, owner = j->bank->is_shared ? 0 : channel;
        if (holds_in(is_done, lane))
            continue;
        const model_pointers model = { WLKF_MODEL_ARRAYS_(OWN, p, q) };
        const kalman_call call = {item(j->y, channel),
                                  1,
                                  1,
                                  {WLKF_MODEL_ARRAYS_(GIVEN, p, q)},
                                  {WLKF_KALMAN_RESULTS_(WANTED)}};
        j->block->fallbacks++;
        if (j->loaded != owner)
            single->set_model(kf, &model), j->loaded = owner;
        single->load_channel(kf, (const REAL *)before + lane, WIDTH);
        const wlkf_status status = single->run(kf, &call).status;
        if (status)
            return j->block->failed = channel, status;
        single->save_channel(kf, (REAL *)state + lane, WIDTH);
    }
    return WLKF_OK;
}

WLKF_INLINE void copy_vectors(wide *to, const wide *from, const int count)
{
    WLKF_FOR_LANES(int i = 0; i < count; i++)
        to[i] = from[i];
}

WLKF_INLINE bank_array with_step(bank_array array, const int is_known, const int step)
{
    return array.channel_step = is_known ? (size_t)step : array.channel_step, array;
}

/* What a sweep knows when it is compiled. */
typedef enum {
    ANY,
    SIZED,    /* its sizes, and that it has whole groups and no details */
    TRACKING, /* also that each channel has its own H per sample, no H_conj and nothing else */
    STREAMING /* also that there is one state, which goes past the caches */
} sweep_kind;

/* The sample in the channels from `first` to `end`. `vectors` and `rows` take a group's sample and
 * its H; with a constant size they are local, and may end up in registers. */
WLKF_INLINE wlkf_status sweep_channels(job *j, size_t first, size_t end, wide *vectors, wide *rows,
                                       const sweep_kind kind, const int band, const int n,
                                       const int m)
{
    const bank_array none = {NULL, 0, 0};
    const size_t dual_step = j->bank->is_shared ? 0 : (size_t)MODEL_VECTORS(n, m);
    const unsigned varying = kind >= TRACKING ? BIT(H) : j->varying;
    const bank_array M = with_step(j->arrays[ARRAY(H)], kind >= TRACKING, m * n / 2);
    const bank_array N = kind >= TRACKING ? none : j->arrays[ARRAY(H_conj)];
    const bank_array states =
        kind == STREAMING ? none : with_step(j->out[RESULT(state)], kind >= TRACKING, n);
    const bank_array y = with_step(j->y, kind >= TRACKING, m),
                     outputs = with_step(j->out[RESULT(output)], kind >= TRACKING, m);
    /* Fetching ahead skips the channels of other threads. */
    const size_t usual =
        kind < TRACKING && j->is_piecewise ? 0 : WLKF_FETCH_BYTES / sizeof(REAL) / (size_t)n;
    const size_t lead = usual < end - first ? usual : end - first;
    const size_t others = j->bank->channels - (end - first);
    wide *state = (wide *)j->bank->state + first / WIDTH * STATE_VECTORS(n);
    wide *duals = (wide *)j->bank->duals + first / WIDTH * dual_step, *work = j->block->work;
    wide *spare = work + MODEL_VECTORS(n, m), *before = spare + SAMPLE_VECTORS(n, m);
#if CAN_STREAM
    stream row = open_stream(kind == STREAMING ? item(j->out[RESULT(state)], first) : NULL);
#endif
    const sample s = open_sample(vectors, n, m);
    for (size_t c = first; c < end; c += WIDTH, state += STATE_VECTORS(n), duals += dual_step) {
        const place at = kind == ANY ? locate(c, end) : (place){c, WIDTH};
        const size_t later = c + lead + (c + lead < end ? 0 : others);
        dual_model model = open_model(duals, n, m);
        if (WLKF_RARELY(varying & ~PAIR(H, H_conj))) {
            dual_model mixed = model;
            load_rare_parts(&mixed, open_model(work, n, m), j->arrays, varying, at, spare, n, m);
            model = mixed;
        }
        if (varying & PAIR(H, H_conj)) {
            prefetch(M, later, m * n / 2);
            gather_dual(rows, M, N, at, 1, m / 2, n);
        } else {
            copy_vectors(rows, model.H, m * n);
        }
        model.H = rows;
        prefetch(y, later, m);
        if (states.data)
            prefetch(states, later, n);

        predict(s, state, state + n, model, band, n);
        if (kind == ANY && j->wants_prediction)
            report_prediction(j->out, at, vectors, model, n, m);
        mask is_done = at_least(ZERO, state[n + n * n]);
        if (n == 2 && m == 2) {
            if (kind == ANY && j->is_detailed)
                project(s, model, 0, gather(y, at, 0), is_done, n, m);
            is_done = update_one_state(s, model, gather(y, at, 0), is_done);
        } else {
            for (int k = 0; k < m; k += 2)
                is_done = project(s, model, k, gather(y, at, k / 2), is_done, n, m);
            is_done = correct(s, is_done, n, m);
        }
        if (kind == ANY && (j->out[RESULT(nis)].data || j->out[RESULT(loglik)].data))
            is_done = and_below(is_done, nis_of(s, m), ZERO + PICK(DBL_MAX, FLT_MAX));

        if (kind == ANY && !j->is_supported)
            is_done = below(ZERO, ZERO);
        const int is_ordinary = all_lanes(is_done);
        if (WLKF_RARELY(!is_ordinary))
            memcpy(before, state, STATE_VECTORS(n) * sizeof(wide));
        copy_vectors(state, vectors, n + n * n);
        report_state(states, outputs, at, s.x, rows, n, m);
        if (kind == ANY && j->is_detailed)
            report_details(j->out, at, vectors, n, m);
        if (WLKF_RARELY(!is_ordinary)) {
            const wlkf_status status = fallback(j, at, is_done, before, state);
            if (status)
                return status;
            copy_vectors(s.x, state, n);
        }
#if CAN_STREAM
        if (kind == STREAMING)
            stream_states(&row, s.x[0], s.x[1], c + WIDTH == end);
#endif
    }
    return WLKF_OK;
}

#define SIZED_SWEEP(name, kind, band, n)                                                           \
    WLKF_OUTLINE wlkf_status name(job *j, size_t first, size_t end)                                \
    {                                                                                              \
        wide vectors[SAMPLE_VECTORS(n, 2)], rows[2 * n];                                           \
        return sweep_channels(j, first, end, vectors, rows, kind, band, n, 2);                     \
    }
SIZED_SWEEP(sweep_2, SIZED, 2, 2)
#if WLKF_UNROLLED_STATES >= 4
SIZED_SWEEP(sweep_2_tracking, TRACKING, 2, 2)
SIZED_SWEEP(sweep_4, SIZED, 4, 4)
SIZED_SWEEP(sweep_6, SIZED, 6, 6)
SIZED_SWEEP(sweep_8, SIZED, 8, 8)
SIZED_SWEEP(sweep_8_diagonal, SIZED, 2, 8)
#endif
#if CAN_STREAM
SIZED_SWEEP(sweep_2_streaming, STREAMING, 2, 2)
#endif

static int is_diagonal(const job *j)
{
    return j->bank->is_diagonal && !(j->varying & PAIR(F, F_conj));
}

WLKF_OUTLINE wlkf_status sweep_any(job *j, size_t first, size_t end)
{
    const int n = 2 * j->bank->p, m = 2 * j->bank->q;
    wide *work = j->block->work;
    return sweep_channels(j, first, end, work + MODEL_VECTORS(n, m), open_model(work, n, m).H, ANY,
                          is_diagonal(j) ? 2 : n, n, m);
}

typedef wlkf_status sweep(job *, size_t, size_t);

static sweep *choose_sweep(const job *j)
{
    const int p = j->bank->q == 1 && !j->is_detailed ? j->bank->p : 0;
#if WLKF_UNROLLED_STATES >= 4
    if (p == 1 && !j->is_piecewise && j->varying == BIT(H) &&
        j->block->per_sample[ARRAY(H)].channel_step && !j->bank->model[ARRAY(H_conj)].data) {
#if CAN_STREAM
        if (j->block->is_memory_bound && j->block->out[RESULT(state)].data)
            return sweep_2_streaming;
#endif
        return sweep_2_tracking;
    }
    if (p == 2 || p == 3)
        return p == 2 ? sweep_4 : sweep_6;
    if (p == 4)
        return is_diagonal(j) ? sweep_8_diagonal : sweep_8;
#endif
    return p == 1 ? sweep_2 : sweep_any;
}

static void go_to(job *j, size_t t)
{
    j->y = at_time(j->block->y, t);
    for (unsigned left = j->varying, i = 0; left; left >>= 1, i++)
        if (left & 1)
            j->arrays[i] = at_time(j->block->per_sample[i], t);
    for (unsigned left = j->wanted, i = 0; left; left >>= 1, i++)
        if (left & 1)
            j->out[i] = at_time(j->block->out[i], t);
}

/* Pieces of one stream are more runs through memory than a processor follows by itself. */
static void prefetch_pieces(const job *j)
{
    const bank_array arrays[] = {
        j->y, j->block->per_sample[ARRAY(H)].data ? j->arrays[ARRAY(H)] : j->y,
        j->out[j->out[RESULT(state)].data ? RESULT(state) : RESULT(output)]};
    for (size_t c = 0; c < j->bank->channels; c++)
        WLKF_FOR(int k = 0; k < 3; k++)
            WLKF_PREFETCH(arrays[k].data, c * arrays[k].channel_step * sizeof(REAL) + 256);
}

/* Pieces of one state that fill one group. Returns the first sample that is not ordinary. */
WLKF_OUTLINE size_t run_one_state(const job *j, size_t t)
{
    const bank_block *block = j->block;
    const bank_array y = block->y, M = block->per_sample[ARRAY(H)], N = j->arrays[ARRAY(H_conj)];
    const bank_array states = block->out[RESULT(state)], outputs = block->out[RESULT(output)];
    const place at = {0, WIDTH};
    wide *home = j->bank->state, state[STATE_VECTORS(2)], vectors[SAMPLE_VECTORS(2, 2)], rows[4];
    const sample s = open_sample(vectors, 2, 2);
    dual_model model = open_model(j->bank->duals, 2, 2);
    copy_vectors(state, home, STATE_VECTORS(2));
    copy_vectors(rows, model.H, 4);
    model.H = rows;
    const mask is_full = at_least(ZERO, state[6]);
    for (const size_t stop = block->stop; t < stop; t++) {
        if (M.data)
            gather_dual(rows, at_time(M, t), N, at, 1, 1, 2);
        predict(s, state, state + 2, model, 2, 2);
        if (WLKF_RARELY(
                !all_lanes(update_one_state(s, model, gather(at_time(y, t), at, 0), is_full))))
            break;
        copy_vectors(state, vectors, 6);
        report_state(at_time(states, t), at_time(outputs, t), at, s.x, rows, 2, 2);
    }
    copy_vectors(home, state, 6);
    return t;
}

/* A bit for each array that has data. */
static unsigned present(const bank_array *arrays, int count)
{
    unsigned bits = 0;
    for (int i = 0; i < count; i++)
        bits |= (unsigned)(arrays[i].data != NULL) << i;
    return bits;
}

/* Time is the outer loop, which reads the arrays in order. */
static wlkf_progress run(const bank *b, bank_block *block)
{
    job j = {.bank = b, .block = block, .loaded = SIZE_MAX};
    memcpy(j.arrays, b->model, sizeof j.arrays);
    const unsigned wanted = j.wanted = present(block->out, WLKF_RESULT_ROWS_);
    j.varying = present(block->per_sample, MODEL_ARRAY_COUNT);
    j.is_supported = !(wanted & ~LANE_RESULTS) &&
                     !((j.varying | present(b->model, MODEL_ARRAY_COUNT)) & ~LANE_ARRAYS);
    j.is_detailed = !j.is_supported || wanted & ~(WLKF_RESULT_(state) | WLKF_RESULT_(output));
    j.wants_prediction = (wanted & PREDICTION_RESULTS) != 0;
    j.is_piecewise = block->y.channel_step > block->y.time_step;

    const int stays_in_registers = j.is_piecewise && b->p == 1 && b->q == 1 &&
                                   b->channels == WIDTH && !j.is_detailed && !(j.varying & ~BIT(H));
    sweep *const chosen = choose_sweep(&j);
    const unsigned mode = wlkf_flush_subnormals();
    const size_t whole = block->end - block->end % WIDTH;
    wlkf_progress progress = {WLKF_OK, block->start};
    while (progress.samples < block->stop && !progress.status) {
        if (stays_in_registers &&
            (progress.samples = run_one_state(&j, progress.samples)) == block->stop)
            break;
        go_to(&j, progress.samples);
        if (j.is_piecewise)
            prefetch_pieces(&j);
        progress.status = chosen(&j, block->first, whole);
        if (!progress.status && whole < block->end)
            progress.status = sweep_any(&j, whole, block->end);
        progress.samples += !progress.status;
    }
#if CAN_STREAM
    finish_streams();
#endif
    wlkf_restore_subnormals(mode);
    return progress;
}

const bank_kernels VARIANT(bank_kernels) = {WIDTH, model_vectors, work_vectors, build, run};
