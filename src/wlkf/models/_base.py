"""The arrays that models in discrete and in continuous time are both made of."""

from typing import ClassVar, Self

from numpy.typing import ArrayLike

from .._core import MODEL_ARRAYS
from .._support.immutable import Immutable
from .._support.types import ComplexArray
from . import _matrices


class ModelArrays(Immutable):
    _FIELDS: ClassVar[tuple[str, ...]] = tuple(MODEL_ARRAYS)
    F: ComplexArray
    H: ComplexArray
    Q: ComplexArray
    R: ComplexArray
    F_conj: ComplexArray
    H_conj: ComplexArray
    Q_pseudo: ComplexArray
    R_pseudo: ComplexArray
    state_offset: ComplexArray

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        F_conj: ArrayLike = 0,
        H_conj: ArrayLike = 0,
        Q_pseudo: ArrayLike = 0,
        R_pseudo: ArrayLike = 0,
        state_offset: ArrayLike = 0,
    ) -> None:
        values = (F, H, Q, R, F_conj, H_conj, Q_pseudo, R_pseudo, state_offset)
        self.__setstate__(_matrices.checked(dict(zip(MODEL_ARRAYS, values, strict=True))))

    @property
    def n_states(self) -> int:
        """The number of complex states, p."""
        return len(self.F)

    @property
    def n_observations(self) -> int:
        """The number of complex observations, q."""
        return len(self.H)

    def replace(self, **changes: ArrayLike) -> Self:
        """A model with some arguments changed, as in ``model.replace(R=2)``."""
        for name in changes:
            _matrices.check_name(name, self._FIELDS)
        return type(self)(**(self._all_arrays() | changes))

    def __repr__(self) -> str:
        return self._describe(list(_matrices.for_core(self._all_arrays())))
