/* Template: checking and factoring covariances that may be singular. */

/* How far rounding may have taken a covariance from a valid one, relative to its variances. */
#define WLKF_STATISTICS_TOLERANCE PICK(1e-10, 1e-5f)

/* Checks complex statistics of `size` entries. `work` holds a square of 2 * size. */
WLKF_OUTLINE wlkf_status MAT(check_statistics)(const REAL *cov, const REAL *pseudo_cov, int size,
                                               REAL tolerance, REAL *work)
{
    const int n = 2 * size, stride = WLKF_STRIDE(n);
    REAL largest = 0;
    if (!MAT(all_finite)(cov, n * size) || (pseudo_cov && !MAT(all_finite)(pseudo_cov, n * size)))
        return WLKF_NOT_FINITE;
    if (size == 1 && cov[1] == 0 &&
        (pseudo_cov ? SIMD(abs)(pseudo_cov[0]) + SIMD(abs)(pseudo_cov[1]) : 0) <= cov[0])
        return WLKF_OK;
    for (int i = 0; i < size; i++)
        largest = WLKF_LARGER(largest, SIMD(abs)(cov[i * (n + 2)]));

    /* Beside the largest variance, anything this small is rounding. */
    const REAL least = 4 * WLKF_EPSILON * largest;
    for (int i = 0; i < size; i++)
        for (int j = 0; j <= i; j++) {
            const int ij = i * n + 2 * j, ji = j * n + 2 * i;
            const REAL slack = tolerance * PICK(sqrt, sqrtf)(SIMD(abs)(cov[i * (n + 2)])) *
                                   PICK(sqrt, sqrtf)(SIMD(abs)(cov[j * (n + 2)])) +
                               least;
            if (SIMD(abs)(cov[ij] - cov[ji]) + SIMD(abs)(cov[ij + 1] + cov[ji + 1]) > slack)
                return WLKF_NOT_HERMITIAN;
            if (pseudo_cov && SIMD(abs)(pseudo_cov[ij] - pseudo_cov[ji]) +
                                      SIMD(abs)(pseudo_cov[ij + 1] - pseudo_cov[ji + 1]) >
                                  slack)
                return WLKF_NOT_SYMMETRIC;
        }

    /* With the slack on its diagonal, a valid dual is definite and eliminates without pivoting. */
    MAT(statistics_to_dual)(work, cov, pseudo_cov, n);
    for (int i = 0; i < n; i++)
        work[i * (stride + 1)] += tolerance * SIMD(abs)(cov[i / 2 * (n + 2)]) + least;
    for (int k = 0; k < n; k++) {
        const REAL *row = work + k * stride;
        if (!(row[k] >= 0))
            return WLKF_NOT_SEMIDEFINITE;
        for (int i = k + 1; i < n; i++) {
            if (row[i] == 0)
                continue;
            if (row[k] == 0)
                return WLKF_NOT_SEMIDEFINITE;
            MAT(add_scaled)(work + i * stride, -row[i] / row[k], row, work + i * stride, n);
        }
    }
    return WLKF_OK;
}

/* The place in order[first..count) of the next pivot, or -1 if only rounding is left. It is the
 * largest among those that keep most of their own scale, which reveals the rank in any units. */
static inline int MAT(choose_pivot)(const REAL *A, int stride, const REAL *scales, const int *order,
                                    int first, int count)
{
    REAL best_share = 0, largest = 0;
    int chosen = -1;
    for (int k = first; k < count; k++) {
        const int i = order[k];
        if (scales[i] > 0 && A[i * (stride + 1)] > best_share * scales[i])
            best_share = A[i * (stride + 1)] / scales[i];
    }
    const REAL rounding = (REAL)(4 + count) * WLKF_EPSILON;
    const REAL least_share = WLKF_LARGER(best_share / 16, rounding);
    for (int k = first; k < count; k++) {
        const REAL left = A[order[k] * (stride + 1)];
        if (left > largest && left > least_share * scales[order[k]])
            largest = left, chosen = k;
    }
    return chosen;
}

/* Factors the rows and columns order[0..count) of A in place, as the sum of
 * weights[i] A[i]' A[i], and returns the rank. `order` comes back in the order of elimination: a
 * row has 1 in its own column and 0 in those before it. If A came from complex statistics
 * (`from_complex`), its rounding is relative to the complex variances. */
WLKF_OUTLINE int MAT(factor)(REAL *A, REAL *weights, int *order, int count, int n, int from_complex)
{
    const int stride = WLKF_STRIDE(n);
    int rank = 0;
    for (int k = 0; k < count; k++) {
        const int i = order[k];
        weights[i] = A[i * (stride + 1)] + (from_complex ? A[(i ^ 1) * (stride + 1)] : 0);
    }
    for (; rank < count; rank++) {
        const int place = MAT(choose_pivot)(A, stride, weights, order, rank, count);
        if (place < 0)
            break;
        const int pivot = order[place];
        REAL *row = A + pivot * stride;
        order[place] = order[rank], order[rank] = pivot;
        weights[pivot] = row[pivot];
        WLKF_ACROSS(i, n)
            SIMD(store)(row + i, SIMD(div)(SIMD(load)(row + i), SIMD(splat)(weights[pivot])));
        for (int k = rank + 1; k < count; k++) {
            REAL *other = A + order[k] * stride;
            if (other[pivot] != 0)
                MAT(add_scaled)(other, -other[pivot], row, other, n);
        }
    }
    for (int k = rank; k < count; k++) {
        MAT(clear)(A + order[k] * stride, stride);
        A[order[k] * (stride + 1)] = 1;
        weights[order[k]] = 0;
    }
    return rank;
}

/* The same for the whole matrix. */
static inline int MAT(factor_whole)(REAL *A, REAL *weights, int *order, int n, int from_complex)
{
    for (int i = 0; i < n; i++)
        order[i] = i;
    return MAT(factor)(A, weights, order, n, n, from_complex);
}

/* A = sum of weights[k] rows[k]' rows[k]. `work` holds a square. */
static inline void MAT(unfactor)(REAL *A, const REAL *rows, const REAL *weights, REAL *work, int n)
{
    MAT(clear)(A, WLKF_SQUARE(n));
    MAT(add_squares)(A, rows, weights, work, n);
    MAT(mirror)(A, n);
}
