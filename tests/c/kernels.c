/* Runs one variant of the Python package's kernels, where there is no Python. For each problem on
 * standard input it writes the results. test_targets.py has the order of the arrays. */
#include <stdio.h>
#include <stdlib.h>

#include "arguments.h"
#include "bank_kernels.h"

extern const kalman_kernels VARIANT(kalman_kernels);
extern const bank_kernels VARIANT(bank_kernels);

#define REQUIRE(condition)                                                                         \
    if (!(condition))                                                                              \
    exit(fprintf(stderr, "not so: %s\n", #condition))

/* Zeros, aligned for any vector. */
static void *reals(size_t count)
{
    static _Alignas(64) REAL memory[1 << 22];
    static size_t used;
    REAL *start = memory + used;
    REQUIRE((used += (count + 15) / 16 * 16) <= sizeof memory / sizeof *memory);
    return start;
}

static REAL *take(size_t entries)
{
    REAL *array = reals(2 * entries);
    REQUIRE(fread(array, 2 * sizeof(REAL), entries, stdin) == entries);
    return array;
}

static void solve(int p, int square_root, size_t count, size_t channels)
{
    const kalman_kernels *single = &VARIANT(kalman_kernels);
    const bank_kernels *many = &VARIANT(bank_kernels);
    const size_t n = 2 * p, lanes = many->lanes, groups = (channels + lanes - 1) / lanes;
    model_pointers model = {NULL};
    model.F = take(p * p), model.H = take(p), model.Q = take(p * p), model.R = take(1);
    model.F_conj = take(p * p), model.Q_pseudo = take(p * p), model.R_pseudo = take(1);
    REAL *y = take(count * channels), *H = take(count * channels * p);
    REAL *states = reals(count * channels * n);
    void *kf;
    REQUIRE(!single->build(&kf, reals(single->bytes(p, 1)), p, 1, &model, square_root));
    const size_t all = count * channels;

    /* A constant model, whose gain settles. Then H per sample. */
    for (int varies = 0; varies < 2; varies++) {
        const kalman_call call = {y, all, 1, {.H = varies ? H : NULL}, {.state = states}};
        single->start(kf, NULL, NULL, NULL);
        REQUIRE(single->run(kf, &call).samples == all && single->settled(kf) == !varies);
        fwrite(states, sizeof(REAL), all * n, stdout);
    }

    float *floats = reals(2 * all), *output = reals(2 * all);
    for (size_t i = 0; i < 2 * all; i++)
        floats[i] = (float)y[i];
    single->start(kf, NULL, NULL, NULL);
    REQUIRE(single->run_floats(kf, floats, all, NULL, output).samples == all);
    fwrite(output, sizeof(float), 2 * all, stdout);
    if (square_root)
        return;

    bank b = {p, 1, channels, .is_shared = 1, .single = single};
    b.state = reals(groups * (n + n * n + 1) * lanes);
    b.duals = reals(many->model_vectors(p, 1) * lanes);
#define SHARE(name, ...) b.model[MODEL_ROW_##name].data = model.name;
    WLKF_MODEL_ARRAYS_(SHARE, p, q)
    single->start(kf, NULL, NULL, NULL);
    for (size_t c = 0; c < groups * lanes; c++)
        single->save_channel(kf, (REAL *)b.state + c / lanes * (n + n * n + 1) * lanes + c % lanes,
                             lanes);
    bank_block block = {.end = channels, .stop = count, .y = {y, 2 * channels, 2}, .fallback = kf};
    block.per_sample[MODEL_ROW_H] = (bank_array){H, n * channels, n};
    block.out[WLKF_RESULT_ROW_state] = (bank_array){states, n * channels, n};
    many->build(&b, block.work = reals(many->work_vectors(p, 1) * lanes));
    REQUIRE(many->run(&b, &block).samples == count);
    REQUIRE(block.fallbacks < all / 10);
    fwrite(states, sizeof(REAL), all * n, stdout);
}

int main(void)
{
    for (int sizes[4]; fread(sizes, sizeof sizes, 1, stdin);)
        solve(sizes[0], sizes[1], sizes[2], sizes[3]);
    return 0;
}
