// The equalisers of liquid-dsp and GNU Radio on BPSK at two samples a symbol, and a Costas loop.
// Symbol k has the window that ends on sample 2 k + taps - 1. The first `known` are trained on.
#include <complex>
#include <vector>

#include <gnuradio/digital/adaptive_algorithm_lms.h>
#include <gnuradio/digital/linear_equalizer.h>
#include <liquid/liquid.h>

using sample = std::complex<float>;

#define LIQUID(name, object)                                                                       \
    extern "C" void name(unsigned taps, float setting, const sample *x, const sample *sent,        \
                         size_t known, size_t count, sample *output)                               \
    {                                                                                              \
        object eq = object##_create(nullptr, taps);                                                \
        object##_set_bw(eq, setting);                                                              \
        for (unsigned i = 0; i < taps - 2; i++)                                                    \
            object##_push(eq, *x++);                                                               \
        for (size_t k = 0; k < count; k++) {                                                       \
            object##_push(eq, *x++), object##_push(eq, *x++);                                      \
            object##_execute(eq, output + k);                                                      \
            object##_step(eq, k < known ? sent[k] : sample(output[k].real() > 0 ? 1 : -1),         \
                          output[k]);                                                              \
        }                                                                                          \
        object##_destroy(eq);                                                                      \
    }

LIQUID(liquid_lms, eqlms_cccf)
LIQUID(liquid_rls, eqrls_cccf)

extern "C" void gnuradio_lms(unsigned taps, float step, const sample *x, const sample *sent,
                             size_t known, size_t count, sample *output)
{
    using namespace gr::digital;
    const auto rule = adaptive_algorithm_lms::make(constellation_bpsk::make(), step);
    const auto eq = linear_equalizer::make(taps, 2, rule, true, {sent, sent + known}, "start");
    eq->equalize(x, output, 2 * count + taps - 2, count, {0}, true);
}

// Of the second order, with a damping of 0.707, and started on the true carrier.
extern "C" void costas(double bandwidth, double frequency, const std::complex<double> *z,
                       size_t count, double *phases)
{
    const double scale = 4 * bandwidth / (1 + std::sqrt(2) * bandwidth + bandwidth * bandwidth);
    double phase = 0;
    for (size_t t = 0; t < count; t++) {
        const auto y = z[t] * std::polar(1.0, -(phases[t] = phase));
        const double error = y.real() * y.imag();
        frequency += scale * bandwidth * error;
        phase += frequency + scale * std::sqrt(0.5) * error;
    }
}
