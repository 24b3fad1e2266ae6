// The peer: a Kalman filter on the real dual in fixed-size Eigen, built once for each size.
// STATES and OBSERVATIONS are the complex sizes.
#include <Eigen/Dense>
#include <cstddef>

namespace
{

constexpr int N = 2 * STATES, M = 2 * OBSERVATIONS;

template <int Rows, int Columns> using Matrix = Eigen::Matrix<double, Rows, Columns>;
template <int Rows, int Columns>
using Given = Eigen::Map<const Eigen::Matrix<double, Rows, Columns, Eigen::RowMajor>>;

// Coefficient-wise products win at small sizes, and the blocked kernel at large ones.
template <class A, class B> inline auto times(const A &a, const B &b)
{
    if constexpr (LAZY)
        return a.lazyProduct(b);
    else
        return a * b;
}

template <bool per_sample>
void run(const double *F_, const double *H_, const double *Q_, const double *R_,
         const double *H_complex, const double *y, std::size_t count, double *states)
{
    const Matrix<N, N> F = Given<N, N>(F_), Ft = F.transpose(), Q = Given<N, N>(Q_);
    const Matrix<M, M> R = Given<M, M>(R_);
    Matrix<N, M> Ht = Given<M, N>(H_).transpose(), PHt, K;
    Matrix<N, N> P = 0.5 * Matrix<N, N>::Identity(), work;
    Matrix<N, 1> x = Matrix<N, 1>::Zero(), predicted;
    Matrix<M, M> S;
    Matrix<M, 1> innovation;

    for (std::size_t t = 0; t < count; t++) {
        if constexpr (per_sample)
            for (int i = 0; i < M; i += 2)
                for (int j = 0; j < N; j += 2, H_complex += 2) {
                    Ht(j, i) = Ht(j + 1, i + 1) = H_complex[0];
                    Ht(j, i + 1) = H_complex[1];
                    Ht(j + 1, i) = -H_complex[1];
                }
        predicted.noalias() = F.lazyProduct(x);
        work.noalias() = times(F, P);
        P = Q;
        P.noalias() += times(work, Ft);
        PHt.noalias() = times(P, Ht);
        S = R;
        S.noalias() += times(Ht.transpose(), PHt);
        if constexpr (M <= 4) {
            const Matrix<M, M> inverse = S.inverse();
            K.noalias() = times(PHt, inverse);
        } else {
            const Matrix<M, M> inverse = S.llt().solve(Matrix<M, M>::Identity());
            K.noalias() = times(PHt, inverse);
        }
        innovation = Eigen::Map<const Matrix<M, 1>>(y + t * M);
        innovation.noalias() -= Ht.transpose().lazyProduct(predicted);
        x.noalias() = predicted + K.lazyProduct(innovation);
        work = P;
        work.noalias() -= times(K, PHt.transpose());
        P = 0.5 * (work + work.transpose());
        Eigen::Map<Matrix<N, 1>>(states + t * N) = x;
    }
}

} // namespace

extern "C" void filter(const double *F, const double *H, const double *Q, const double *R,
                       const double *H_complex, const double *y, std::size_t count, double *states)
{
    (H_complex ? run<true> : run<false>)(F, H, Q, R, H_complex, y, count, states);
}
