// A loop that keeps the FMA units full.
#include <cstddef>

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
