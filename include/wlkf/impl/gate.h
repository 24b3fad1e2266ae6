/* Template: the innovation gate. A good sample's normalised innovation squared (NIS) is
 * chi-squared, with one degree of freedom for each real direction that has variance. */

typedef struct {
    REAL *limits;      /* the largest NIS that passes, by degrees of freedom */
    int patience;      /* 0 when there is no gate */
    int streak;        /* samples rejected since one last fell inside */
    uint64_t rejected; /* in all */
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

WLKF_INLINE int FN(gate_rejects)(const FN(gate) *gate, REAL nis, int degrees)
{
    return gate->streak < gate->patience && nis > gate->limits[degrees];
}

/* Books a sample that is final. */
WLKF_INLINE void FN(gate_record)(FN(gate) *gate, REAL nis, int degrees)
{
    if (FN(gate_rejects)(gate, nis, degrees))
        gate->streak++, gate->rejected++;
    else if (degrees > 0 && nis <= gate->limits[degrees])
        gate->streak = 0;
}
