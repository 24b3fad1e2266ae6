"""The C library for Cython: ``from wlkf.capi cimport ...``, with wlkf.get_include() on the include
path. The headers document it."""

from libc.stdint cimport uint64_t


cdef extern from "wlkf/status.h" nogil:
    ctypedef enum wlkf_status:
        WLKF_OK
        WLKF_BAD_SIZE
        WLKF_BAD_ARGUMENT
        WLKF_MEMORY_TOO_SMALL
        WLKF_NOT_FINITE
        WLKF_NOT_HERMITIAN
        WLKF_NOT_SYMMETRIC
        WLKF_NOT_SEMIDEFINITE
        WLKF_INFINITE_SAMPLE
        WLKF_OVERFLOW
        WLKF_CALLBACK_FAILED
        WLKF_CALLBACK_NOT_FINITE
        WLKF_DIVERGED
        WLKF_PRECISION_LOST
        WLKF_UNDERFLOW
    ctypedef struct wlkf_progress:
        wlkf_status status
        size_t samples
    const char *wlkf_message(wlkf_status status)


cdef extern from "wlkf/model.h" nogil:
    ctypedef struct wlkf_model_f64:
        const double *F
        const double *H
        const double *Q
        const double *R
        const double *F_conj
        const double *H_conj
        const double *Q_pseudo
        const double *R_pseudo
        const double *state_offset
    ctypedef struct wlkf_model_f32:
        const float *F
        const float *H
        const float *Q
        const float *R
        const float *F_conj
        const float *H_conj
        const float *Q_pseudo
        const float *R_pseudo
        const float *state_offset
    ctypedef struct wlkf_normal_f64:
        const double *mean
        const double *cov
        const double *pseudo_cov
    ctypedef struct wlkf_normal_f32:
        const float *mean
        const float *cov
        const float *pseudo_cov
    const int WLKF_MAX_SIZE


cdef extern from "wlkf/kalman.h" nogil:
    ctypedef struct wlkf_kalman_f64
    ctypedef struct wlkf_kalman_f32
    ctypedef enum wlkf_form:
        WLKF_FORM_DEFAULT
        WLKF_FORM_COVARIANCE
        WLKF_FORM_SQUARE_ROOT
    ctypedef struct wlkf_kalman_config_f64:
        int states, observations
        wlkf_model_f64 model
        wlkf_normal_f64 prior
        wlkf_form form
    ctypedef struct wlkf_kalman_config_f32:
        int states, observations
        wlkf_model_f32 model
        wlkf_normal_f32 prior
        wlkf_form form
    ctypedef struct wlkf_outputs_f64:
        double *state
        double *predicted_state
        double *output
        double *innovation
        double *cov
        double *pseudo_cov
        double *gain
        double *gain_conj
        double *nis
        double *loglik
        unsigned char *rejected
    ctypedef struct wlkf_outputs_f32:
        float *state
        float *predicted_state
        float *output
        float *innovation
        float *cov
        float *pseudo_cov
        float *gain
        float *gain_conj
        float *nis
        float *loglik
        unsigned char *rejected
    wlkf_status wlkf_kalman_init_f64(
        wlkf_kalman_f64 **filter, void *memory, size_t bytes, const wlkf_kalman_config_f64 *config
    )
    wlkf_status wlkf_kalman_init_f32(
        wlkf_kalman_f32 **filter, void *memory, size_t bytes, const wlkf_kalman_config_f32 *config
    )
    wlkf_status wlkf_kalman_reset_f64(wlkf_kalman_f64 *kf, const wlkf_normal_f64 *prior)
    wlkf_status wlkf_kalman_reset_f32(wlkf_kalman_f32 *kf, const wlkf_normal_f32 *prior)
    void wlkf_kalman_set_state_f64(wlkf_kalman_f64 *kf, const double *mean)
    void wlkf_kalman_set_state_f32(wlkf_kalman_f32 *kf, const float *mean)
    wlkf_status wlkf_kalman_set_gate_f64(wlkf_kalman_f64 *kf, double probability, int patience)
    wlkf_status wlkf_kalman_set_gate_f32(wlkf_kalman_f32 *kf, float probability, int patience)
    wlkf_status wlkf_kalman_set_entry_gate_f64(
        wlkf_kalman_f64 *kf, double probability, int patience
    )
    wlkf_status wlkf_kalman_set_entry_gate_f32(wlkf_kalman_f32 *kf, float probability, int patience)
    wlkf_progress wlkf_kalman_filter_f64(
        wlkf_kalman_f64 *kf, const double *y, size_t count, const wlkf_model_f64 *per_sample,
        const wlkf_outputs_f64 *out
    )
    wlkf_progress wlkf_kalman_filter_f32(
        wlkf_kalman_f32 *kf, const float *y, size_t count, const wlkf_model_f32 *per_sample,
        const wlkf_outputs_f32 *out
    )
    wlkf_status wlkf_kalman_update_f64(
        wlkf_kalman_f64 *kf, const double *y, const wlkf_model_f64 *per_sample,
        const wlkf_outputs_f64 *out
    )
    wlkf_status wlkf_kalman_update_f32(
        wlkf_kalman_f32 *kf, const float *y, const wlkf_model_f32 *per_sample,
        const wlkf_outputs_f32 *out
    )
    void wlkf_kalman_estimate_f64(
        wlkf_kalman_f64 *kf, double *mean, double *cov, double *pseudo_cov
    )
    void wlkf_kalman_estimate_f32(wlkf_kalman_f32 *kf, float *mean, float *cov, float *pseudo_cov)
    int wlkf_kalman_settled_f64(const wlkf_kalman_f64 *kf)
    int wlkf_kalman_settled_f32(const wlkf_kalman_f32 *kf)
    uint64_t wlkf_kalman_rejected_f64(const wlkf_kalman_f64 *kf)
    uint64_t wlkf_kalman_rejected_f32(const wlkf_kalman_f32 *kf)
    uint64_t wlkf_kalman_contradictions_f64(const wlkf_kalman_f64 *kf)
    uint64_t wlkf_kalman_contradictions_f32(const wlkf_kalman_f32 *kf)
    size_t WLKF_KALMAN_BYTES_F64(int p, int q)
    size_t WLKF_KALMAN_BYTES_F32(int p, int q)


cdef extern from "wlkf/fixed_gain.h" nogil:
    ctypedef struct wlkf_fixed_gain_f64:
        int states, observations
        wlkf_model_f64 model
        const double *gain
        const double *gain_conj
    ctypedef struct wlkf_fixed_gain_f32:
        int states, observations
        wlkf_model_f32 model
        const float *gain
        const float *gain_conj
    wlkf_progress wlkf_fixed_gain_filter_f64(
        const wlkf_fixed_gain_f64 *filter, double *memory, const double *y, size_t count,
        double *states, double *output
    )
    wlkf_progress wlkf_fixed_gain_filter_f32(
        const wlkf_fixed_gain_f32 *filter, float *memory, const float *y, size_t count,
        float *states, float *output
    )
    wlkf_progress wlkf_fixed_gains_filter_f64(
        const wlkf_fixed_gain_f64 *filter, int gains, double *memory, const double *y,
        size_t count, double *states, double *output
    )
    wlkf_progress wlkf_fixed_gains_filter_f32(
        const wlkf_fixed_gain_f32 *filter, int gains, float *memory, const float *y, size_t count,
        float *states, float *output
    )
    size_t WLKF_FIXED_GAIN_REALS(int p, int q)


cdef extern from "wlkf/smoother.h" nogil:
    ctypedef struct wlkf_smoother_f64
    ctypedef struct wlkf_smoother_f32
    wlkf_status wlkf_smoother_init_f64(
        wlkf_smoother_f64 **smoother, void *memory, size_t bytes,
        const wlkf_kalman_config_f64 *config, size_t lag
    )
    wlkf_status wlkf_smoother_init_f32(
        wlkf_smoother_f32 **smoother, void *memory, size_t bytes,
        const wlkf_kalman_config_f32 *config, size_t lag
    )
    wlkf_status wlkf_smoother_reset_f64(wlkf_smoother_f64 *smoother, const wlkf_normal_f64 *prior)
    wlkf_status wlkf_smoother_reset_f32(wlkf_smoother_f32 *smoother, const wlkf_normal_f32 *prior)
    wlkf_progress wlkf_smoother_filter_f64(
        wlkf_smoother_f64 *smoother, const double *y, size_t count,
        const wlkf_model_f64 *per_sample, const wlkf_outputs_f64 *out, size_t *written
    )
    wlkf_progress wlkf_smoother_filter_f32(
        wlkf_smoother_f32 *smoother, const float *y, size_t count, const wlkf_model_f32 *per_sample,
        const wlkf_outputs_f32 *out, size_t *written
    )
    size_t wlkf_smoother_flush_f64(wlkf_smoother_f64 *smoother, const wlkf_outputs_f64 *out)
    size_t wlkf_smoother_flush_f32(wlkf_smoother_f32 *smoother, const wlkf_outputs_f32 *out)
    size_t WLKF_SMOOTHER_BYTES_F64(int p, int q, size_t lag)
    size_t WLKF_SMOOTHER_BYTES_F32(int p, int q, size_t lag)


cdef extern from "wlkf/nonlinear.h" nogil:
    ctypedef struct wlkf_nonlinear_f64
    ctypedef struct wlkf_nonlinear_f32
    ctypedef int (*wlkf_function_f64)(
        const double *x, const double *input, double *out, void *context
    ) noexcept nogil
    ctypedef int (*wlkf_function_f32)(
        const float *x, const float *input, float *out, void *context
    ) noexcept nogil
    ctypedef enum wlkf_method:
        WLKF_EXTENDED
        WLKF_UNSCENTED
    ctypedef struct wlkf_nonlinear_config_f64:
        wlkf_kalman_config_f64 linear
        wlkf_function_f64 f, h
        wlkf_function_f64 f_jacobian, h_jacobian
        void *context
        size_t input_size
        int is_real
        const unsigned char *is_angle
        wlkf_method method
        double alpha, beta, kappa
        int is_strictly_linear
        int has_collinear_points
    ctypedef struct wlkf_nonlinear_config_f32:
        wlkf_kalman_config_f32 linear
        wlkf_function_f32 f, h
        wlkf_function_f32 f_jacobian, h_jacobian
        void *context
        size_t input_size
        int is_real
        const unsigned char *is_angle
        wlkf_method method
        float alpha, beta, kappa
        int is_strictly_linear
        int has_collinear_points
    wlkf_status wlkf_nonlinear_init_f64(
        wlkf_nonlinear_f64 **filter, void *memory, size_t bytes,
        const wlkf_nonlinear_config_f64 *config
    )
    wlkf_status wlkf_nonlinear_init_f32(
        wlkf_nonlinear_f32 **filter, void *memory, size_t bytes,
        const wlkf_nonlinear_config_f32 *config
    )
    wlkf_progress wlkf_nonlinear_filter_f64(
        wlkf_nonlinear_f64 *filter, const double *y, const double *inputs, size_t count,
        const wlkf_model_f64 *per_sample, const wlkf_outputs_f64 *out
    )
    wlkf_progress wlkf_nonlinear_filter_f32(
        wlkf_nonlinear_f32 *filter, const float *y, const float *inputs, size_t count,
        const wlkf_model_f32 *per_sample, const wlkf_outputs_f32 *out
    )
    wlkf_kalman_f64 *wlkf_nonlinear_core_f64(wlkf_nonlinear_f64 *filter)
    wlkf_kalman_f32 *wlkf_nonlinear_core_f32(wlkf_nonlinear_f32 *filter)
    size_t WLKF_NONLINEAR_BYTES_F64(int p, int q)
    size_t WLKF_NONLINEAR_BYTES_F32(int p, int q)


cdef extern from "wlkf/bearings.h" nogil:
    ctypedef struct wlkf_bearings_f64:
        int states, sensor_count
        const double *sensors
    ctypedef struct wlkf_bearings_f32:
        int states, sensor_count
        const float *sensors
    int wlkf_bearings_h_f64(const double *x, const double *input, double *out, void *context)
    int wlkf_bearings_h_f32(const float *x, const float *input, float *out, void *context)
    int wlkf_bearings_jacobian_f64(const double *x, const double *input, double *out, void *context)
    int wlkf_bearings_jacobian_f32(const float *x, const float *input, float *out, void *context)


cdef extern from "wlkf/grid.h" nogil:
    ctypedef struct wlkf_grid_f64
    ctypedef struct wlkf_grid_f32
    ctypedef struct wlkf_grid_outputs_f64:
        double *frequency
        double *unbalance
        double *positive
        double *negative
        unsigned char *live
    ctypedef struct wlkf_grid_outputs_f32:
        float *frequency
        float *unbalance
        float *positive
        float *negative
        unsigned char *live
    wlkf_status wlkf_grid_init_f64(
        wlkf_grid_f64 **grid, void *memory, size_t bytes, double sample_rate, double nominal,
        int is_strictly_linear
    )
    wlkf_status wlkf_grid_init_f32(
        wlkf_grid_f32 **grid, void *memory, size_t bytes, float sample_rate, float nominal,
        int is_strictly_linear
    )
    wlkf_progress wlkf_grid_filter_f64(
        wlkf_grid_f64 *grid, const double *v, int width, size_t count,
        const wlkf_grid_outputs_f64 *out
    )
    wlkf_progress wlkf_grid_filter_f32(
        wlkf_grid_f32 *grid, const float *v, int width, size_t count,
        const wlkf_grid_outputs_f32 *out
    )
    const size_t WLKF_GRID_BYTES_F64
    const size_t WLKF_GRID_BYTES_F32


cdef extern from "wlkf/adaptive.h" nogil:
    ctypedef struct wlkf_adaptive_f64
    ctypedef struct wlkf_adaptive_f32
    ctypedef enum wlkf_rule:
        WLKF_LMS
        WLKF_NORMALIZED_LMS
        WLKF_RLS
    ctypedef struct wlkf_adaptive_config_f64:
        wlkf_rule rule
        int taps
        int is_strictly_linear
        int horizon
        double step_size, regularization
        double forgetting, delta
    ctypedef struct wlkf_adaptive_config_f32:
        wlkf_rule rule
        int taps
        int is_strictly_linear
        int horizon
        float step_size, regularization
        float forgetting, delta
    ctypedef struct wlkf_adaptive_outputs_f64:
        double *output
        double *error
        double *forecast
        double *weights
        double *weights_conj
    ctypedef struct wlkf_adaptive_outputs_f32:
        float *output
        float *error
        float *forecast
        float *weights
        float *weights_conj
    wlkf_status wlkf_adaptive_init_f64(
        wlkf_adaptive_f64 **filter, void *memory, size_t bytes,
        const wlkf_adaptive_config_f64 *config
    )
    wlkf_status wlkf_adaptive_init_f32(
        wlkf_adaptive_f32 **filter, void *memory, size_t bytes,
        const wlkf_adaptive_config_f32 *config
    )
    void wlkf_adaptive_reset_f64(wlkf_adaptive_f64 *filter)
    void wlkf_adaptive_reset_f32(wlkf_adaptive_f32 *filter)
    wlkf_progress wlkf_adaptive_filter_f64(
        wlkf_adaptive_f64 *filter, const double *x, int has_regressors, const double *desired,
        size_t count, const wlkf_adaptive_outputs_f64 *out
    )
    wlkf_progress wlkf_adaptive_filter_f32(
        wlkf_adaptive_f32 *filter, const float *x, int has_regressors, const float *desired,
        size_t count, const wlkf_adaptive_outputs_f32 *out
    )
    wlkf_progress wlkf_adaptive_predict_f64(
        wlkf_adaptive_f64 *filter, const double *z, size_t count,
        const wlkf_adaptive_outputs_f64 *out
    )
    wlkf_progress wlkf_adaptive_predict_f32(
        wlkf_adaptive_f32 *filter, const float *z, size_t count,
        const wlkf_adaptive_outputs_f32 *out
    )
    void wlkf_adaptive_weights_f64(
        const wlkf_adaptive_f64 *filter, double *weights, double *weights_conj
    )
    void wlkf_adaptive_weights_f32(
        const wlkf_adaptive_f32 *filter, float *weights, float *weights_conj
    )
    void wlkf_adaptive_set_weights_f64(
        wlkf_adaptive_f64 *filter, const double *weights, const double *weights_conj
    )
    void wlkf_adaptive_set_weights_f32(
        wlkf_adaptive_f32 *filter, const float *weights, const float *weights_conj
    )
    size_t WLKF_ADAPTIVE_BYTES_F64(wlkf_rule rule, int taps, int horizon)
    size_t WLKF_ADAPTIVE_BYTES_F32(wlkf_rule rule, int taps, int horizon)


cdef extern from "wlkf/balancer.h" nogil:
    ctypedef struct wlkf_balancer_f64:
        double memory, count
        double mean[2]
        double variance
        double pseudo_variance[2]
    ctypedef struct wlkf_balancer_f32:
        float memory, count
        float mean[2]
        float variance
        float pseudo_variance[2]
    wlkf_progress wlkf_balancer_filter_f64(
        wlkf_balancer_f64 *balancer, const double *z, size_t count, double *output
    )
    wlkf_progress wlkf_balancer_filter_f32(
        wlkf_balancer_f32 *balancer, const float *z, size_t count, float *output
    )


cdef extern from "wlkf/diffusion.h" nogil:
    void wlkf_average_f64(
        double *mean, const double *estimates, const double *weights, int count, int own, int size
    )
    void wlkf_average_f32(
        float *mean, const float *estimates, const float *weights, int count, int own, int size
    )
