// liquid-dsp's equalisers over a block, and a loop that keeps the FMA units full.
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

#ifdef __AVX512F__
enum { WIDEST = 64 };
#else
enum { WIDEST = 32 };
#endif

// Does `count` multiply-adds of doubles, in independent chains of the widest vectors.
extern "C" void multiply_adds(size_t count, double *result)
{
    typedef double vector __attribute__((vector_size(WIDEST)));
    enum { CHAINS = 12, LANES = WIDEST / 8 };
    vector sums[CHAINS];
    for (int k = 0; k < CHAINS; k++)
        sums[k] = vector{} + (*result + k);
    for (size_t done = 0; done < count; done += CHAINS * LANES)
#pragma GCC unroll 12
        for (vector &sum : sums)
            sum = sum * 0.5 + 0.25;
    for (const vector &sum : sums)
        for (int lane = 0; lane < LANES; lane++)
            *result += sum[lane];
}
