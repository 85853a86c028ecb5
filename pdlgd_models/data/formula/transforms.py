"""The names a formula can call without importing them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy.builtins

from ..._errors import PDLGDError
from .parsing import MOST_COLUMNS
from .period_terms import PeriodColumns

_HIGHEST_DEGREE = 20


@dataclass(frozen=True)
class Categories:
    """What ``C(...)`` returns. Unlike patsy's own, it is coded without a loop over the rows."""

    data: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None


class _Standardize:
    """patsy's `standardize`, without its loop over the rows."""

    def memorize_chunk(
        self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> None:
        values = np.asarray(x, dtype=float)
        self.mean = values.mean(axis=0) if center else 0.0
        self.sd = values.std(axis=0, ddof=ddof) if rescale else 1.0

    def memorize_finish(self) -> None:
        """One chunk held all the rows."""

    def transform(self, x: Any, *_: Any, **__: Any) -> Any:
        return (np.asarray(x, dtype=float) - self.mean) / self.sd


class _Center(_Standardize):
    def memorize_chunk(self, x: Any, *_: Any, **__: Any) -> None:
        super().memorize_chunk(x, rescale=False)


_PATSY_NAMES = ("I", "bs", "cr", "cc", "te")
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
FORMULA_NAMES: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in _PATSY_NAMES + _CONTRASTS},
    "C": Categories,
    "center": patsy.stateful_transform(_Center),
    "standardize": patsy.stateful_transform(_Standardize),
    "scale": patsy.stateful_transform(_Standardize),
    "np": np,
    **{function.__name__: function for function in (abs, bool, float, int, round, str)},
}


class Memory:
    """Runs one expression's stateful transforms, such as center() or a spline.

    When `learning`, each call appends what it learnt from the rows to `states`. Otherwise the calls
    take those states back, in the same order. A transform of `macro` columns learns from one row of
    each period.
    """

    def __init__(
        self, states: list[dict[str, Any]], *, learning: bool, macro: PeriodColumns | None = None
    ) -> None:
        self._states, self._learning, self._macro, self._calls = states, learning, macro, 0

    def bind(self, value: Any) -> Any:
        """Return a stateful transform wrapped to use this memory, and anything else as it is."""
        kind: Callable[[], Any] | None = getattr(value, "__patsy_stateful_transform__", None)
        if kind is None:
            return value

        def call(*arguments: Any, **options: Any) -> Any:
            transform = kind()
            _check_width(kind, arguments, options)
            if self._learning:
                rows = arguments if self._macro is None else map(self._macro.once, arguments)
                transform.memorize_chunk(*rows, **options)
                transform.memorize_finish()
                self._states.append(dict(vars(transform)))
            else:
                vars(transform).update(self._states[self._calls])
            self._calls += 1
            return transform.transform(*arguments, **options)

        return call


def _check_width(kind: Any, arguments: Sequence[Any], options: dict[str, Any]) -> None:
    """Refuse a spline of too many columns before it is built."""
    sizes = [x for x in (*arguments[1:4], options.get("df")) if isinstance(x, int | np.integer)]
    if kind is patsy.builtins.te.__patsy_stateful_transform__:
        sizes.append(math.prod(math.prod(np.shape(part)[1:]) for part in arguments))
    if max(sizes, default=0) > MOST_COLUMNS or options.get("degree", 0) > _HIGHEST_DEGREE:
        raise PDLGDError(f"it would make more than {MOST_COLUMNS:,} columns, or is too steep.")


def is_state(state: dict[str, Any]) -> bool:
    """Return whether a saved transform is plain data, of a size that a fit could have learnt."""
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    return (
        all(x is None or isinstance(x, str | int | float | np.ndarray) for x in state.values())
        and {key for key, x in state.items() if isinstance(x, str)} <= {"_name", "_constraints"}
        and all(max(x.shape, default=0) <= 2 * MOST_COLUMNS for x in arrays.values())
        and all(x.ndim <= 1 + (key == "_constraints") for key, x in arrays.items())
        and state.get("_degree", 0) in range(_HIGHEST_DEGREE + 1)
    )
