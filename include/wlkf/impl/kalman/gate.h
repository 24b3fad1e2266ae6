/* Template: the innovation gate, on a sample or on each of its entries.
 *
 * A good sample's normalised innovation squared (NIS) is chi-squared, with one degree of freedom
 * for each real direction that has variance.
 *
 * A true jump must not lock the filter out, so each entry counts its rejections, and passes once
 * they reach the patience. The count ends only when an entry that sees the same part of the state
 * falls inside: itself, or a redundant sensor. An entry that such a sensor contradicts is more
 * likely broken, so its count then goes below zero.
 */

#ifndef WLKF_MOST_DISTRUST
#define WLKF_MOST_DISTRUST 1000000
/* The verdict on an entry. It is OUTSIDE if it passes only because the gate is open. */
enum { WLKF_ABSENT, WLKF_INSIDE, WLKF_OUTSIDE, WLKF_REJECTED };
#endif

/* P(chi-squared > x), by Q(a + 1, t) = Q(a, t) + t^a exp(-t) / Gamma(a + 1) with t = x / 2. */
static inline REAL GATE(chi_squared_tail)(REAL x, int degrees)
{
    const REAL t = x / 2, log_t = PICK(log, logf)(t), log_gamma_3_2 = (REAL)-0.12078223763524522;
    const int odd = degrees % 2;
    REAL tail = odd ? PICK(erfc, erfcf)(PICK(sqrt, sqrtf)(t)) : 0;
    REAL log_term = odd ? log_t / 2 - t - log_gamma_3_2 : -t;
    for (int twice_a = odd; twice_a < degrees; twice_a += 2) {
        tail += PICK(exp, expf)(log_term);
        log_term += log_t - PICK(log, logf)((REAL)(twice_a + 2) / 2);
    }
    return tail;
}

static inline wlkf_status GATE(set)(TYPE(gate) *gate, REAL probability, int patience, int size)
{
    if (!(probability > 0 && probability < 1) || patience < 1)
        return WLKF_BAD_ARGUMENT;
    gate->limits[0] = 0;
    for (int degrees = 1; degrees <= size; degrees++) {
        /* One more degree adds under 80, even at the last probability below 1. */
        REAL limit = gate->limits[degrees - 1];
        for (REAL step = 64; step > 16 * WLKF_EPSILON * (limit + 1); step /= 2)
            if (GATE(chi_squared_tail)(limit + step, degrees) > 1 - probability)
                limit += step;
        gate->limits[degrees] = limit;
    }
    gate->patience = patience;
    return WLKF_OK;
}

/* For the innovation e of the entry that starts at `row`. */
static inline int GATE(is_entry_outside)(const TYPE(gate) *gate, int row, const REAL *e)
{
    const REAL *S = gate->entry_covs + 2 * row;
    const int is_pair = gate->entry_rows == 2, larger = is_pair && S[2] > S[0];
    const REAL first = S[2 * larger];
    if (!(first > 0))
        return 0;
    const REAL nis = e[larger] / first * e[larger];
    const REAL second = is_pair ? S[2 * !larger] - S[1] / first * S[1] : 0;
    if (!(second > 16 * WLKF_EPSILON * first))
        return nis > gate->limits[1];
    const REAL rest = e[!larger] - S[1] / first * e[larger];
    return nis + rest / second * rest > gate->limits[2];
}

/* a P b' */
static inline REAL GATE(bilinear)(const REAL *a, const REAL *P, const REAL *b, int n)
{
    REAL total = 0;
    for (int i = 0; i < n; i++)
        if (a[i] != 0)
            total += a[i] * MAT(dot)(P + i * WLKF_STRIDE(n), b, n);
    return total;
}

static inline int GATE(judge_entry)(TYPE(kalman) *kf, int row, int is_outside, int is_open)
{
    const int stride = WLKF_STRIDE(kf->n);
    TYPE(gate) *gate = &kf->gate;
    if (is_outside)
        MAT(copy)(gate->suspects + row * stride, kf->H + row * stride, gate->entry_rows * stride);
    gate->verdicts[row] = !is_outside ? WLKF_INSIDE : is_open ? WLKF_OUTSIDE : WLKF_REJECTED;
    return gate->verdicts[row] == WLKF_REJECTED;
}

static inline void GATE(begin_verdicts)(TYPE(kalman) *kf)
{
    memset(kf->gate.verdicts, 0, (size_t)kf->m * sizeof(int));
    kf->gate.has_verdicts = 1;
}

WLKF_OUTLINE int GATE(judge_together)(TYPE(kalman) *kf, int is_outside)
{
    TYPE(gate) *gate = &kf->gate;
    int is_open = gate->streak >= gate->patience;
    GATE(begin_verdicts)(kf);
    for (int j = 0; j < kf->count; j++) {
        const int row = kf->noise.order[j];
        if (row % gate->entry_rows == 0 && (!kf->is_present || kf->is_present[row])) {
            gate->verdicts[row] = WLKF_INSIDE;
            is_open |= gate->streaks[row] >= gate->patience;
        }
    }
    for (int row = 0; row < kf->m; row++)
        if (gate->verdicts[row])
            GATE(judge_entry)(kf, row, is_outside, is_open);
    return is_outside && !is_open;
}

/* Whether a gate on whole samples rejects the one whose NIS has been measured. */
WLKF_INLINE int GATE(judge_sample)(TYPE(kalman) *kf)
{
    TYPE(gate) *gate = &kf->gate;
    if (!gate->patience || gate->by_entry)
        return 0;
    const int is_outside = kf->nis > gate->limits[kf->degrees];
    gate->has_verdicts = 0;
    return WLKF_RARELY(is_outside || gate->is_alert) && kf->degrees > 0 &&
           GATE(judge_together)(kf, is_outside);
}

/* Starts each entry's innovation covariance with that of its complex noise. */
static inline void GATE(set_entry_noise)(TYPE(kalman) *kf, const REAL *R, const REAL *R_pseudo)
{
    for (int row = 0; row < kf->m; row += 2) {
        const int at = row / 2 * (kf->m + 2);
        const REAL re = R_pseudo ? R_pseudo[at] : 0, im = R_pseudo ? R_pseudo[at + 1] : 0;
        REAL *S = kf->gate.entry_covs + 2 * row;
        S[0] = R[at] / 2 + re / 2, S[1] = im / 2, S[2] = R[at] / 2 - re / 2;
    }
}

/* Adds H P H' to them, for the predicted belief. */
WLKF_OUTLINE void GATE(add_entry_signal)(TYPE(kalman) *kf, const TYPE(belief) *predicted)
{
    const int n = kf->n, stride = WLKF_STRIDE(n), rows = kf->gate.entry_rows;
    KF(covariance_of)(kf, predicted, kf->work);
    for (int row = 0; row < kf->m; row += rows)
        for (int k = 0; k < 2 * rows - 1; k++)
            kf->gate.entry_covs[2 * row + k] += GATE(bilinear)(
                kf->H + (row + k / 2) * stride, kf->work, kf->H + (row + (k + 1) / 2) * stride, n);
}

/* Judges each entry of y, or each that is marked present, by its own innovation. Returns how many
 * it rejects. */
WLKF_OUTLINE int GATE(judge_entries)(TYPE(kalman) *kf, const REAL *y)
{
    TYPE(gate) *gate = &kf->gate;
    int rejected = 0;
    GATE(begin_verdicts)(kf);
    for (int row = 0; row < kf->m; row += gate->entry_rows) {
        if (kf->is_present ? !kf->is_present[row]
                           : !MAT(all_finite)(y + row, 2)) /* infinity is an error elsewhere */
            continue;
        const int is_outside = GATE(is_entry_outside)(gate, row, kf->innovation + row);
        rejected += GATE(judge_entry)(kf, row, is_outside, gate->streaks[row] >= gate->patience);
    }
    return rejected;
}

/* How much of what the rows `suspect` see is seen by the entries that fell inside: the sum of
 * their squared correlations under P. */
static inline REAL GATE(seen_inside)(const TYPE(kalman) *kf, const REAL *suspect, const REAL *P)
{
    const int n = kf->n, stride = WLKF_STRIDE(n), rows = kf->gate.entry_rows;
    REAL own = 0, seen = 0;
    for (int a = 0; a < rows; a++)
        own += GATE(bilinear)(suspect + a * stride, P, suspect + a * stride, n);
    for (int row = 0; row < kf->m; row += rows) {
        const REAL *H = kf->H + row * stride;
        REAL other = 0;
        if (kf->gate.verdicts[row] != WLKF_INSIDE)
            continue;
        if (!(own > 0))
            return 1;
        for (int b = 0; b < rows; b++)
            other += GATE(bilinear)(H + b * stride, P, H + b * stride, n);
        for (int k = 0; k < rows * rows && other > 0; k++) {
            const REAL cross = GATE(bilinear)(suspect + k / 2 * stride, P, H + k % 2 * stride, n);
            seen += cross / own * (cross / other);
        }
    }
    return seen;
}

/* Counts the verdicts on a sample that is final. */
WLKF_OUTLINE void GATE(count_verdicts)(TYPE(kalman) *kf)
{
    TYPE(gate) *gate = &kf->gate;
    int rejected = 0, is_inside = 0, has_cov = 0;
    for (int row = 0; row < kf->m; row++) {
        rejected += gate->verdicts[row] == WLKF_REJECTED;
        is_inside |= gate->verdicts[row] == WLKF_INSIDE;
    }
    gate->rejected += (uint64_t)(gate->by_entry ? rejected : rejected > 0);
    gate->streak = is_inside || gate->by_entry ? 0 : gate->streak + (rejected > 0);
    gate->is_alert = gate->streak > 0;
    for (int row = 0; row < kf->m; row += gate->entry_rows) {
        const int verdict = gate->verdicts[row], is_rejected = verdict == WLKF_REJECTED;
        int *streak = gate->streaks + row, is_seen = 0;
        if (is_inside && (*streak > 0 || is_rejected)) {
            if (!has_cov++)
                KF(covariance_of)(kf, &kf->now, kf->work);
            /* Rows that are drawn at random have about 1 / n in common. */
            const REAL *suspect = gate->suspects + row * WLKF_STRIDE(kf->n);
            is_seen = (REAL)(4 * kf->n) * GATE(seen_inside)(kf, suspect, kf->work) > 1;
        }
        if (*streak > 0 ? is_seen : verdict == WLKF_INSIDE)
            *streak = 0;
        if (is_rejected)
            *streak += !is_seen ? 1 : *streak > -WLKF_MOST_DISTRUST ? -1 : 0;
        gate->is_alert |= *streak != 0;
    }
    gate->has_verdicts = 0;
}
