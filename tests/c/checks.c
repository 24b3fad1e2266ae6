/* Every filter against the values of expected.h. It is compiled once for each precision, as C or
 * C++, and uses no heap and no printing, so that it runs on a microcontroller too. */
#include <wlkf/wlkf.h>

#if SINGLE
#define REAL float
#define NAME(name) wlkf_##name##_f32
#define BYTES(kind, ...) WLKF_##kind##_BYTES_F32(__VA_ARGS__)
#define TOLERANCE 3e-4f
#define DIFFERENCES_TOLERANCE 2e-3f
#else
#define REAL double
#define NAME(name) wlkf_##name##_f64
#define BYTES(kind, ...) WLKF_##kind##_BYTES_F64(__VA_ARGS__)
#define TOLERANCE 1e-11
#define DIFFERENCES_TOLERANCE 1e-8
#endif

#include "expected.h"

#define REQUIRE(condition)                                                                         \
    if (!(condition))                                                                              \
    return __LINE__
#define EQUALS(actual, name, tolerance)                                                            \
    is_close(actual, the_##name, sizeof the_##name / sizeof(REAL), tolerance)
#define ZEROED(type, name)                                                                         \
    NAME(type) name;                                                                               \
    memset(&name, 0, sizeof name)

static REAL results[2 * COUNT * STATES], covariances[2 * COUNT * STATES * STATES];

static int is_close(const REAL *actual, const REAL *expected, size_t count, REAL tolerance)
{
    for (size_t i = 0; i < count; i++) {
        const REAL size = 1 + (expected[i] < 0 ? -expected[i] : expected[i]);
        if (!(actual[i] - expected[i] <= tolerance * size &&
              expected[i] - actual[i] <= tolerance * size))
            return 0;
    }
    return 1;
}

static NAME(kalman_config) linear_config(void)
{
    const NAME(model) model = {the_F,      the_H,        the_Q,        the_R,           the_F_conj,
                               the_H_conj, the_Q_pseudo, the_R_pseudo, the_state_offset};
    ZEROED(kalman_config, config);
    config.states = STATES, config.observations = ROWS, config.model = model;
    return config;
}

static int check_linear(wlkf_form form)
{
    static char memory[1 + BYTES(KALMAN, STATES, ROWS)]; /* used from an odd address */
    NAME(kalman_config) config = linear_config();
    NAME(kalman) * kf;
    ZEROED(outputs, out);
    ZEROED(model, per_sample);
    config.form = form, out.state = results, out.cov = covariances;
    REQUIRE(NAME(kalman_init)(&kf, memory + 1, sizeof memory - 1, &config) == WLKF_OK);
    REQUIRE(NAME(kalman_filter)(kf, the_y, COUNT, NULL, &out).samples == COUNT);
    REQUIRE(EQUALS(results, filtered, TOLERANCE) && EQUALS(covariances, filtered_cov, TOLERANCE));
    out.cov = NULL, per_sample.H = the_H_per_sample;
    REQUIRE(NAME(kalman_reset)(kf, NULL) == WLKF_OK);
    REQUIRE(NAME(kalman_filter)(kf, the_y, COUNT, &per_sample, &out).samples == COUNT);
    REQUIRE(EQUALS(results, tracked, TOLERANCE));

    REQUIRE(NAME(kalman_init)(&kf, memory, 100, &config) == WLKF_MEMORY_TOO_SMALL);
    config.model.Q = the_F;
    REQUIRE(NAME(kalman_init)(&kf, memory, sizeof memory, &config) == WLKF_NOT_HERMITIAN);
    REQUIRE(strstr(wlkf_message(WLKF_NOT_HERMITIAN), "Hermitian"));
    return 0;
}

static int check_smoother(void)
{
    static char memory[BYTES(SMOOTHER, STATES, ROWS, LAG)];
    const NAME(kalman_config) config = linear_config();
    NAME(smoother) * smoother;
    size_t written;
    ZEROED(outputs, out);
    out.state = results;
    REQUIRE(NAME(smoother_init)(&smoother, memory, sizeof memory, &config, LAG) == WLKF_OK);
    REQUIRE(NAME(smoother_filter)(smoother, the_y, COUNT, NULL, &out, &written).samples == COUNT);
    out.state += 2 * STATES * written;
    REQUIRE(NAME(smoother_flush)(smoother, &out) == LAG && EQUALS(results, smoothed, TOLERANCE));
    return 0;
}

static int check_interacting(void)
{
    static char memory[2][BYTES(KALMAN, STATES, ROWS)];
    static REAL work[WLKF_INTERACTING_REALS(2, STATES)];
    const REAL transition[] = {(REAL)0.75, (REAL)0.25, (REAL)0.5, (REAL)0.5};
    NAME(kalman_config) config = linear_config();
    NAME(kalman) * filters[2];
    const NAME(interacting) imm = {2, filters, transition, work};
    ZEROED(interacting_outputs, out);
    out.state = results;
    for (int i = 0; i < 2; i++, config.model.F_conj = NULL)
        REQUIRE(NAME(kalman_init)(filters + i, memory[i], sizeof memory[i], &config) == WLKF_OK);
    REQUIRE(NAME(interacting_start)(&imm, NULL) == WLKF_OK);
    REQUIRE(NAME(interacting_filter)(&imm, the_y, COUNT, &out).samples == COUNT);
    REQUIRE(EQUALS(results, mixed, TOLERANCE));
    return 0;
}

/* x[i] + 0.1 conj(x[i]) x[ROWS] */
static int bent(const REAL *x, const REAL *input, REAL *out, void *context)
{
    const REAL re = x[2 * ROWS] / 10, im = x[2 * ROWS + 1] / 10;
    (void)input, (void)context;
    for (int i = 0; i < 2 * ROWS; i += 2) {
        out[i] = x[i] + x[i] * re + x[i + 1] * im;
        out[i + 1] = x[i + 1] + x[i] * im - x[i + 1] * re;
    }
    return 1;
}

static int check_nonlinear(wlkf_method method)
{
    static char memory[BYTES(NONLINEAR, STATES, ROWS)];
    NAME(nonlinear) * filter;
    ZEROED(nonlinear_config, config);
    ZEROED(outputs, out);
    NAME(model) *model = &config.linear.model;
    config.linear = linear_config();
    model->H = model->H_conj = model->F_conj = model->state_offset = NULL;
    config.h = bent, config.method = method, config.alpha = 1, config.beta = 2;
    out.state = results;
    REQUIRE(NAME(nonlinear_init)(&filter, memory, sizeof memory, &config) == WLKF_OK);
    REQUIRE(NAME(nonlinear_filter)(filter, the_y, NULL, COUNT, NULL, &out).samples == COUNT);
    REQUIRE(method == WLKF_EXTENDED ? EQUALS(results, extended, DIFFERENCES_TOLERANCE)
                                    : EQUALS(results, unscented, TOLERANCE));
    return 0;
}

static NAME(adaptive) * adaptive(int place, wlkf_rule rule, int horizon, REAL delta)
{
    static char memory[2][BYTES(ADAPTIVE, WLKF_RLS, TAPS, LAG)];
    const NAME(adaptive_config) config = {rule, TAPS, 0, horizon, (REAL)0.5, 0, (REAL)0.98, delta};
    NAME(adaptive) *filter = NULL;
    NAME(adaptive_init)(&filter, memory[place], sizeof memory[0], &config);
    return filter;
}

static int check_adaptive(void)
{
    ZEROED(adaptive_outputs, out);
    ZEROED(balancer, balancer);
    out.output = results;
    NAME(adaptive_filter)(adaptive(0, WLKF_NORMALIZED_LMS, 0, 0), the_x, 0, the_desired, COUNT,
                          &out);
    REQUIRE(EQUALS(results, lms, TOLERANCE));
    NAME(adaptive_filter)(adaptive(0, WLKF_RLS, 0, 0), the_x, 0, the_desired, COUNT, &out);
    REQUIRE(EQUALS(results, rls, TOLERANCE));
    out.output = NULL, out.forecast = results;
    NAME(adaptive_predict)(adaptive(0, WLKF_RLS, LAG, 1), the_x, COUNT, &out);
    REQUIRE(EQUALS(results, forecast, TOLERANCE));
    balancer.memory = 100;
    NAME(balancer_filter)(&balancer, the_x, COUNT, results);
    REQUIRE(EQUALS(results, balanced, TOLERANCE));
    return 0;
}

static int check_diffusion(void)
{
    NAME(adaptive) * nodes[2] = {adaptive(0, WLKF_RLS, 0, 0), adaptive(1, WLKF_RLS, 0, 0)};
    const REAL weights[2][2] = {{(REAL)0.75, (REAL)0.25}, {(REAL)0.5, (REAL)0.5}};
    REAL sent[8 * TAPS], mean[4 * TAPS];
    for (int t = 0; t < COUNT; t++) {
        for (int i = 0; i < 2; i++) {
            REAL *own = sent + 4 * TAPS * i;
            const NAME(adaptive_outputs)
                out = {results + 4 * t + 2 * i, NULL, NULL, own, own + 2 * TAPS};
            const REAL *x = the_x + 2 * (i ? COUNT - 1 - t : t);
            NAME(adaptive_filter)(nodes[i], x, 0, (i ? the_x : the_desired) + 2 * t, 1, &out);
        }
        for (int i = 0; i < 2; i++) {
            NAME(average)(mean, sent, weights[i], 2, i, 2 * TAPS);
            NAME(adaptive_set_weights)(nodes[i], mean, mean + 2 * TAPS);
        }
    }
    REQUIRE(EQUALS(results, diffused, TOLERANCE));
    return 0;
}

/* Two nodes of one state, each of which sees both rows. */
static int check_kalman_nodes(void)
{
    static char memory[2][BYTES(KALMAN, 1, ROWS)];
    const REAL weights[2][2] = {{(REAL)0.75, (REAL)0.25}, {(REAL)0.5, (REAL)0.5}};
    const REAL one[2] = {1, 0}, H[2][2 * ROWS] = {{1, 0, 0, 1}, {0, 0, 2, 0}};
    NAME(kalman) * nodes[2];
    ZEROED(kalman_config, config);
    ZEROED(outputs, out);
    config.states = 1, config.observations = ROWS;
    config.model.F = the_F, config.model.Q = one, config.model.R = the_R;
    for (int i = 0; i < 2; i++) {
        config.model.H = H[i];
        REQUIRE(NAME(kalman_init)(nodes + i, memory[i], sizeof memory[i], &config) == WLKF_OK);
    }
    for (int t = 0; t < COUNT; t++) {
        REAL sent[4];
        for (int i = 0; i < 2; i++) {
            out.state = sent + 2 * i;
            NAME(kalman_filter)(nodes[i], the_y + 2 * ROWS * t, 1, NULL, &out);
        }
        for (int i = 0; i < 2; i++) {
            NAME(average)(results + 4 * t + 2 * i, sent, weights[i], 2, i, 1);
            NAME(kalman_set_state)(nodes[i], results + 4 * t + 2 * i);
        }
    }
    REQUIRE(EQUALS(results, nodes, TOLERANCE));
    return 0;
}

static int check_fixed_gain(void)
{
    const NAME(fixed_gain) filter = {STATES, ROWS, linear_config().model, the_gain, the_gain_conj};
    const REAL infinite[2 * ROWS] = {(REAL)INFINITY};
    REAL memory[WLKF_FIXED_GAIN_REALS(STATES, ROWS)] = {0};
    REQUIRE(NAME(fixed_gain_filter)(&filter, memory, infinite, 1, NULL, NULL).status ==
            WLKF_INFINITE_SAMPLE);
    REQUIRE(NAME(fixed_gain_filter)(&filter, memory, the_y, COUNT, results, NULL).samples == COUNT);
    REQUIRE(EQUALS(results, fixed, TOLERANCE));
    return 0;
}

static int check_radio(wlkf_equalizer_rule rule, const REAL *expected)
{
    static char memory[BYTES(EQUALIZER, WLKF_EQUALIZE_RLS, TAPS, 1, 2)];
    static NAME(carrier) tracker;
    static NAME(fir_balancer) balancer;
    const REAL points[] = {-1, 0, 1, 0};
    const NAME(equalizer_config)
        config = {points, 2, WLKF_STAGGER_NONE, TAPS, 1, 1, rule, (REAL)0.99, 1, 0};
    NAME(equalizer) * eq;
    size_t written;
    ZEROED(equalizer_outputs, out);
    ZEROED(carrier_outputs, turned);
    out.output = turned.output = results;
    REQUIRE(NAME(equalizer_init)(&eq, memory, sizeof memory, &config) == WLKF_OK);
    REQUIRE(NAME(equalizer_filter)(eq, the_jammed, COUNT, the_sent, COUNT / 2, &out, &written)
                .samples == COUNT);
    out.output += 2 * written;
    REQUIRE(written + NAME(equalizer_flush)(eq, NULL, 0, &out) == COUNT);
    REQUIRE(is_close(results, expected, 2 * COUNT, 10 * TOLERANCE));

    REQUIRE(NAME(carrier_init)(&tracker, 1, points, 2) == WLKF_OK);
    REQUIRE(NAME(carrier_filter)(&tracker, the_jammed, COUNT, &turned).samples == COUNT);
    REQUIRE(EQUALS(results, derotated, 10 * TOLERANCE));
    REQUIRE(NAME(fir_balancer_init)(&balancer, 100, 3) == WLKF_OK);
    REQUIRE(NAME(fir_balancer_filter)(&balancer, the_x, COUNT, results).samples == COUNT);
    REQUIRE(EQUALS(results, deskewed, TOLERANCE));
    return 0;
}

static int check_synchrophasor(wlkf_performance_class kind, const REAL *expected)
{
    static char memory[BYTES(SYNCHROPHASOR, 1010, 50, WLKF_CLASS_M)];
    static REAL frequencies[COUNT], rocofs[COUNT];
    NAME(synchrophasor) * pmu;
    size_t written;
    ZEROED(synchrophasor_outputs, out);
    out.positive = results, out.frequency = frequencies, out.rocof = rocofs;
    REQUIRE(NAME(synchrophasor_init)(&pmu, memory, 100, 1010, 50, 50, kind) ==
            WLKF_MEMORY_TOO_SMALL);
    REQUIRE(NAME(synchrophasor_init)(&pmu, memory, sizeof memory, 1010, 50, 50, kind) == WLKF_OK);
    REQUIRE(NAME(synchrophasor_filter)(pmu, the_phases, 3, 4 * COUNT, &out, &written).samples ==
            4 * COUNT);
    for (size_t k = written - 8; k < written; k++, expected += 4) {
        const REAL offset = frequencies[k] - 50;
        REQUIRE(is_close(results + 2 * k, expected, 2, TOLERANCE / 10));
        REQUIRE(is_close(&offset, expected + 2, 1, TOLERANCE));
        REQUIRE(is_close(rocofs + k, expected + 3, 1, 10 * TOLERANCE));
    }
    return 0;
}

/* The line of the first failure, or 0. */
int NAME(checks)(void)
{
    const int lines[] = {check_linear(WLKF_FORM_COVARIANCE),
                         check_linear(WLKF_FORM_SQUARE_ROOT),
                         check_smoother(),
                         check_interacting(),
                         check_nonlinear(WLKF_EXTENDED),
                         check_nonlinear(WLKF_UNSCENTED),
                         check_adaptive(),
                         check_diffusion(),
                         check_kalman_nodes(),
                         check_fixed_gain(),
                         check_synchrophasor(WLKF_CLASS_P, the_reports_P),
                         check_synchrophasor(WLKF_CLASS_M, the_reports_M),
                         check_radio(WLKF_EQUALIZE_RLS, the_equalized_rls),
                         check_radio(WLKF_EQUALIZE_NLMS, the_equalized_nlms),
                         check_radio(WLKF_EQUALIZE_KALMAN, the_equalized_kalman)};
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++)
        if (lines[i])
            return lines[i];
    return 0;
}
