/* Writing the results of one sample of a group. */
#pragma once

#include "bank_step.h"

#define RESULT(name) WLKF_RESULT_ROW_##name
#define PREDICTION_RESULTS                                                                         \
    (WLKF_RESULT_(predicted_cov) | WLKF_RESULT_(predicted_pseudo_cov) |                            \
     WLKF_RESULT_(innovation_cov) | WLKF_RESULT_(innovation_pseudo_cov))
/* What the lanes can report. For any other result, every channel falls back to a single filter. */
#define LANE_RESULTS                                                                               \
    (WLKF_RESULT_(state) | WLKF_RESULT_(output) | WLKF_RESULT_(predicted_state) |                  \
     WLKF_RESULT_(innovation) | WLKF_RESULT_(cov) | WLKF_RESULT_(pseudo_cov) |                     \
     WLKF_RESULT_(gain) | WLKF_RESULT_(gain_conj) | WLKF_RESULT_(nis) | WLKF_RESULT_(loglik) |     \
     PREDICTION_RESULTS)

WLKF_INLINE void scatter_vector(bank_array array, place at, const wide *values, const int n)
{
    for (int i = 0; i < n && array.data; i += 2)
        scatter(array, at, i / 2, values[i], values[i + 1]);
}

WLKF_INLINE void report_state(bank_array state, bank_array output, place at, const wide *x,
                              const wide *H, const int n, const int m)
{
    scatter_vector(state, at, x, n);
    for (int j = 0; j < m && output.data; j += 2) {
        wide re = ZERO, im = ZERO;
        for (int i = 0; i < n; i++)
            re = plus(re, H[j * n + i], x[i]), im = plus(im, H[(j + 1) * n + i], x[i]);
        scatter(output, at, j / 2, re, im);
    }
}

/* P- and S = H P- H' + R, between the prediction and the update. */
WLKF_OUTLINE void report_prediction(const bank_array *out, place at, wide *vectors,
                                    dual_model model, int n, int m)
{
    const sample s = open_sample(vectors, n, m);
    for (int j = 0; j < m; j += 2) {
        times_symmetric(s.u, model.H + j * n, s.P, 0, n, n);
        for (int k = 0; k <= j; k += 2)
            put_symmetric(s.S, j, k,
                          add_product(take(model.R + j * m + k, m), s.u, model.H + k * n, n, n), m);
    }
    scatter_transposed_dual(out[RESULT(predicted_cov)], out[RESULT(predicted_pseudo_cov)], at, s.P,
                            1, n / 2, n / 2);
    scatter_transposed_dual(out[RESULT(innovation_cov)], out[RESULT(innovation_pseudo_cov)], at,
                            s.S, 1, m / 2, m / 2);
}

static wide nis_of(sample s, int m)
{
    wide nis = ZERO;
    for (int j = 0; j < m; j++)
        nis += s.residuals[j] * s.weights[j] * s.residuals[j];
    return nis;
}

static void report_likelihood(const bank_array *out, place at, sample s, int m)
{
    const wide nis = nis_of(s, m);
    for (int lane = 0; lane < at.used; lane++) {
        REAL normalizer = 0;
        int count = 0;
        for (int j = 0; j < m; j++) {
            const REAL weight = LANE(s.weights[j], lane);
            count += weight > 0;
            if (weight > 0 && out[RESULT(loglik)].data)
                normalizer += (REAL)1.8378770664093453 - PICK(log, logf)(weight);
        }
        if (out[RESULT(nis)].data)
            *item(out[RESULT(nis)], at.channel + lane) = count ? LANE(nis, lane) : (REAL)NAN;
        if (out[RESULT(loglik)].data)
            *item(out[RESULT(loglik)], at.channel + lane) =
                count ? -(normalizer + LANE(nis, lane)) / 2 : 0;
    }
}

/* All but the state and the output. It turns u into the transposed gain, L'^-1 D^-1 u. */
WLKF_OUTLINE void report_details(const bank_array *out, place at, wide *vectors, int n, int m)
{
    const sample s = open_sample(vectors, n, m);
    scatter_vector(out[RESULT(predicted_state)], at, s.predicted, n);
    for (int j = 0; j < m && out[RESULT(innovation)].data; j += 2) {
        const wide gaps = where(at_least(ZERO, s.weights[j]), ZERO + (REAL)NAN);
        scatter(out[RESULT(innovation)], at, j / 2, s.innovation[j] + gaps,
                s.innovation[j + 1] + gaps);
    }
    if (out[RESULT(cov)].data || out[RESULT(pseudo_cov)].data)
        scatter_transposed_dual(out[RESULT(cov)], out[RESULT(pseudo_cov)], at, s.P, 1, n / 2,
                                n / 2);
    if (out[RESULT(nis)].data || out[RESULT(loglik)].data)
        report_likelihood(out, at, s, m);
    if (!out[RESULT(gain)].data && !out[RESULT(gain_conj)].data)
        return;
    for (int j = m - 1; j >= 0; j--)
        for (int i = 0; i < n; i++) {
            s.u[j * n + i] *= s.weights[j];
            for (int k = j + 1; k < m; k++)
                s.u[j * n + i] -= s.S[k * m + j] * s.u[k * n + i];
        }
    scatter_transposed_dual(out[RESULT(gain)], out[RESULT(gain_conj)], at, s.u, (REAL)0.5, n / 2,
                            m / 2);
}
