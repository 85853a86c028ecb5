"""The fields of a saved fit, each declared once for writing, checking and reading.

A *description* says what a JSON value must be. It is one of:

- a type, where `int` means a count, which is not negative;
- a set of the strings that are allowed, or a function that tests the value;
- ``[description]`` for a list, or ``{str: description}`` for an object with any keys;
- a `Nullable`, a `Converted` or a `Record`.

`read` raises ValueError, and names the first field that differs from its description.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LARGEST = 1e300


class Nullable(NamedTuple):
    """A value that may be null, and is then None."""

    description: Any


class Converted(NamedTuple):
    """A value that the program holds in another form than the file. `to_program` may refuse it."""

    description: Any
    to_program: Callable[[Any], Any]
    to_file: Callable[[Any], Any] = lambda value: value


class Key(NamedTuple):
    """A key of a `Record` whose value is not the attribute of the same name.

    `source` is the attribute that holds it, perhaps dotted, or a function of the object.
    """

    description: Any
    source: str | Callable[[Any], Any]


class Record:
    """An object with fixed keys, which are the keywords given here, each with its description.

    Writing takes each key from the attribute of that name, or from its `Key`. Reading calls `build`
    with the values as keywords, named like that attribute if it is a plain one, or else by key.
    """

    def __init__(self, build: Callable[..., Any], /, **keys: Any) -> None:
        self._build = build
        self._keys = {
            key: own if isinstance(own, Key) else Key(own, key) for key, own in keys.items()
        }

    def write(self, item: Any) -> dict[str, Any]:
        document = {}
        for key, (description, source) in self._keys.items():
            value = attrgetter(source)(item) if isinstance(source, str) else source(item)
            document[key] = write(value, description)
        return document

    def read(self, document: dict[str, Any], path: str = "") -> Any:
        values = {}
        for key, (description, source) in self._keys.items():
            if key not in document:
                raise ValueError(f"{path}{key} is missing")
            name = source if isinstance(source, str) and source.isidentifier() else key
            values[name] = read(document[key], description, f"{path}{key}.")
        return self._build(**values)


def write(value: Any, description: Any) -> Any:
    """Turn one of the program's values into its form in the file."""
    if isinstance(description, Nullable):
        return None if value is None else write(value, description.description)
    if isinstance(description, Converted):
        return write(description.to_file(value), description.description)
    if isinstance(description, Record):
        return description.write(value)
    if isinstance(description, list):
        return [write(item, description[0]) for item in value]
    if isinstance(description, dict):
        return {key: write(item, description[str]) for key, item in value.items()}
    return value


def read(value: Any, description: Any, path: str = "") -> Any:
    """Check a value from a file, and turn it into the program's. `path` names it in an error."""
    if isinstance(description, Nullable):
        return None if value is None else read(value, description.description, path)
    if isinstance(description, Converted):
        return description.to_program(read(value, description.description, path))
    if isinstance(description, Record) and isinstance(value, dict):
        return description.read(value, path)
    if isinstance(description, list) and isinstance(value, list):
        return [read(item, description[0], path) for item in value]
    if isinstance(description, dict) and isinstance(value, dict):
        return {key: read(item, description[str], f"{path}{key}.") for key, item in value.items()}
    if not _fits(value, description):
        raise ValueError(f"{path.rstrip('.')} has the wrong type or value")
    return value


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
    """Test for two numbers in rising order."""
    two = isinstance(value, list) and len(value) == 2
    return two and all(_fits(end, float) for end in value) and value[0] <= value[1]


def is_positive(value: Any) -> bool:
    return _fits(value, float) and 0 < value < _LARGEST


def is_not_negative(value: Any) -> bool:
    return (_fits(value, float) and value == 0) or is_positive(value)


def is_finite(value: Any) -> bool:
    """Test for an array of finite numbers."""
    return isinstance(value, np.ndarray) and bool((np.abs(value) < _LARGEST).all())


def is_periods(value: Any) -> bool:
    """Test for an index whose labels are all of one kind that can name a period."""
    if type(value) is pd.MultiIndex or not isinstance(value, pd.Index):
        return False
    kinds = {type(label) for label in value.tolist()}
    return len(kinds) == 1 and kinds <= {str, int, float, pd.Period, pd.Timestamp}


PAIR = Converted(is_pair, tuple)


def require_shape(array: Any, shape: tuple[int | None, ...], name: str) -> None:
    """Raise ValueError unless the array has this shape, in which None is any length."""
    sizes = np.shape(array)
    if len(sizes) != len(shape) or any(
        n not in (None, m) for m, n in zip(sizes, shape, strict=True)
    ):
        raise ValueError(f"{name} has the wrong shape")
