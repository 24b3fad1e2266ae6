// liquid-dsp's equalisers over a block.
#include <complex>
#include <cstddef>

#include <liquid/liquid.h>

using sample = std::complex<float>;

extern "C" void lms(unsigned taps, float step, const sample *x, const sample *desired, size_t count,
                    sample *output)
{
    eqlms_cccf filter = eqlms_cccf_create(nullptr, taps);
    eqlms_cccf_set_bw(filter, step);
    for (size_t t = 0; t < count; t++) {
        eqlms_cccf_push(filter, x[t]);
        eqlms_cccf_execute(filter, output + t);
        eqlms_cccf_step(filter, desired[t], output[t]);
    }
    eqlms_cccf_destroy(filter);
}

extern "C" void rls(unsigned taps, float forgetting, const sample *x, const sample *desired,
                    size_t count, sample *output)
{
    eqrls_cccf filter = eqrls_cccf_create(nullptr, taps);
    eqrls_cccf_set_bw(filter, forgetting);
    for (size_t t = 0; t < count; t++) {
        eqrls_cccf_push(filter, x[t]);
        eqrls_cccf_execute(filter, output + t);
        eqrls_cccf_step(filter, desired[t], output[t]);
    }
    eqrls_cccf_destroy(filter);
}
