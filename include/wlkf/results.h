/* The results that the filters can write for each sample.
 *
 * Zero a struct of outputs, and point the members that you want at arrays. Samples are written one
 * after another, and a NULL result is not computed. Letters give the shape of one sample:
 *
 *   p  states     q  observations     y  the entries of one input sample
 *   w  taps       m  models           g  q with a gate by entry, and else 1
 */
#ifndef WLKF_RESULTS_H
#define WLKF_RESULTS_H

/* C, Cython and Python all read these tables. A row is a result's name, its type and its shape. A
 * struct of outputs has a pointer for each row, in their order, so a new row goes last. */

/* The results of a Kalman filter. `output` is the filtered observation, and `innovation` is y minus
 * its prediction. The update is gain e + gain_conj conj(e) for an innovation e. `nis` is the
 * normalised innovation squared, and `loglik` the sample's log-likelihood. */
#define WLKF_KALMAN_RESULTS_(ROW)                                                                  \
    ROW(state, COMPLEX, "p")                                                                       \
    ROW(predicted_state, COMPLEX, "p")                                                             \
    ROW(output, COMPLEX, "y")                                                                      \
    ROW(innovation, COMPLEX, "y")                                                                  \
    ROW(cov, COMPLEX, "pp")                                                                        \
    ROW(pseudo_cov, COMPLEX, "pp")                                                                 \
    ROW(gain, COMPLEX, "pq")                                                                       \
    ROW(gain_conj, COMPLEX, "pq")                                                                  \
    ROW(nis, FLOAT, "")                                                                            \
    ROW(loglik, FLOAT, "")                                                                         \
    ROW(rejected, BOOL, "g")                                                                       \
    ROW(predicted_cov, COMPLEX, "pp")                                                              \
    ROW(predicted_pseudo_cov, COMPLEX, "pp")                                                       \
    ROW(innovation_cov, COMPLEX, "qq")                                                             \
    ROW(innovation_pseudo_cov, COMPLEX, "qq")

/* The results of interacting models. The first four describe the mixture of all models. */
#define WLKF_INTERACTING_RESULTS_(ROW)                                                             \
    ROW(state, COMPLEX, "p")                                                                       \
    ROW(output, COMPLEX, "y")                                                                      \
    ROW(cov, COMPLEX, "pp")                                                                        \
    ROW(pseudo_cov, COMPLEX, "pp")                                                                 \
    ROW(probabilities, FLOAT, "m")                                                                 \
    ROW(loglik, FLOAT, "")

/* The results of an adaptive filter. `output` and `error` use the weights from before the update,
 * and `weights` are those after it. `forecast` is for wlkf_adaptive_predict. */
#define WLKF_ADAPTIVE_RESULTS_(ROW)                                                                \
    ROW(output, COMPLEX, "y")                                                                      \
    ROW(error, COMPLEX, "y")                                                                       \
    ROW(forecast, COMPLEX, "y")                                                                    \
    ROW(weights, COMPLEX, "w")                                                                     \
    ROW(weights_conj, COMPLEX, "w")

/* The results of the grid tracker: the frequency in Hz, the unbalance |v-| / |v+|, and v+ and v- as
 * peak phase voltages. All are NaN unless the line is `live`. */
#define WLKF_GRID_RESULTS_(ROW)                                                                    \
    ROW(frequency, FLOAT, "")                                                                      \
    ROW(unbalance, FLOAT, "")                                                                      \
    ROW(positive, COMPLEX, "")                                                                     \
    ROW(negative, COMPLEX, "")                                                                     \
    ROW(live, BOOL, "")

/* Synchrophasor reports: the time in seconds, RMS phasors, the frequency in Hz and its rate of
 * change in Hz/s. A report is not `valid` if its window has a gap, a dead line, or one that dies or
 * returns; all but its time is then NaN. Sequences that the input lacks are NaN too: a Clarke
 * transform has no `zero`, and a single phase has only `positive`. */
#define WLKF_SYNCHROPHASOR_RESULTS_(ROW)                                                           \
    ROW(time, FLOAT, "")                                                                           \
    ROW(positive, COMPLEX, "")                                                                     \
    ROW(negative, COMPLEX, "")                                                                     \
    ROW(zero, COMPLEX, "")                                                                         \
    ROW(frequency, FLOAT, "")                                                                      \
    ROW(rocof, FLOAT, "")                                                                          \
    ROW(valid, BOOL, "")

/* The equaliser's results, one per symbol. `error` is the known symbol, or else the decision, minus
 * the soft `output`. `phase` is that of the tracked carrier, in radians. */
#define WLKF_EQUALIZER_RESULTS_(ROW)                                                               \
    ROW(output, COMPLEX, "")                                                                       \
    ROW(decisions, COMPLEX, "")                                                                    \
    ROW(error, COMPLEX, "")                                                                        \
    ROW(locked, BOOL, "")                                                                          \
    ROW(phase, FLOAT, "")

/* The carrier tracker's results. `phase` is in radians, and `frequency` in the unit of the sample
 * rate. */
#define WLKF_CARRIER_RESULTS_(ROW)                                                                 \
    ROW(output, COMPLEX, "")                                                                       \
    ROW(phase, FLOAT, "")                                                                          \
    ROW(frequency, FLOAT, "")                                                                      \
    ROW(locked, BOOL, "")

#define WLKF_COMPLEX_(real) real
#define WLKF_FLOAT_(real) real
#define WLKF_BOOL_(real) unsigned char
#define WLKF_RESULT_F64_(name, type, axes) WLKF_##type##_(double) * name;
#define WLKF_RESULT_F32_(name, type, axes) WLKF_##type##_(float) * name;

/* clang-format off */
typedef struct { WLKF_KALMAN_RESULTS_(WLKF_RESULT_F64_) } wlkf_outputs_f64;
typedef struct { WLKF_KALMAN_RESULTS_(WLKF_RESULT_F32_) } wlkf_outputs_f32;
typedef struct { WLKF_INTERACTING_RESULTS_(WLKF_RESULT_F64_) } wlkf_interacting_outputs_f64;
typedef struct { WLKF_INTERACTING_RESULTS_(WLKF_RESULT_F32_) } wlkf_interacting_outputs_f32;
typedef struct { WLKF_ADAPTIVE_RESULTS_(WLKF_RESULT_F64_) } wlkf_adaptive_outputs_f64;
typedef struct { WLKF_ADAPTIVE_RESULTS_(WLKF_RESULT_F32_) } wlkf_adaptive_outputs_f32;
typedef struct { WLKF_GRID_RESULTS_(WLKF_RESULT_F64_) } wlkf_grid_outputs_f64;
typedef struct { WLKF_GRID_RESULTS_(WLKF_RESULT_F32_) } wlkf_grid_outputs_f32;
typedef struct { WLKF_SYNCHROPHASOR_RESULTS_(WLKF_RESULT_F64_) } wlkf_synchrophasor_outputs_f64;
typedef struct { WLKF_SYNCHROPHASOR_RESULTS_(WLKF_RESULT_F32_) } wlkf_synchrophasor_outputs_f32;
typedef struct { WLKF_EQUALIZER_RESULTS_(WLKF_RESULT_F64_) } wlkf_equalizer_outputs_f64;
typedef struct { WLKF_EQUALIZER_RESULTS_(WLKF_RESULT_F32_) } wlkf_equalizer_outputs_f32;
typedef struct { WLKF_CARRIER_RESULTS_(WLKF_RESULT_F64_) } wlkf_carrier_outputs_f64;
typedef struct { WLKF_CARRIER_RESULTS_(WLKF_RESULT_F32_) } wlkf_carrier_outputs_f32;
/* clang-format on */

/* A Kalman filter's results as bits, with which a fast path lists those that it supports. */
#define WLKF_RESULT_ROW_(name, ...) WLKF_RESULT_ROW_##name,
enum { WLKF_KALMAN_RESULTS_(WLKF_RESULT_ROW_) WLKF_RESULT_ROWS_ };
#define WLKF_RESULT_(name) (1u << WLKF_RESULT_ROW_##name)

#endif
