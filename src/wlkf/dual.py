"""The J isomorphism between complex, augmented and real forms, both ways.

A complex vector z has the augmented form [z; conj z] and a real dual, with ``augmented = J @ real``
(Dini and Mandic, "Class of Widely Linear Complex Kalman Filters", section II-C). The real dual is
``"interleaved"`` (re, im, re, im, ...), as NumPy stores it, or ``"stacked"`` with all real parts
first, as the paper writes it. Leading axes, such as time, pass through every function.

Examples
--------
>>> from wlkf import dual
>>> dual.map_to_real(1j)
array([[ 0., -1.],
       [ 1.,  0.]])
>>> dual.statistics_to_real(1, 0.5)
array([[0.75, 0.  ],
       [0.  , 0.25]])
"""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._support.arguments import as_count, as_numbers, check_choice, with_nan
from ._support.types import Array, ComplexArray, RealArray

__all__ = [
    "J",
    "from_augmented",
    "from_real",
    "map_from_real",
    "map_to_real",
    "statistics_from_real",
    "statistics_to_real",
    "to_augmented",
    "to_real",
]

Layout: TypeAlias = Literal["interleaved", "stacked"]


def J(size: int, layout: Layout = "interleaved") -> ComplexArray:
    """The matrix that takes a real dual to [z; conj z]. Its inverse is ``J.conj().T / 2``."""
    upper = from_real(np.eye(2 * as_count("size", size, 1)), layout).T
    return np.vstack([upper, upper.conj()])


def to_real(z: ArrayLike, layout: Layout = "interleaved") -> RealArray:
    """Complex vectors (..., n) as real ones (..., 2n)."""
    values = np.atleast_1d(with_nan(as_numbers("z", z)))
    re, im = _halves(values.shape[-1], layout)
    real = np.empty((*values.shape[:-1], 2 * values.shape[-1]))
    real[..., re], real[..., im] = values.real, values.imag
    return real


def from_real(x: ArrayLike, layout: Layout = "interleaved") -> ComplexArray:
    """Real vectors (..., 2n) as complex ones (..., n)."""
    values = _even("x", x, axes=1, is_real=True)
    re, im = _halves(values.shape[-1] // 2, layout)
    return _complex(values[..., re], values[..., im])


def map_to_real(M: ArrayLike, N: ArrayLike = 0, layout: Layout = "interleaved") -> RealArray:
    """The real matrix of the map z → M z + N conj(z)."""
    direct, conjugate = _pair(M, N)
    rows, columns = direct.shape[-2:]
    (top, bottom), (left, right) = _halves(rows, layout), _halves(columns, layout)
    real = np.empty((*direct.shape[:-2], 2 * rows, 2 * columns))
    real[..., top, left] = direct.real + conjugate.real
    real[..., top, right] = conjugate.imag - direct.imag
    real[..., bottom, left] = direct.imag + conjugate.imag
    real[..., bottom, right] = direct.real - conjugate.real
    return real


def map_from_real(
    matrix: ArrayLike, layout: Layout = "interleaved"
) -> tuple[ComplexArray, ComplexArray]:
    """The pair (M, N) of a real matrix."""
    M, N = statistics_from_real(matrix, layout)
    return M / 2, N / 2


def statistics_to_real(
    cov: ArrayLike, pseudo_cov: ArrayLike = 0, layout: Layout = "interleaved"
) -> RealArray:
    """The real covariance of a vector with E z zᴴ = `cov` and E z zᵀ = `pseudo_cov`."""
    return map_to_real(cov, pseudo_cov, layout) / 2


def statistics_from_real(
    matrix: ArrayLike, layout: Layout = "interleaved"
) -> tuple[ComplexArray, ComplexArray]:
    """The covariance and the pseudo-covariance of a real covariance."""
    real = _even("matrix", matrix, axes=2, is_real=True)
    top, bottom = _halves(real.shape[-2] // 2, layout)
    left, right = _halves(real.shape[-1] // 2, layout)
    a, b = real[..., top, left], real[..., top, right]
    c, d = real[..., bottom, left], real[..., bottom, right]
    return _complex(a + d, c - b), _complex(a - d, c + b)


def to_augmented(M: ArrayLike, N: ArrayLike = 0) -> ComplexArray:
    """[[M, N], [conj N, conj M]], for a map or for statistics."""
    direct, conjugate = _pair(M, N)
    return np.block([[direct, conjugate], [conjugate.conj(), direct.conj()]])


def from_augmented(matrix: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    """The pair (M, N) of an augmented matrix. Any other matrix is refused."""
    full = _even("matrix", matrix, axes=2, is_real=False)
    rows, columns = full.shape[-2] // 2, full.shape[-1] // 2
    M, N = full[..., :rows, :columns].copy(), full[..., :rows, columns:].copy()
    tolerance = 1e-5 if np.asarray(matrix).dtype.char in "efF" else 1e-10
    if (abs(to_augmented(M, N) - full) > tolerance * abs(full).max(initial=0)).any():
        raise ValueError("matrix is not of the augmented form [[M, N], [conj N, conj M]]")
    return M, N


def _halves(size: int, layout: Layout) -> tuple[slice, slice]:
    check_choice("layout", layout, ("interleaved", "stacked"))
    if layout == "stacked":
        return slice(None, size), slice(size, None)
    return slice(0, None, 2), slice(1, None, 2)


def _complex(re: Array, im: Array) -> ComplexArray:
    z = np.empty(re.shape, np.complex128)
    z.real, z.imag = re, im
    return z


def _even(name: str, value: ArrayLike, axes: int, is_real: bool) -> Array:
    array = as_numbers(name, value)
    if array.ndim < axes or any(size % 2 for size in array.shape[-axes:]):
        expected = "(..., 2n)" if axes == 1 else "(..., 2m, 2n)"
        raise ValueError(f"{name} must have shape {expected}; got {array.shape}")
    if is_real and array.dtype.kind == "c" and array.imag.any():
        raise TypeError(f"{name} must be real, but has imaginary parts")
    return with_nan(array.real, np.float64) if is_real else with_nan(array)


def _pair(M: ArrayLike, N: ArrayLike) -> tuple[Array, Array]:
    """Two matrices of one shape. A scalar is that multiple of the identity."""
    given = [with_nan(as_numbers(name, value)) for name, value in (("M", M), ("N", N))]
    shape = max((array.shape for array in given), key=len)[-2:] or (1, 1)
    if len(shape) == 1 or any(array.ndim and array.shape[-2:] != shape for array in given):
        raise ValueError(
            f"expected two matrices of one shape, or scalars; got {given[0].shape} and "
            f"{given[1].shape}"
        )
    if shape[0] != shape[1] and any(array.ndim == 0 and array != 0 for array in given):
        raise ValueError(f"a scalar is a multiple of the identity, and cannot have shape {shape}")
    direct, conjugate = np.broadcast_arrays(
        *(array if array.ndim else array * np.eye(shape[0], shape[1]) for array in given)
    )
    return direct, conjugate
