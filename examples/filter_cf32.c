/* Filters cf32 samples from stdin to stdout: a slow signal along the real axis, in circular noise.
 *
 *   cc -O2 -Iinclude examples/filter_cf32.c -lm -o filter_cf32
 */
#include <stdio.h>
#include <wlkf/wlkf.h>

enum { BLOCK = 1024, SAMPLE_BYTES = 2 * sizeof(float) };

static int fail(const char *reason)
{
    fprintf(stderr, "filter_cf32: %s\n", reason);
    return 1;
}

int main(void)
{
    static char memory[WLKF_KALMAN_BYTES_F32(1, 1)];
    static float y[2 * BLOCK], states[2 * BLOCK];
    const float F[] = {0.99f, 0}, one[] = {1, 0}, Q[] = {0.02f, 0}, Q_pseudo[] = {0.018f, 0};
    const wlkf_kalman_config_f32 config = {
        .states = 1,
        .observations = 1,
        .model = {.F = F, .H = one, .Q = Q, .R = one, .Q_pseudo = Q_pseudo},
    };
    const wlkf_outputs_f32 out = {.state = states};
    wlkf_kalman_f32 *kf;
    const wlkf_status status = wlkf_kalman_init_f32(&kf, memory, sizeof memory, &config);
    if (status)
        return fail(wlkf_message(status));

    for (size_t bytes; (bytes = fread(y, 1, sizeof y, stdin));) {
        const wlkf_progress done = wlkf_kalman_filter_f32(kf, y, bytes / SAMPLE_BYTES, NULL, &out);
        if (fwrite(states, SAMPLE_BYTES, done.samples, stdout) < done.samples)
            return fail("cannot write");
        if (done.status)
            return fail(wlkf_message(done.status));
        if (bytes % SAMPLE_BYTES)
            return fail("the input ends inside a sample");
    }
    return ferror(stdin) ? fail("cannot read") : fflush(stdout) ? fail("cannot write") : 0;
}
