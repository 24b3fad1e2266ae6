/* Template: the innovation gate. A good sample's normalised innovation squared (NIS) is
 * chi-squared, with one degree of freedom for each real direction that has variance. */

#ifndef WLKF_MOST_DISTRUST
#define WLKF_MOST_DISTRUST 1000000
/* The verdict on an entry. It is OUTSIDE if it passes only because the gate is open. */
enum { WLKF_ABSENT, WLKF_INSIDE, WLKF_OUTSIDE, WLKF_REJECTED };
#endif

/* An entry of y has one or two rows of the real dual, and its arrays go by the first. */
typedef struct {
    REAL *limits;      /* the largest NIS that passes, by degrees of freedom */
    int patience;      /* 0 when there is no gate */
    int streak;        /* samples rejected since one last fell inside */
    uint64_t rejected; /* samples, or entries, in all */
    int by_entry, entries, entry_rows;
    int is_alert;     /* whether any streak is not zero */
    int has_verdicts; /* whether those of the present sample are still to be booked */
    int *streaks, *verdicts;
    REAL *suspects;   /* the rows of H when the entry last fell outside */
    REAL *entry_covs; /* two numbers a row: S00, S01 and S11 of the entry's innovation */
} FN(gate);

/* P(chi-squared > x), by Q(a + 1, t) = Q(a, t) + t^a exp(-t) / Gamma(a + 1) with t = x / 2. */
static inline REAL FN(chi_squared_tail)(REAL x, int degrees)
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

static inline wlkf_status FN(set_gate)(FN(gate) *gate, REAL probability, int patience, int size)
{
    if (!(probability > 0 && probability < 1) || patience < 1)
        return WLKF_BAD_ARGUMENT;
    gate->limits[0] = 0;
    for (int degrees = 1; degrees <= size; degrees++) {
        /* One more degree adds under 80, even at the last probability below 1. */
        REAL limit = gate->limits[degrees - 1];
        for (REAL step = 64; step > 16 * WLKF_EPSILON * (limit + 1); step /= 2)
            if (FN(chi_squared_tail)(limit + step, degrees) > 1 - probability)
                limit += step;
        gate->limits[degrees] = limit;
    }
    gate->patience = patience;
    return WLKF_OK;
}

/* For the innovation e of the entry that starts at `row`. */
static inline int FN(is_entry_outside)(const FN(gate) *gate, int row, const REAL *e)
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
