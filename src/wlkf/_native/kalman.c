/* One variant of the linear filter and its smoothers. Python has checked the values, so nothing
 * here does. */
#include <wlkf/smoother.h>

#include "arguments.h"
#include "kalman_kernels.h"

static size_t bytes(int p, int q)
{
    return PICK(WLKF_KALMAN_BYTES_F64(p, q), WLKF_KALMAN_BYTES_F32(p, q));
}

static wlkf_status build(void **kf, void *memory, int p, int q, void *const *model, int square_root)
{
    const wlkf_form form = square_root ? WLKF_FORM_SQUARE_ROOT : WLKF_FORM_COVARIANCE;
    const FN(kalman_config) config = {p, q, as_model(model), {NULL, NULL, NULL}, form};
    FN(kalman) *filter = NULL;
    const wlkf_status status = FN(build)(&filter, memory, bytes(p, q), &config);
    *kf = filter;
    return status;
}

static void start(void *kf, const void *mean, const void *cov, const void *pseudo_cov)
{
    FN(start)(kf, &(FN(normal)){mean, cov, pseudo_cov});
}

static void set_state(void *kf, const void *mean) { FN(kalman_set_state)(kf, mean); }

static wlkf_status set_gate(void *kf, double probability, int patience)
{
    return FN(kalman_set_gate)(kf, (REAL)probability, patience);
}

static wlkf_progress run(void *kf, const void *y, size_t count, void *const *per_sample,
                         void *const *out, int predicts)
{
    FN(block) block = as_block(y, count, per_sample, out);
    block.predicts = predicts;
    return FN(run)(kf, &block);
}

static void estimate(void *kf, void *mean, void *cov, void *pseudo_cov)
{
    FN(kalman_estimate)(kf, mean, cov, pseudo_cov);
}

static int settled(void *kf) { return FN(kalman_settled)(kf); }
static uint64_t rejected(void *kf) { return FN(kalman_rejected)(kf); }
static size_t snapshot_reals(int p) { return (size_t)WLKF_SNAPSHOT_REALS(p); }

static void exchange(void *kf, void *reals, uint64_t *counters, int saves)
{
    FN(exchange_snapshot)(kf, reals, counters, saves);
}

static size_t square_reals(int size) { return (size_t)WLKF_SQUARE(2 * size); }

static wlkf_status check_statistics(const void *cov, const void *pseudo_cov, int size,
                                    double tolerance, void *work)
{
    return FN(check_statistics)(cov, pseudo_cov, size, (REAL)tolerance, work);
}

static size_t smoother_bytes(int p, int q, size_t lag)
{
    return PICK(WLKF_SMOOTHER_BYTES_F64(p, q, lag), WLKF_SMOOTHER_BYTES_F32(p, q, lag)) -
           bytes(p, q);
}

static void *attach_smoother(void *kf, void *memory, size_t lag)
{
    return FN(attach_smoother)(kf, memory, lag);
}

static wlkf_progress run_lagged(void *smoother, const void *y, size_t count,
                                void *const *per_sample, void *const *out, size_t *written)
{
    const FN(outputs) outputs = as_outputs(out);
    const unsigned mode = wlkf_flush_subnormals();
    const wlkf_progress progress =
        FN(run_lagged)(smoother, as_block(y, count, per_sample, NULL), &outputs, written);
    wlkf_restore_subnormals(mode);
    return progress;
}

static size_t flush(void *smoother, void *const *out)
{
    const FN(outputs) outputs = as_outputs(out);
    return FN(smoother_flush)(smoother, &outputs);
}

static size_t pending(void *smoother) { return ((FN(smoother) *)smoother)->pending; }
static size_t record_reals(int p, int q) { return (size_t)WLKF_SAVED_RECORD_REALS(p, q); }

static void exchange_records(void *smoother, void *reals, size_t count, int saves)
{
    FN(exchange_records)(smoother, reals, count, saves);
}

static wlkf_progress run_interval(void *smoother, const void *y, size_t count,
                                  void *const *per_sample, void *const *out, void *reals,
                                  uint64_t *counters, int goes_back)
{
    const FN(snapshots) snapshots = {reals, counters};
    const FN(outputs) outputs = as_outputs(out);
    const FN(block) block = as_block(y, count, per_sample, goes_back ? NULL : out);
    const unsigned mode = wlkf_flush_subnormals();
    wlkf_progress progress = {WLKF_OK, count};
    if (goes_back)
        FN(run_interval_back)(smoother, block, snapshots, &outputs);
    else
        progress = FN(run_interval_forward)(smoother, block, snapshots);
    wlkf_restore_subnormals(mode);
    return progress;
}

const kalman_kernels VARIANT(kalman_kernels) = {
    .bytes = bytes,
    .build = build,
    .start = start,
    .set_state = set_state,
    .set_gate = set_gate,
    .run = run,
    .estimate = estimate,
    .settled = settled,
    .rejected = rejected,
    .snapshot_reals = snapshot_reals,
    .snapshot_counters = WLKF_SNAPSHOT_COUNTERS,
    .exchange = exchange,
    .square_reals = square_reals,
    .check_statistics = check_statistics,
    .smoother_bytes = smoother_bytes,
    .attach_smoother = attach_smoother,
    .run_lagged = run_lagged,
    .flush = flush,
    .pending = pending,
    .record_reals = record_reals,
    .exchange_records = exchange_records,
    .run_interval = run_interval,
};
