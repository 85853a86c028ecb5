"""Checks on the arrays that the validation tests take. They are matched by position."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError, listing
from ..data.columns import as_series, numbers, require
from ..numerics import Array

_FAR_ABOVE_ONE = 5


def matched(**given: Any) -> list[pd.Series]:
    """Return each argument as finite numbers, under its name and on positions 0, 1, 2 and so on.

    A single number stands for every row. Anything else must have the same length as the others.
    """
    arrays = {}
    for name, values in given.items():
        series = as_series(values if np.ndim(values) else [values], name).rename(name)
        arrays[name] = numbers(series, flags=True)
        require(~np.isnan(arrays[name]), series, "is missing", "Leave such rows out of the test.")
    lengths = {name: len(arrays[name]) for name, values in given.items() if np.ndim(values)}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        sizes = listing([f"{name} has {length:,}" for name, length in lengths.items()])
        raise PDLGDError(f"The arguments need the same number of rows, and at least one: {sizes}.")
    rows = max(lengths.values(), default=1)
    return [pd.Series(np.broadcast_to(own, rows), name=name) for name, own in arrays.items()]


def as_given(values: Array, *arguments: Any) -> Any:
    """Return a float if every argument was a single number, and otherwise the array."""
    return values if any(np.ndim(argument) for argument in arguments) else values.item()


def probabilities(values: pd.Series) -> Array:
    cells = values.to_numpy()
    remedy = "Give a fraction, such as 0.02 for 2%."
    require((cells >= 0) & (cells <= 1), values, "is not between 0 and 1", remedy)
    return cells


def amounts(values: pd.Series) -> Array:
    """Return counts, shares or weights, none of which may be negative."""
    require(values.to_numpy() >= 0, values, "is negative", "Give a count, a share or a weight.")
    return values.to_numpy()


def defaults_among(defaults: pd.Series, obligors: pd.Series) -> tuple[Array, Array]:
    fallen, at_risk = amounts(defaults), amounts(obligors)
    remedy = "Give the obligors at risk, defaults included; the two may be swapped."
    require(fallen <= at_risk, defaults, "is above the number of obligors", remedy)
    return fallen, at_risk


def lgds(values: pd.Series) -> Array:
    """Return LGDs as they are, beyond 0 and 1 too, unless they look like percentages."""
    remedy = "Give a fraction, such as 0.45 for 45%."
    require(np.abs(values.to_numpy()) <= _FAR_ABOVE_ONE, values, "is far outside 0 to 1", remedy)
    return values.to_numpy()
