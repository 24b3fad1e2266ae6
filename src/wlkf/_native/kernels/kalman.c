/* One variant of the linear filter and its smoothers. Python has checked the values, so nothing
 * here does. */
#include <fenv.h>
#include <wlkf/interacting.h>
#include <wlkf/smoother.h>

#include "arguments.h"
#include "kalman_kernels.h"

static size_t bytes(int p, int q)
{
    return PICK(WLKF_KALMAN_BYTES_F64(p, q), WLKF_KALMAN_BYTES_F32(p, q));
}

static wlkf_status build(void **kf, void *memory, int p, int q, const model_pointers *model,
                         int square_root)
{
    const wlkf_form form = square_root ? WLKF_FORM_SQUARE_ROOT : WLKF_FORM_COVARIANCE;
    const TYPE(kalman_config) config = {p, q, as_model(model), {NULL, NULL, NULL}, form};
    TYPE(kalman) *filter = NULL;
    const wlkf_status status = KF(build)(&filter, memory, bytes(p, q), &config);
    *kf = filter;
    return status;
}

static void start(void *kf, const void *mean, const void *cov, const void *pseudo_cov)
{
    KF(start)(kf, &(TYPE(normal)){mean, cov, pseudo_cov});
}

static void set_state(void *kf, const void *mean) { KF(set_state)(kf, mean); }

static wlkf_status set_gate(void *kf, double probability, int patience, int by_entry)
{
    return (by_entry ? KF(set_entry_gate) : KF(set_gate))(kf, (REAL)probability, patience);
}

static wlkf_progress run(void *kf, const kalman_call *call)
{
    const TYPE(block) block = as_block(call, 1);
    return KF(run)(kf, &block);
}

#if WLKF_DOUBLE
enum { TILE_REALS = 1024 };

static void widen(double *to, const float *from, size_t count)
{
    size_t i = 0;
    for (; i + LANES <= count; i += LANES)
        SIMD(store)(to + i, SIMD(load_floats)(from + i));
    for (; i < count; i++)
        to[i] = from[i];
}

static void narrow(float *to, const double *from, size_t count)
{
    size_t i = 0;
    for (; i + LANES <= count; i += LANES)
        SIMD(store_floats)(to + i, SIMD(load)(from + i));
    for (; i < count; i++)
        to[i] = (float)from[i];
}

/* For a constant model, with p and q up to 512. Settled groups convert as they go. Otherwise it
 * converts a tile at a time, which stays in the first-level cache. If a result is too large for a
 * float, it reports an overflow with no sample done, and the caller has to restore the filter. */
static wlkf_progress run_floats(void *filter, const float *y, size_t count, float *states,
                                float *output)
{
    TYPE(kalman) *kf = filter;
    const size_t n = (size_t)kf->n, m = (size_t)kf->m, most = TILE_REALS / WLKF_LARGER(n, m);
    const int may_group = output && !states;
    double own_y[TILE_REALS], own_states[TILE_REALS], own_output[TILE_REALS];
    const TYPE(outputs) out = {.state = states ? own_states : NULL,
                               .output = output ? own_output : NULL};
    const TYPE(block) groups = {.count = count, .y_floats = y, .output_floats = output};
    const unsigned mode = wlkf_flush_subnormals();
    wlkf_progress total = {most ? WLKF_OK : WLKF_BAD_SIZE, 0};
    if (fetestexcept(FE_OVERFLOW))
        feclearexcept(FE_OVERFLOW);
    while (total.samples < count && !total.status) {
        size_t t = total.samples, tile = most;
        if (may_group && kf->convergence.settled && kf->steady.is_built && STEADY(has_groups)(kf)) {
            if (kf->steady.phase == 0)
                t = KF(choose_loops)(WLKF_KNOWN_SIZE(kf->n)).steady_groups(kf, &groups, t);
            tile = (size_t)(WLKF_GROUP - kf->steady.phase);
        }
        const size_t length = count - t < tile ? count - t : tile;
        widen(own_y, y + t * m, length * m);
        const wlkf_progress done = KF(filter)(kf, own_y, length, NULL, &out);
        if (states)
            narrow(states + t * n, own_states, done.samples * n);
        if (output)
            narrow(output + t * m, own_output, done.samples * m);
        total = (wlkf_progress){done.status, t + done.samples};
    }
    if (fetestexcept(FE_OVERFLOW))
        total = (wlkf_progress){WLKF_OVERFLOW, 0};
    wlkf_restore_subnormals(mode);
    return total;
}
#else
static wlkf_progress run_floats(void *kf, const float *y, size_t count, float *states,
                                float *output)
{
    return KF(filter)(kf, y, count, NULL, &(TYPE(outputs)){.state = states, .output = output});
}
#endif

static void estimate(void *kf, void *mean, void *cov, void *pseudo_cov)
{
    KF(estimate)(kf, mean, cov, pseudo_cov);
}

static int settled(void *kf) { return KF(settled)(kf); }
static uint64_t rejected(void *kf) { return KF(rejected)(kf); }
static uint64_t contradictions(void *kf) { return KF(contradictions)(kf); }
static size_t gate_rows(void *kf) { return (size_t)((TYPE(kalman) *)kf)->m; }
static void copy_gate(void *kf, void *reals, int saves) { KF(copy_gate)(kf, reals, saves); }
static size_t snapshot_reals(int p) { return (size_t)WLKF_SNAPSHOT_REALS(p); }

static void copy_snapshot(void *kf, void *reals, uint64_t *counters, int saves)
{
    KF(copy_snapshot)(kf, reals, counters, saves);
}

/* For the fallback of a bank. The arrays are not copied. */
static void set_model(void *filter, const model_pointers *model)
{
    TYPE(kalman) *kf = filter;
    kf->source = as_model(model);
    kf->overridden = WLKF_ALL_PARTS;
}

/* A bank's channel is x, then P or its factors with D on the diagonal, then 1 for factors. */
static void save_channel(void *filter, void *reals, size_t step)
{
    TYPE(kalman) *kf = filter;
    const int n = kf->n, is_factored = kf->now.form == WLKF_FACTORS;
    REAL *to = reals;
    for (int i = 0; i < n; i++, to += step)
        *to = kf->now.x[i];
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++, to += step)
            *to = is_factored && i == j
                      ? kf->now.D[i]
                      : kf->now.P[j <= i ? i * WLKF_STRIDE(n) + j : j * WLKF_STRIDE(n) + i];
    *to = (REAL)is_factored;
}

static void load_channel(void *filter, const void *reals, size_t step)
{
    TYPE(kalman) *kf = filter;
    const REAL *from = reals;
    const int n = kf->n, is_factored = from[(size_t)(n + n * n) * step] != 0;
    for (int i = 0; i < n; i++, from += step)
        kf->now.x[i] = *from;
    for (int i = 0; i < n; i++) {
        kf->now.D[i] = from[(size_t)i * step];
        for (int j = 0; j < n; j++, from += step)
            kf->now.P[i * WLKF_STRIDE(n) + j] = is_factored && j >= i ? (REAL)(i == j) : *from;
    }
    kf->now.form = is_factored ? WLKF_FACTORS : WLKF_FULL;
    kf->now.until_check = kf->steady.is_built = 0;
    STEADY(forget)(kf);
}

/* Whether two filters of one model would go on alike, to about 1e-11 of each state's size and of
 * its standard deviation. */
static int agree(void *one, void *other)
{
    TYPE(kalman) *a = one, *b = other;
    const int n = a->n, stride = WLKF_STRIDE(n);
    const REAL *P = a->work, *x = a->now.x, share = (REAL)1e-11;
    REAL *deviations = a->work_rows;
    int agrees = a->gate.streak == b->gate.streak;
    for (int row = 0; row < a->m; row++)
        agrees &= a->gate.streaks[row] == b->gate.streaks[row] &&
                  (!a->gate.streaks[row] ||
                   !memcmp(a->gate.suspects + row * stride, b->gate.suspects + row * stride,
                           a->gate.entry_rows * stride * sizeof(REAL)));
    KF(covariance_of)(a, &a->now, a->work);
    KF(covariance_of)(b, &b->now, b->work);
    STEADY(measure_deviations)(a, deviations, P);
    for (int i = 0; i < n; i++) {
        const REAL size = SIMD(abs)(x[i]) + SIMD(abs)(x[i ^ 1]),
                   spread = deviations[i] + deviations[i ^ 1];
        agrees &= SIMD(abs)(x[i] - b->now.x[i]) <=
                  share * (size < spread ? size : spread) + share / 1000 * size;
        for (int j = 0; j <= i; j++)
            agrees &= SIMD(abs)(P[i * stride + j] - b->work[i * stride + j]) <=
                      share * deviations[i] * deviations[j] +
                          share / 1000 * spread * (deviations[j] + deviations[j ^ 1]);
    }
    return agrees;
}

static size_t square_reals(int size) { return (size_t)WLKF_SQUARE(2 * size); }

static wlkf_status check_statistics(const void *cov, const void *pseudo_cov, int size,
                                    double tolerance, void *work)
{
    return MAT(check_statistics)(cov, pseudo_cov, size, (REAL)tolerance, work);
}

static size_t smoother_bytes(int p, int q, size_t lag)
{
    return PICK(WLKF_SMOOTHER_BYTES_F64(p, q, lag), WLKF_SMOOTHER_BYTES_F32(p, q, lag)) -
           bytes(p, q);
}

static void *attach_smoother(void *kf, void *memory, size_t lag)
{
    return SMOOTHER(attach)(kf, memory, lag);
}

static wlkf_progress run_lagged(void *smoother, const kalman_call *call, size_t *written)
{
    const TYPE(outputs) outputs = as_outputs(&call->out);
    return SMOOTHER(run_lagged)(smoother, as_block(call, 0), &outputs, written);
}

static size_t flush(void *smoother, const result_pointers *out)
{
    const TYPE(outputs) outputs = as_outputs(out);
    return SMOOTHER(flush)(smoother, &outputs);
}

static size_t pending(void *smoother) { return ((TYPE(smoother) *)smoother)->pending; }
static size_t record_reals(int p, int q) { return (size_t)WLKF_SAVED_RECORD_REALS(p, q); }

static void copy_records(void *smoother, void *reals, size_t count, int saves)
{
    SMOOTHER(copy_records)(smoother, reals, count, saves);
}

static wlkf_progress run_interval(void *smoother, const kalman_call *call, void *reals,
                                  uint64_t *counters, int goes_back)
{
    const TYPE(snapshots) snapshots = {reals, counters};
    const TYPE(outputs) outputs = as_outputs(&call->out);
    const TYPE(block) block = as_block(call, !goes_back);
    const unsigned mode = wlkf_flush_subnormals();
    wlkf_progress progress = {WLKF_OK, call->count};
    if (goes_back)
        SMOOTHER(run_interval_back)(smoother, block, snapshots, &outputs);
    else
        progress = SMOOTHER(run_interval_forward)(smoother, block, snapshots);
    wlkf_restore_subnormals(mode);
    return progress;
}

static size_t interacting_reals(int models, int p)
{
    return WLKF_INTERACTING_REALS((size_t)models, (size_t)p);
}

static wlkf_status start_interacting(const void *imm, const void *probabilities)
{
    return IMM(start)(imm, probabilities);
}

static wlkf_progress run_interacting(const void *imm, const void *y, size_t count, const void *out)
{
    return IMM(filter)(imm, y, count, out);
}

static void copy_interacting(const void *imm, void *reals, int saves)
{
    IMM(copy_snapshot)(imm, reals, saves);
}

#define DEFINED(type, name, ...) .name = name,
const kalman_kernels VARIANT(kalman_kernels) = {WLKF_SNAPSHOT_COUNTERS, KALMAN_KERNELS(DEFINED)};
