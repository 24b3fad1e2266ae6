/* The short macros that templates use. PICK(for_double, for_float) gives them their precision.
 *
 * A function's macro names its object: KF(step) is wlkf_kalman_step_f64 or wlkf_kalman_step_f32.
 * NL is the nonlinear filter, MAT rows and matrices, MAT2 those of 2x2, COV and UD the covariance
 * form and the factored one, STEADY the steady state and FIXED a given gain. EQ is the equaliser,
 * LOOP the filter on a carrier's phase, PMU the synchrophasor estimator, and Z a complex scalar of
 * the type CPX. */
#undef REAL
#define REAL PICK(double, float)
#undef CPX
#define CPX TYPE(complex)
#undef Z
#define Z(name) NAME(complex_##name)
#undef VEC
#define VEC TYPE(vec)
#undef LANES
#define LANES PICK(WLKF_DOUBLE_LANES, WLKF_FLOAT_LANES)
#undef NAME
#define NAME(name) PICK(wlkf_##name##_f64, wlkf_##name##_f32)
#undef TYPE
#define TYPE(name) PICK(wlkf_##name##_f64, wlkf_##name##_f32)
#undef SIMD
#define SIMD(name) NAME(simd_##name)
#undef MAT
#define MAT(name) NAME(mat_##name)
#undef MAT2
#define MAT2(name) NAME(mat2_##name)
#undef NOISE
#define NOISE(name) NAME(noise_##name)
#undef COV
#define COV(name) NAME(cov_##name)
#undef UD
#define UD(name) NAME(ud_##name)
#undef KF
#define KF(name) NAME(kalman_##name)
#undef GATE
#define GATE(name) NAME(gate_##name)
#undef STEADY
#define STEADY(name) NAME(steady_##name)
#undef FIXED
#define FIXED(name) NAME(fixed_##name)
#undef SMOOTHER
#define SMOOTHER(name) NAME(smoother_##name)
#undef NL
#define NL(name) NAME(nonlinear_##name)
#undef ADAPTIVE
#define ADAPTIVE(name) NAME(adaptive_##name)
#undef GRID
#define GRID(name) NAME(grid_##name)
#undef LOOP
#define LOOP(name) NAME(loop_##name)
#undef CARRIER
#define CARRIER(name) NAME(carrier_##name)
#undef BALANCER
#define BALANCER(name) NAME(fir_balancer_##name)
#undef EQ
#define EQ(name) NAME(equalizer_##name)
#undef PMU
#define PMU(name) NAME(synchrophasor_##name)
#undef IMM
#define IMM(name) NAME(interacting_##name)
