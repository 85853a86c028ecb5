"""The columns that vary only by period, whose statistics must count each period once."""

import ast
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...numerics import Array
from ...numerics.grouped import members_of
from .parsing import tree_of


@dataclass(frozen=True)
class PeriodColumns:
    """The `names` of a table's macro columns, and the `period` (N,) of each of its fitted rows."""

    names: Collection[str]
    period: Array

    @cached_property
    def _codes(self) -> Array:
        return pd.factorize(self.period, sort=True)[0]

    @cached_property
    def _members(self) -> Array:
        return members_of(self._codes)

    @property
    def have_several_rows(self) -> bool:
        return len(self._members) < len(self.period)

    def cover(self, columns: Collection[str]) -> bool:
        """Tell whether there are some `columns`, and all of them are macro columns."""
        return bool(columns) and all(name in self.names for name in columns)

    def one_row_each(self, inputs: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
        """Return the columns cut to one row for each period."""
        return {name: values.iloc[self._members] for name, values in inputs.items()}

    def once(self, value: Any) -> Any:
        """Cut a value by row to one for each period, if it varies only by period."""
        if np.ndim(value) != 1 or len(value) != len(self.period):
            return value
        cells = np.asarray(value)
        each = cells[self._members]
        return each if (each[self._codes] == cells).all() else value


def calls_in(code: str) -> Iterator[str]:
    """Yield the code of each call in a term, the outer ones first."""
    yield from (ast.unparse(node) for node in ast.walk(tree_of(code)) if isinstance(node, ast.Call))
