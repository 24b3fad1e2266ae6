/* A plain dense Kalman filter on the real dual, with CMSIS-DSP's matrix functions. model.h has the
 * sizes N and M, and F, H, Q and R with the transposes Ft and Ht. */
#include "arm_math.h"
#include "model.h"

#define MATRIX(name, rows, columns)                                                                \
    static float name##_data[rows * columns];                                                      \
    static arm_matrix_instance_f32 name = {rows, columns, name##_data}
#define CONSTANT(name, rows, columns)                                                              \
    static const arm_matrix_instance_f32 name = {rows, columns, (float *)name##_data}

CONSTANT(F, N, N);
CONSTANT(Ft, N, N);
CONSTANT(Q, N, N);
CONSTANT(H, M, N);
CONSTANT(Ht, N, M);
CONSTANT(R, M, M);
MATRIX(P, N, N);
MATRIX(work, N, N);
MATRIX(PHt, N, M);
MATRIX(HP, M, N);
MATRIX(K, N, M);
MATRIX(S, M, M);
MATRIX(S_inverse, M, M);
static float x[N];

void start(void)
{
    for (int i = 0; i < N; i++)
        P_data[i * N + i] = 0.5f;
}

int step(const float *y, size_t count, float *states, float *output)
{
    for (; count > 0; count--, y += M, states += N, output += M) {
        float predicted[N], e[M];
        arm_mat_vec_mult_f32(&F, x, predicted);
        arm_mat_mult_f32(&F, &P, &work);
        arm_mat_mult_f32(&work, &Ft, &P);
        arm_mat_add_f32(&P, &Q, &P);

        arm_mat_mult_f32(&P, &Ht, &PHt);
        arm_mat_mult_f32(&H, &PHt, &S);
        arm_mat_add_f32(&S, &R, &S);
        if (arm_mat_inverse_f32(&S, &S_inverse) != ARM_MATH_SUCCESS)
            return 1;
        arm_mat_mult_f32(&PHt, &S_inverse, &K);
        arm_mat_trans_f32(&PHt, &HP);
        arm_mat_mult_f32(&K, &HP, &work);
        arm_mat_sub_f32(&P, &work, &P);

        arm_mat_vec_mult_f32(&H, predicted, e);
        for (int i = 0; i < M; i++)
            e[i] = y[i] - e[i];
        arm_mat_vec_mult_f32(&K, e, x);
        for (int i = 0; i < N; i++)
            states[i] = x[i] += predicted[i];
        arm_mat_vec_mult_f32(&H, x, output);
    }
    return 0;
}
