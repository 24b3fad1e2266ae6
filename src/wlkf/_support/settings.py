"""A constructor's arguments as attributes: each reads back, and no assignment is ignored."""

import difflib
import functools
import inspect
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

# What one might assign to a filter out of habit from other libraries, in the hope of an effect.
_HABITS = """
F H Q R F_conj H_conj Q_pseudo R_pseudo state_offset S B K P x w mu state mean cov pseudo_cov gain
model prior gate step_size forgetting weights weights_conj transition_matrices observation_matrices
transition_covariance observation_covariance initial_state_mean initial_state_covariance
"""


class Setting:
    """The constructor's argument of this name."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, owner: "HasSettings | None", kind: type | None = None) -> Any:
        return self if owner is None else owner._settings[self._name]


class HasSettings:
    """Once `_settings` is there, a setting can be assigned only through a property of its own."""

    _settings: dict[str, Any]
    _IS_OURS: ClassVar[bool]

    def __init_subclass__(cls, settings: Iterable[str] = ()) -> None:
        super().__init_subclass__()
        cls._IS_OURS = cls.__module__.startswith("wlkf.")
        parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
        for name in [*settings, *(p.name for p in parameters if p.kind != p.VAR_KEYWORD)]:
            if cls._IS_OURS and not hasattr(cls, name):
                setattr(cls, name, Setting(name))

    @functools.cached_property
    def settings(self) -> Mapping[str, Any]:
        """The constructor's arguments by name, read-only."""
        return MappingProxyType(self._settings)

    def __setattr__(self, name: str, value: object) -> None:
        if name[0] != "_" and "_settings" in vars(self) and name not in vars(self):
            self._check_assignment(name, value)
        super().__setattr__(name, value)

    def _check_assignment(self, name: str, value: object) -> None:
        kind = type(self).__name__
        if getattr(getattr(type(self), name, None), "fset", None):
            return
        own = self._settings.get(name, value)
        # A subclass may keep the arguments that it passes on, and whatever else.
        if not self._IS_OURS and (
            not isinstance(own, float | int | str) or own is value or own == value
        ):
            return
        if name in self._settings:
            raise AttributeError(f"{name} cannot be changed; make a new {kind}")
        if close := difflib.get_close_matches(name, self._settings, 1, 0.85):
            raise AttributeError(f"a {kind} has no setting {name!r}; did you mean {close[0]!r}?")
        if name in _HABITS.split():
            raise AttributeError(
                f"assigning {name} would do nothing to a {kind}; make a new one, or pass a matrix "
                "per sample"
            )

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
