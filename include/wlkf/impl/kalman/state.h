/* Template: what a linear filter holds. n = 2p and m = 2q are the sizes of the real dual.
 *
 * The struct comes first in the caller's memory, and then its arrays, padded as in linalg/layout.h.
 */

#ifndef WLKF_KALMAN_BYTES_
/* The parts of the model, as bits. */
enum {
    WLKF_PART_F = 1,
    WLKF_PART_H = 2,
    WLKF_PART_Q = 4,
    WLKF_PART_R = 8,
    WLKF_PART_OFFSET = 16,
    WLKF_ALL_PARTS = 0xffff,
    WLKF_GAIN_PARTS = WLKF_ALL_PARTS & ~WLKF_PART_OFFSET
};

#define WLKF_STATE_RESULTS (WLKF_RESULT_(state) | WLKF_RESULT_(output))
/* What the fast loops for one observation can report. */
#define WLKF_FAST_RESULTS                                                                          \
    (WLKF_STATE_RESULTS | WLKF_RESULT_(innovation) | WLKF_RESULT_(nis) | WLKF_RESULT_(loglik) |    \
     WLKF_RESULT_(rejected))

/* How a belief holds its covariance. */
enum {
    WLKF_FULL,   /* in P */
    WLKF_AHEAD,  /* in P, with its prediction under the model's own F and Q in D */
    WLKF_FACTORS /* as U D U', with U in P */
};

enum {
    WLKF_FIRST_WINDOW = 16, /* samples between tests of whether P has converged */
    WLKF_GROUP = 4          /* settled samples of one observation that are taken in a step */
};

/* What the reference of the test for a steady state is. */
enum { WLKF_NO_REFERENCE, WLKF_LAST_TEST, WLKF_STEADY_STATE };

/* Only a small filter looks ahead. */
#define WLKF_D_ROWS_(n) ((n) <= 8 ? (n) : 1)
/* The rows of a group's table: the state before it, its samples, and a constant. */
#define WLKF_GROUP_ROWS_(n) ((n) > 2 && !WLKF_SMALL ? (n) + 2 * WLKF_GROUP + 1 : 0)
#define WLKF_KALMAN_WORK_(n, m) WLKF_LARGER(2 * WLKF_SQUARE(n), WLKF_SQUARE(m))
#define WLKF_ARRAY_REALS_(name, part, kind, rows, columns) WLKF_PADDED(2 * (rows) * (columns)) +
#define WLKF_KALMAN_REALS_(n, m)                                                                   \
    (7 * WLKF_SQUARE(n) + (19 + 2 * WLKF_D_ROWS_(n) + 5 * (m)) * WLKF_STRIDE(n) +                  \
     WLKF_GROUP_ROWS_(n) * (WLKF_STRIDE(n) + 2 * WLKF_GROUP) + WLKF_SQUARE(m) +                    \
     7 * WLKF_PADDED(m) + WLKF_PADDED(2 * (m)) + WLKF_PADDED((m) + 1) + WLKF_KALMAN_WORK_(n, m) +  \
     WLKF_MODEL_ARRAYS_(WLKF_ARRAY_REALS_, (n) / 2, (m) / 2) 0)
#define WLKF_KALMAN_BYTES_(n, m, suffix, type)                                                     \
    (sizeof(wlkf_kalman_##suffix) + 2 * (size_t)WLKF_ALIGNMENT +                                   \
     (size_t)WLKF_KALMAN_REALS_(n, m) * sizeof(type) + (size_t)((n) + 5 * (m)) * sizeof(int))
#endif

typedef struct {
    REAL *x, *P, *D;
    int form;
    int until_check; /* samples until P is next checked for ill-conditioning */
} TYPE(belief);

/* An entry of y has one or two rows of the real dual, and its arrays go by the first. */
typedef struct {
    REAL *limits;      /* the largest NIS that passes, by degrees of freedom */
    int patience;      /* 0 when there is no gate */
    int streak;        /* samples rejected since one last fell inside */
    uint64_t rejected; /* samples, or entries, in all */
    int by_entry, entries, entry_rows;
    int is_alert;     /* whether any streak is not zero */
    int has_verdicts; /* whether those of the present sample are still to be counted */
    int *streaks, *verdicts;
    REAL *suspects;   /* the rows of H when the entry last fell outside */
    REAL *entry_covs; /* two numbers a row: S00, S01 and S11 of the entry's innovation */
} TYPE(gate);

/* The test for a steady state. */
typedef struct {
    int settled;
    int window, age; /* the samples between tests, and since the last one */
    int kind;        /* of the reference, which is a P */
    REAL *reference;
} TYPE(convergence);

/* The settled recursion x = A x + K y + c. The tables follow from P and the model. */
typedef struct {
    int is_built, has_tables; /* the second outlasts a gap */
    REAL *At, *Kt, *c;
    REAL log_normalizer;
    /* For one observation, as in fast/groups.h. */
    int phase;
    REAL group[2 * WLKF_GROUP], *anchor;
    REAL *HF;                       /* two rows, and then H offset */
    REAL powers[2][2 * WLKF_GROUP]; /* A^1 to A^4, for one state */
    REAL *to_expected, *to_anchor;  /* for more states */
} TYPE(steady);

struct TYPE(kalman) {
    int n, m;
    int always_factored;
    TYPE(model) source; /* the model as given */

    /* The dual model of the present sample. */
    unsigned overridden; /* the parts that are not the model's own */
    TYPE(transition) F;
    REAL *offset, *Q, *H;
    REAL *Q_rows, *Q_weights; /* Q in factors, as an even number of rows */
    int Q_count;              /* that number, or -1 until they are needed */
    REAL *reach;              /* two rows, for noise_reach */
    int has_reach;
    TYPE(noise) noise;
    REAL *rows; /* H, decorrelated */
    int has_rows;

    /* A sample is worked into `next`, so a failure leaves `now` as it was. */
    TYPE(belief) now, next;

    /* The update of the present sample, one decorrelated row after another. Row j has a residual of
     * the inverse variance weights[j], and the gain gains[j]. multipliers[j], for an even j, is the
     * share of its residual that the next row's innovation holds. */
    int count;   /* the rows used */
    int degrees; /* those whose residual has variance */
    REAL *predicted, *innovation, *gains, *weights, *multipliers, *residuals;
    REAL nis;
    REAL det_ratio; /* det S / det R if the sample took the closed form, and else 0 */
    const unsigned char *is_present; /* by row, if the update keeps the absent ones; or NULL */
    wlkf_status fault;               /* why it was refused, if not for an overflow */

    uint64_t contradictions;
    int is_smoothed, has_smoothed_past; /* whether a smoother will go back, and has where to */

    TYPE(gate) gate;
    TYPE(convergence) convergence;
    TYPE(steady) steady;

    REAL *work;      /* two squares of n, or one of m */
    REAL *work_rows; /* four rows of n */
    REAL *work_m[2];
    int *work_order;
};

/* The records that a smoother reads, in a ring buffer. */
typedef struct {
    REAL *first, *next, *end;
} TYPE(ring);

/* One call's inputs and outputs. It runs from sample `first` up to `count`. */
typedef struct {
    const REAL *y;
    size_t first, count;
    TYPE(ring) *ring; /* or NULL */
    TYPE(model) per_sample;
    TYPE(outputs) out;
    unsigned varying; /* the parts given per sample */
    int predicts;     /* 0 for an update alone */
    int is_checked;   /* the caller has checked the per-sample statistics */
    unsigned wanted;  /* the results in `out` */
    /* In place of y and out.output, for the groups of a settled filter alone; or NULL. */
    const float *y_floats;
    float *output_floats;
} TYPE(block);

WLKF_INLINE int KF(wants_only)(const TYPE(block) *block, unsigned results)
{
    return !(block->wanted & ~results);
}

/* Whether a block needs no more than the states and the outputs, so not even the NIS. */
WLKF_INLINE int KF(needs_states_only)(const TYPE(kalman) *kf, const TYPE(block) *block)
{
    return KF(wants_only)(block, WLKF_STATE_RESULTS) && !kf->gate.patience;
}

/* What the fast loops for the full recursion support, whatever is kept. */
WLKF_INLINE int KF(is_common_case)(const TYPE(kalman) *kf, const TYPE(block) *block)
{
    return !WLKF_SMALL && kf->m == 2 && block->y && block->predicts &&
           !(block->varying & ~(unsigned)WLKF_PART_H);
}

/* Writes the covariance of `belief` as an exactly symmetric square. Uses the second work square. */
WLKF_OUTLINE void KF(covariance_of)(TYPE(kalman) *kf, const TYPE(belief) *belief, REAL *P)
{
    if (belief->form == WLKF_FACTORS) {
        MAT(unfactor)(P, belief->P, belief->D, kf->work + WLKF_SQUARE(kf->n), kf->n);
    } else {
        MAT(copy)(P, belief->P, WLKF_SQUARE(kf->n));
        MAT(mirror)(P, kf->n);
    }
}
