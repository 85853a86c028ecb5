"""Simulated outcomes written into a table, so that the fit's formula reads them back."""

import ast
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, warn
from ...data.columns import column, has_column, match_name
from ...data.formula.terms import Formula
from ...data.formula.transforms import Memory
from ...numerics import Array

_FARTHEST = np.float64(1e18).view(np.int64)
_MOST_CANDIDATES = 50


def with_response(
    data: pd.DataFrame,
    name: str,
    formula: Formula | None,
    values: Array,
    covariates: Collection[str],
    shared: Collection[str] = (),
) -> pd.DataFrame:
    """Return `data` with `values` as the column `name`. If that is a term, the column behind it
    changes to match.

    NaN is an LGD that does not exist. It blanks that column, unless the column is `shared` with the
    default flag.
    """
    result = assigned(data, {name: values})
    if formula is None or name in formula.columns:
        return result
    sources = sorted(formula.columns_of(name), key=lambda one: (name.count(one), name.find(one)))
    source, known = next((one for one in sources if one not in covariates), None), ~np.isnan(values)
    try:
        cells = None if source is None else _solved(data[known], formula, source, values[known])
    except (PDLGDError, TypeError, ValueError):
        cells = None
    if source is not None and cells is not None:
        spread = pd.Series(cells, index=np.flatnonzero(known)).reindex(range(len(data)))
        if source in shared:
            spread = spread.where(known, column(data, source).to_numpy())
        return assigned(result, {source: spread.to_numpy()})
    if all(has_column(data, source) for source in sources):
        warn(
            f"The simulated values are in the column {name!r}, but the columns that this term is "
            "computed from still hold the old ones. To refit, make the response a plain column."
        )
    return result


def assigned(data: pd.DataFrame, columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Return `data` with these values by position, under the table's own spelling of each name."""
    result = data.copy() if columns else data
    for name, values in columns.items():
        found = match_name(name, data.columns)
        result[name if found is None else found] = getattr(values, "array", values)
    return result


def _solved(data: pd.DataFrame, formula: Formula, source: str, wanted: Array) -> Array | None:
    """Return cells of `source` at which the response is `wanted`, or None if none are found."""
    code, every = formula.response, np.ones(len(data), dtype=bool)
    inputs = formula.inputs(assigned(data, {source: every}), every, code)

    def response(cells: Any) -> Array:
        trial = inputs | {source: pd.Series(cells, index=data.index)}
        return np.asarray(formula.evaluate(code, trial, Memory([], learning=True)), dtype=float)

    if wanted.dtype.kind == "i" and wanted.max(initial=0) <= 1:
        seen = column(data, source).dropna().unique() if has_column(data, source) else []
        cells = _by_trial(response, [*_candidates(code, seen)], wanted)
    else:
        cells = _by_bisection(response, wanted)
    found = response(cells)
    ends = ((found <= 0) == (wanted <= 0)) & ((found >= 1) == (wanted >= 1))
    exact = wanted.dtype.kind != "i" or (found == wanted).all()
    return cells if exact and ends.all() and np.allclose(found, wanted, 1e-9, 1e-12) else None


def _candidates(code: str, seen: Any) -> Iterator[Any]:
    """Yield values that a flag's column may take: its own, and those around the
    term's constants.
    """
    yield from seen[:_MOST_CANDIDATES]
    nodes = ast.walk(ast.parse(code, mode="eval"))
    for constant in (node.value for node in nodes if isinstance(node, ast.Constant)):
        if isinstance(constant, str):
            yield from (constant, f"not {constant}")
        elif isinstance(constant, int | float):
            yield from (constant, constant + 1, constant - 1)
    yield from (0, 1)


def _by_trial(response: Callable[[Any], Array], candidates: list[Any], wanted: Array) -> Array:
    """Return for each row the first candidate that gives the wanted flag."""
    choice = np.full(len(wanted), -1)
    for place, candidate in enumerate(candidates):
        if (choice >= 0).all():
            break
        try:
            choice[(choice < 0) & (response(candidate) == wanted)] = place
        except (PDLGDError, ValueError):  # text, where the term wants a number
            continue
    used, choice = np.unique(choice, return_inverse=True)
    return pd.Series([candidates[place] for place in used]).to_numpy()[choice]


def _by_bisection(response: Callable[[Any], Array], wanted: Array) -> Array:
    """Invert a monotone term. Floats are bisected in their own order, so that 0 and 1 are exact."""

    def as_float(rank: Array) -> Array:
        return np.copysign(np.abs(rank).view(np.float64), rank)

    low, high = np.full(len(wanted), -_FARTHEST), np.full(len(wanted), _FARTHEST)
    rising = response(as_float(high)) > response(as_float(low))
    low, high = np.where(rising, low, high), np.where(rising, high, low)
    for _ in range(64):
        middle = low // 2 + high // 2 + (low & high & 1)
        found = response(as_float(middle))
        above = np.where(wanted <= 0, found > 0, found >= wanted)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    cells = as_float(np.where(wanted <= 0, low, high))
    # The last few bits are noise, which shows in a count or a cure.
    tidy = np.where(np.abs(cells - cells.round()) < 1e-9, cells.round(), cells) + 0.0
    return np.where(response(tidy) == wanted, tidy, cells)
