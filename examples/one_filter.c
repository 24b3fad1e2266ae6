/* One float filter and nothing else, to measure its flash and RAM. */
#include <wlkf/kalman.h>

static char memory[WLKF_KALMAN_BYTES_F32(STATES, 1)];

wlkf_status run(const wlkf_model_f32 *model, const float *y, size_t count, float *states)
{
    const wlkf_kalman_config_f32 config = {.states = STATES, .observations = 1, .model = *model};
    const wlkf_outputs_f32 out = {.state = states};
    wlkf_kalman_f32 *kf;
    const wlkf_status status = wlkf_kalman_init_f32(&kf, memory, sizeof memory, &config);
    return status ? status : wlkf_kalman_filter_f32(kf, y, count, NULL, &out).status;
}
