"""Checking the type of every field of a saved fit, against a plain description of it.

A description is a type; a dict of keys, where ``str`` stands for any key; a list of one description
for all its items; a pair of a description and None, if the field may be null;
a set of values; or a function that tests a value.
"""

from typing import Any

import numpy as np
import pandas as pd

_LARGEST = 1e300


def check_fields(value: Any, description: Any, path: str = "") -> None:
    """Raise ValueError, naming the first field that differs."""
    if isinstance(description, dict) and isinstance(value, dict):
        keys = dict.fromkeys(value, description[str]) if str in description else description
        for key, part in keys.items():
            if key not in value:
                raise ValueError(f"{path}{key} is missing")
            check_fields(value[key], part, f"{path}{key}.")
    elif isinstance(description, list) and isinstance(value, list):
        for item in value:
            check_fields(item, description[0], path)
    elif isinstance(description, tuple):
        if value is not None:
            check_fields(value, description[0], path)
    elif not _fits(value, description):
        raise ValueError(f"{path.rstrip('.')} has the wrong type or value")


def _fits(value: Any, description: Any) -> bool:
    if description is float:
        return type(value) is float or (type(value) is int and abs(value) < _LARGEST)
    if description is int:
        return type(value) is int and 0 <= value < 2**63
    if isinstance(description, type):
        return isinstance(value, description)
    if isinstance(description, set):
        return isinstance(value, str) and value in description
    return callable(description) and bool(description(value))


def is_pair(value: Any) -> bool:
    two = isinstance(value, list) and len(value) == 2
    return two and all(_fits(end, float) for end in value) and value[0] <= value[1]


def is_positive(value: Any) -> bool:
    return _fits(value, float) and 0 < value < _LARGEST


def is_finite(value: Any) -> bool:
    return isinstance(value, np.ndarray) and bool((np.abs(value) < _LARGEST).all())


def is_periods(value: Any) -> bool:
    if type(value) is pd.MultiIndex or not isinstance(value, pd.Index):
        return False
    kinds = {type(label) for label in value.tolist()}
    return len(kinds) == 1 and kinds <= {str, int, float, pd.Period, pd.Timestamp}


def require_shape(array: Any, shape: tuple[int | None, ...], name: str) -> None:
    """None in `shape` is any length."""
    sizes = np.shape(array)
    if len(sizes) != len(shape) or any(
        n not in (None, m) for m, n in zip(sizes, shape, strict=True)
    ):
        raise ValueError(f"{name} has the wrong shape")


# TRANSITIONAL
