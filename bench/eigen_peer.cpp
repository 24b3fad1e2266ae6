// The peer: a Kalman filter on the real dual in fixed-size Eigen, built once for each size.
// STATES and OBSERVATIONS are the complex sizes. With AUGMENTED it is the complex form instead.
#include <Eigen/Dense>
#include <complex>
#include <cstddef>
#include <cstring>

namespace
{

constexpr int N = 2 * STATES, M = 2 * OBSERVATIONS;

#ifdef AUGMENTED
using Scalar = std::complex<double>;
#else
using Scalar = double;
#endif

template <int Rows, int Columns> using Matrix = Eigen::Matrix<Scalar, Rows, Columns>;
template <int Rows, int Columns>
using Given = Eigen::Map<const Eigen::Matrix<Scalar, Rows, Columns, Eigen::RowMajor>>;

#ifdef AUGMENTED
constexpr double PRIOR = 1;

inline void load_H(const double *H, Matrix<N, M> &Ht)
{
    for (int i = 0; i < OBSERVATIONS; i++)
        for (int j = 0; j < STATES; j++, H += 2) {
            Ht(j, i) = {H[0], -H[1]};
            Ht(STATES + j, OBSERVATIONS + i) = {H[0], H[1]};
        }
}

inline void load_y(const double *y, Matrix<M, 1> &into)
{
    const Eigen::Map<const Matrix<OBSERVATIONS, 1>> sample(reinterpret_cast<const Scalar *>(y));
    into << sample, sample.conjugate();
}
#else
constexpr double PRIOR = 0.5;

inline void load_H(const double *H, Matrix<N, M> &Ht)
{
    for (int i = 0; i < M; i += 2)
        for (int j = 0; j < N; j += 2, H += 2) {
            Ht(j, i) = Ht(j + 1, i + 1) = H[0];
            Ht(j, i + 1) = H[1];
            Ht(j + 1, i) = -H[1];
        }
}

inline void load_y(const double *y, Matrix<M, 1> &into)
{
    into = Eigen::Map<const Matrix<M, 1>>(y);
}
#endif

// Coefficient-wise products win at small sizes, and the blocked kernel at large ones.
template <class A, class B> inline auto times(const A &a, const B &b)
{
    if constexpr (LAZY)
        return a.lazyProduct(b);
    else
        return a * b;
}

template <bool per_sample>
void run(const Scalar *F_, const Scalar *H_, const Scalar *Q_, const Scalar *R_,
         const double *H_complex, const double *y, std::size_t count, double *states)
{
    const Matrix<N, N> F = Given<N, N>(F_), Ft = F.adjoint(), Q = Given<N, N>(Q_);
    const Matrix<M, M> R = Given<M, M>(R_);
    Matrix<N, M> Ht = Given<M, N>(H_).adjoint(), PHt, K;
    Matrix<N, N> P = PRIOR * Matrix<N, N>::Identity(), work;
    Matrix<N, 1> x = Matrix<N, 1>::Zero(), predicted;
    Matrix<M, M> S;
    Matrix<M, 1> innovation;

    for (std::size_t t = 0; t < count; t++) {
        if constexpr (per_sample)
            load_H(H_complex + t * OBSERVATIONS * N, Ht);
        predicted.noalias() = F.lazyProduct(x);
        work.noalias() = times(F, P);
        P = Q;
        P.noalias() += times(work, Ft);
        PHt.noalias() = times(P, Ht);
        S = R;
        S.noalias() += times(Ht.adjoint(), PHt);
        if constexpr (M <= 4) {
            const Matrix<M, M> inverse = S.inverse();
            K.noalias() = times(PHt, inverse);
        } else {
            const Matrix<M, M> inverse = S.llt().solve(Matrix<M, M>::Identity());
            K.noalias() = times(PHt, inverse);
        }
        load_y(y + t * M, innovation);
        innovation.noalias() -= Ht.adjoint().lazyProduct(predicted);
        x.noalias() = predicted + K.lazyProduct(innovation);
        work = P;
        work.noalias() -= times(K, PHt.adjoint());
        P = 0.5 * (work + work.adjoint());
        std::memcpy(states + t * N, x.data(), N * sizeof(double));
    }
}

} // namespace

extern "C" void filter(const Scalar *F, const Scalar *H, const Scalar *Q, const Scalar *R,
                       const double *H_complex, const double *y, std::size_t count, double *states)
{
    (H_complex ? run<true> : run<false>)(F, H, Q, R, H_complex, y, count, states);
}
