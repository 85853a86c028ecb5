"""Finding a column, and reading it as numbers whatever its dtype."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._errors import PDLGDError, listing, suggestion
from .._notes import phrase
from ..numerics import Array

FLAGS = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_PUBLICATION = re.compile(
    r"\b(releas|publi[sc]|pub\b|vintage|real ?time|updat|revis|availab|download|retriev)"
)


class NoColumn(PDLGDError):
    """A column is missing. A caller that also looked in another table catches it to say so."""


def folded(label: object) -> str:
    """Return a label's text for comparisons: in lower case, with no stray spaces or final '.0'."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return " ".join(str(label).split()).casefold()


def words_of(name: Hashable) -> str:
    """Return the words in a column's name, so that LoanID and loan_id are both 'loan id'."""
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name))
    return " ".join(re.findall(r"[a-z]+", spaced.lower()))


def sounds_like_publication(name: Hashable) -> bool:
    """Tell whether a column's name says that it dates a value's publication, and not its period."""
    return _PUBLICATION.search(words_of(name)) is not None


def match_name(name: Hashable, known: Iterable[Hashable]) -> Hashable | None:
    """Return `name` if it is known, or else the one known name that differs in case or spaces.

    The result is None if there is no such name, or more than one.
    """
    known = list(known)
    if name in known:
        return name
    alike = [candidate for candidate in known if folded(candidate) == folded(name)]
    return alike[0] if len(alike) == 1 else None


def unnamed_column(place: int) -> str:
    """Return the name that a file's column gets if its header is empty. The first `place` is 0."""
    return f"column {place + 1}"


def is_unnamed(name: Hashable) -> bool:
    """Tell whether a column's header was empty, when we or pandas read its file."""
    return re.fullmatch(r"column \d+|Unnamed: \d+|level_\d|index|", str(name)) is not None


def in_pandas(data: Any) -> Any:
    """Convert a Polars or Arrow table or column to pandas, and return anything else as it is."""
    library = type(data).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow") or not hasattr(data, "to_pandas"):
        return data
    converted = data.to_pandas()
    if library == "pyarrow":
        return converted
    if isinstance(converted, pd.Series):
        return _sorted_levels(converted).rename(converted.name or None)
    return converted.assign(**{name: _sorted_levels(values) for name, values in converted.items()})


def _sorted_levels(values: pd.Series) -> pd.Series:
    """Sort the categories of an unordered categorical column.

    Polars numbers them as it meets them, and row order must not choose the reference level.
    """
    if isinstance(values.dtype, pd.CategoricalDtype) and not values.dtype.ordered:
        return values.cat.reorder_categories(values.cat.categories.sort_values())
    return values


def check_frame(data: object, name: str) -> pd.DataFrame:
    """Return `data` as a pandas DataFrame, or raise an error that calls it `name`."""
    frame = pd.DataFrame(data) if isinstance(data, dict) else in_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        remedy = (
            "Call collect()." if hasattr(data, "collect") else "To read a file, use read_table."
        )
        raise PDLGDError(
            name + " must be a pandas DataFrame, or a Polars or Arrow one, not a value of type "
            f"{type(data).__name__}. {remedy}"
        )
    return frame


def has_column(data: pd.DataFrame, name: Hashable) -> bool:
    """Return whether `column` would find this name."""
    return name is not None and (
        match_name(name, data.columns) is not None or name in data.index.names
    )


def column(data: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column, or an index level, by a name that may differ in case or spaces."""
    if not isinstance(name, Hashable) or isinstance(name, pd.Series):
        raise PDLGDError(f"Give a column's name, not a value of type {type(name).__name__}.")
    found = name if name in data.columns else match_name(name, data.columns)
    if found is None:
        if name in data.index.names:
            return pd.Series(data.index.get_level_values(name), index=data.index, name=name)
        raise NoColumn(f"There is no column {name!r}. {suggestion(name, data.columns)}")
    values = data[found]
    if isinstance(values, pd.DataFrame):
        raise PDLGDError(f"More than one column is called {found!r}. Rename or drop one.")
    return values


def columns_at(data: pd.DataFrame, names: Iterable[str], rows: Array) -> dict[str, pd.Series]:
    """Return the named columns, cut to the rows that the mask `rows` marks, on a shared index."""
    whole = {name: column(data, name) for name in names}
    if rows.all():
        return whole
    places = np.flatnonzero(rows)
    index = data.index.take(places)
    return {
        name: pd.Series(values.array.take(places), index, values.dtype, values.name, copy=False)
        for name, values in whole.items()
    }


def as_series(values: Any, name: str) -> pd.Series:
    """Return one-dimensional input as a Series, which is called `name` if it has no name."""
    values = in_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values if values.name is not None else values.rename(name)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) == 0:
        raise PDLGDError(
            f"{name} needs a list, an array or a Series, and not a value of type "
            f"{type(values).__name__}."
        )
    if np.ndim(values) != 1:
        raise PDLGDError(f"{name} must be one-dimensional; it has shape {np.shape(values)}.")
    return pd.Series(values, name=name)


def rows_of(values: pd.Series | pd.DataFrame, marked: Array, *, show: bool = True) -> str:
    """Describe the marked rows by their index labels, as in 'rows 3 (x), 8 (y) and 12 more'.

    With `show`, each label is followed by that row's value.
    """
    positions = np.flatnonzero(marked)
    first = values.iloc[positions[:3]]
    if show:
        cells = [
            f"{cell:.6g}" if isinstance(cell, float) else repr(cell) for cell in first.tolist()
        ]
        items = [f"{label} ({cell})" for label, cell in zip(first.index, cells, strict=True)]
    else:
        items = [str(label) for label in first.index]
    more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
    noun = "rows" if len(positions) > 1 else "row"
    return f"{noun} {listing(items)}{more}"


def require(valid: Array, values: pd.Series, problem: str, remedy: str) -> None:
    """Raise unless every row is `valid`, naming the column and its first invalid rows.

    `problem` follows the column's name, as in "is negative", and `remedy` is a whole sentence.
    """
    if not valid.all():
        where = rows_of(values, ~valid)
        raise PDLGDError(f"{values.name!r} " + problem + f" in {where}. " + remedy)


def is_missing(values: pd.Series) -> Array:
    """Return a mask of the missing cells, whether they hold NaN, NA or None."""
    if values.dtype == np.dtype(float):  # the usual case, at a tenth of pandas' cost
        return np.isnan(values.to_numpy())
    if types.is_float_dtype(values.dtype) and not isinstance(values.dtype, np.dtype):
        return np.isnan(values.to_numpy(float, na_value=np.nan))  # these can hold NaN besides NA
    return values.isna().to_numpy()


def plain(values: pd.Series) -> pd.Series:
    """Convert nullable, Arrow and object numbers to NumPy dtypes, so that all give one design."""
    dtype = values.dtype
    if dtype == np.dtype(object):
        kind = types.infer_dtype(values, skipna=True)
        if kind in {"floating", "mixed-integer-float", "decimal"}:
            return values.where(values.notna(), np.nan).astype(float)
        return plain(values.convert_dtypes()) if kind in {"integer", "boolean"} else values
    if not types.is_numeric_dtype(dtype) and not types.is_bool_dtype(dtype):
        return values
    if isinstance(dtype, pd.CategoricalDtype):
        return values
    if types.is_bool_dtype(dtype) and not values.hasnans:
        return values.astype(bool)
    # Narrow integers would wrap around in a term such as I(age ** 2).
    target = np.dtype(np.int64 if types.is_integer_dtype(dtype) and not values.hasnans else float)
    if dtype == target:
        return values
    array = values.to_numpy(target, na_value=np.nan) if values.hasnans else values.to_numpy(target)
    return pd.Series(array, index=values.index, name=values.name)


def by_cell(values: pd.Series, read: Callable[[Any], Any], missing: Any, dtype: Any) -> Array:
    """Return ``read(cell)`` for each row, calling it only once for each distinct cell.

    Missing cells get the value `missing`.
    """
    codes, distinct = pd.factorize(values)
    return np.array([*map(read, distinct), missing], dtype)[codes]


def carried_down(labels: pd.Series) -> pd.Series:
    """Fill each missing label from the one above. Unlike ffill, it never changes the dtype."""
    above = np.maximum.accumulate(np.where(labels.notna(), np.arange(len(labels)), 0))
    return labels.iloc[above].set_axis(labels.index)


def is_digit_text(values: pd.Series) -> bool:
    """Return whether a column of text holds only digits, as in 0012."""
    cells = values.dropna()
    return all(str(cell).isdecimal() for part in (cells.head(), cells) for cell in part.unique())


def numbers(values: pd.Series, *, flags: bool = False, for_labels: str = "") -> Array:
    """Return a column as floats, with NaN for missing cells, or raise at text and infinities.

    With `flags`, Yes/No and True/False are read as 1/0. `for_labels` is the advice on a column of
    other labels, where the usual one, a comparison in the formula, would not help.
    """
    if types.is_numeric_dtype(values.dtype):
        result = values.to_numpy(float, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(values)
        parsed = np.array([*(_number(cell, flags) for cell in distinct), np.nan])
        result = parsed[codes]
        if np.isnan(parsed[:-1]).any():
            remedy = _remedy(values, list(distinct), parsed[:-1], flags, for_labels)
            require(~np.isnan(result) | (codes < 0), values, "is not a number", remedy)
    require(~np.isinf(result), values, "is infinite", "That looks like a division by zero.")
    return result


def _remedy(
    values: pd.Series, cells: list[Any], parsed: Array, flags: bool, for_labels: str
) -> str:
    """Advise on a column whose distinct `cells` are not numbers where `parsed` is NaN."""
    odd = [str(cell) for cell, number in zip(cells, parsed, strict=True) if np.isnan(number)]
    if any(re.fullmatch(r"[-+($€£ ]*\d[\d., ]*[%)]?", cell) for cell in odd):
        reader = phrase("; read_table reads % and decimal commas", "")
        return "Write it as a plain number" + reader + "."
    if flags and len(odd) >= len(cells) / 2 and (len(odd) > 1 or (values == odd[0]).mean() > 0.01):
        counts = values.value_counts()
        rarest = counts[counts > 0].index[-1]
        name = values.name if str(values.name).isidentifier() else f"Q({values.name!r})"
        advice = for_labels or f"Say which counts as 1, as in I({name} == {rarest!r})."
        return f"It holds the labels {listing([repr(cell) for cell in cells])}. {advice}"
    return "Correct the cell or leave it empty."


def _number(cell: Any, flags: bool) -> float:
    if flags and isinstance(cell, str) and folded(cell) in FLAGS:
        return FLAGS[folded(cell)]
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def check_for_stray_text(values: pd.Series, distinct: Iterable[Any], codes: Array) -> None:
    """Refuse to treat a column of numbers as categories because a few cells are not numbers."""
    cells = list(distinct)
    numeric = np.isfinite([_number(cell, False) for cell in cells])
    if mixed := any(isinstance(cell, float) for cell in cells):
        numeric = np.array([not isinstance(cell, str) for cell in cells])
    # Rating scales such as 1..10 and 'D' are short, and made of whole numbers.
    measured = any(not float(c).is_integer() for c, ok in zip(cells, numeric, strict=True) if ok)
    mostly = numeric.mean() >= 0.8 and (numeric.sum() > 30 or measured)
    typos = numeric.any() and np.sum(~numeric[codes]) <= min(2, len(codes) / 10)
    if mostly or typos or mixed:
        remedy = f"Correct the cell, or write C({values.name}) if these are categories."
        require(numeric[codes], values, "holds numbers, but not", remedy)
