"""Terms such as x.rolling(4).mean() and x.diff(), computed over periods and not over loans' rows.

Such a *window* becomes a macro variable of its own, named by its text. Its code is kept, so that a
scenario can continue it.
"""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ...numerics import Array
from ..formula.allowlist import check_allowed
from ..formula.parsing import tree_of, values_in
from ..formula.safe_evaluation import value_of
from ..formula.transforms import FORMULA_NAMES
from .table import MACRO

_STEPS = {"shift", "diff", "pct_change", "cumsum", "cumprod", "cummax", "cummin"}
_SPANS = {"rolling", "ewm", "expanding"}
_STATISTICS = {"mean", "sum", "min", "max", "median", "std", "var", "quantile"}


def is_window(node: ast.expr) -> bool:
    """Tell whether a piece of a term is a call that reads other periods' values."""
    match node:
        case ast.Call(func=ast.Attribute(attr="fillna", value=owner)):
            return is_window(owner)
        case ast.Call(func=ast.Attribute(value=ast.Call(func=ast.Attribute(attr=span)))) if (
            span in _SPANS
        ):
            return True
        case ast.Call(func=ast.Attribute(attr=method, value=owner)):
            return method in _STEPS and getattr(owner, "id", None) != "np"
    return False


def check_window(code: str) -> None:
    """Raise unless a window's code is safe to evaluate from a saved fit, and looks only back."""
    check_allowed(code, (), (), methods=_STEPS | _SPANS | _STATISTICS)
    for node in ast.walk(tree_of(code)):
        if not isinstance(node, ast.Call):
            continue
        options = {keyword.arg: ast.unparse(keyword.value) for keyword in node.keywords}
        steps = [*map(ast.unparse, node.args[:1]), options.get("periods", "")]
        leads = getattr(node.func, "attr", "") in _STEPS and any(s[:1] == "-" for s in steps)
        if leads or options.get("center", "False") != "False" or "engine" in options:
            raise PDLGDError("It reads later periods.")


def over_periods(code: str, variables: Mapping[str, pd.Series]) -> pd.Series:
    """Compute a window's `code` from `variables`, each indexed by a count of the model's periods.

    The result is NaN where a variable has no value, and wherever it would depend on such a gap.
    """
    own = pd.DataFrame({name: variables[name] for name in values_in(code) if name in variables})
    known = own.dropna().index
    if known.empty:
        return pd.Series(np.nan, own.index)
    # pandas passes over a gap. A value that changes once the gap is filled depends on it.
    whole = own.reindex(np.arange(known.min(), known.max() + 1))
    values, bridged = (
        _evaluated(code, table.__getitem__) for table in (whole, whole.interpolate())
    )
    sure = np.isclose(values, bridged, rtol=1e-6) & np.isfinite(values) & whole.index.isin(known)
    return pd.Series(np.where(sure, values, np.nan), whole.index)


def _evaluated(code: str, variable: Callable[[str], pd.Series]) -> Array:
    names: dict[str, Any] = FORMULA_NAMES | {"Q": variable}
    try:
        with np.errstate(all="ignore"):
            return np.asarray(value_of(tree_of(code).body, names), dtype=float)
    except Exception as error:  # pandas has many kinds for an argument that it refuses
        raise PDLGDError(
            f"{code!r:.200} cannot be computed over the periods of " + MACRO + f": {error}"
        ) from None
