/* What the filters can write for each sample. C, Cython and Python all read these tables.
 *
 * A row is a result's name, its type, and the axes of one sample:
 *
 *   p  the states     q  the observations     y  as a sample of y, so q entries
 *   w  the taps       g  as y with a gate by entry, and else no axis     m  the models
 *
 * A struct of outputs has a pointer for each row, in their order, so a new row goes last. The
 * samples are written one after another, and NULL leaves a result out.
 */
#ifndef WLKF_RESULTS_H
#define WLKF_RESULTS_H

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

/* The first four are those of the mixture. */
#define WLKF_INTERACTING_RESULTS_(ROW)                                                             \
    ROW(state, COMPLEX, "p")                                                                       \
    ROW(output, COMPLEX, "y")                                                                      \
    ROW(cov, COMPLEX, "pp")                                                                        \
    ROW(pseudo_cov, COMPLEX, "pp")                                                                 \
    ROW(probabilities, FLOAT, "m")                                                                 \
    ROW(loglik, FLOAT, "")

/* The weights are those after the sample. */
#define WLKF_ADAPTIVE_RESULTS_(ROW)                                                                \
    ROW(output, COMPLEX, "y")                                                                      \
    ROW(error, COMPLEX, "y")                                                                       \
    ROW(forecast, COMPLEX, "y")                                                                    \
    ROW(weights, COMPLEX, "w")                                                                     \
    ROW(weights_conj, COMPLEX, "w")

/* In Hz; |v-| / |v+|; and v+ and v- as peak phase voltages. All are NaN unless the line is live. */
#define WLKF_GRID_RESULTS_(ROW)                                                                    \
    ROW(frequency, FLOAT, "")                                                                      \
    ROW(unbalance, FLOAT, "")                                                                      \
    ROW(positive, COMPLEX, "")                                                                     \
    ROW(negative, COMPLEX, "")                                                                     \
    ROW(live, BOOL, "")

/* One for each report, in seconds, RMS, Hz and Hz a second. One that is not `valid` has NaN for all
 * but its time: its samples had a gap, or no line, or one that died or returned. The Clarke
 * transform has no zero sequence, and one phase only `positive`; the others are NaN. */
#define WLKF_SYNCHROPHASOR_RESULTS_(ROW)                                                           \
    ROW(time, FLOAT, "")                                                                           \
    ROW(positive, COMPLEX, "")                                                                     \
    ROW(negative, COMPLEX, "")                                                                     \
    ROW(zero, COMPLEX, "")                                                                         \
    ROW(frequency, FLOAT, "")                                                                      \
    ROW(rocof, FLOAT, "")                                                                          \
    ROW(valid, BOOL, "")

/* One for each symbol. The error is the known symbol, or else the decision, less the output. The
 * phase is that of the tracked carrier, in radians. */
#define WLKF_EQUALIZER_RESULTS_(ROW)                                                               \
    ROW(output, COMPLEX, "")                                                                       \
    ROW(decisions, COMPLEX, "")                                                                    \
    ROW(error, COMPLEX, "")                                                                        \
    ROW(locked, BOOL, "")                                                                          \
    ROW(phase, FLOAT, "")

/* The phase is in radians, and the frequency in the unit of the sample rate. */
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
