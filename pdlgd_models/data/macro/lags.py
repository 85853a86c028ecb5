"""Terms of macro variables, rewritten to read columns that are joined by period.

lag(x, k) reads the column 'lag(x, k)', and growth(x, k) reads that and x. A window, such as
x.rolling(4).mean(), reads a column that is computed on the history.
"""

import ast
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._errors import PDLGDError, attempt, listing, suggestion
from ..columns import match_name
from ..formula.parsing import quoted_name, tree_of, values_in
from .table import MACRO
from .windows import check_window, is_window

_MOST_READS = 500
MOST_LAG = 10**6
_PERIODS_KEYWORDS = ("k", "n", "lag", "lags", "period", "periods")


class Growth(NamedTuple):
    """The base of a growth rate: as written, as a window's code, and how far back it is read."""

    written: str
    code: str
    back: int


class Lags(ast.NodeTransformer):
    """Rewrites the terms of a formula, and collects what they need of the macro table.

    `reads` has the columns to join, each with its variable and its lag. `windows` has the code of
    each variable that is computed from the table's own, and `growths` the bases of growth rates.
    """

    def __init__(self, variables: Collection[Hashable], scope: Mapping[str, Any]) -> None:
        self.reads: dict[str, tuple[str, int]] = {}
        self.windows: dict[str, str] = {}
        self.growths: list[Growth] = []
        self._variables, self._scope = variables, scope
        self._back: int | None = None
        self._count = 0

    @property
    def variables(self) -> list[str]:
        """The table's columns that the terms read, directly or through a window."""
        direct = [variable for variable, _ in self.reads.values() if variable not in self.windows]
        inside = [n for n in values_in(*self.windows.values()) if self._variable(n) is not None]
        return list(dict.fromkeys(direct + inside))

    def rewritten(self, code: str) -> str:
        """Return the term's new code, which is `code` itself if nothing had to change."""
        self._count = 0
        tree = self.visit(tree_of(code))
        return ast.unparse(tree) if self._count else code

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id == "np" else self._read(node.id, node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (name := quoted_name(node)) is not None:
            return self._read(name, node)
        if is_window(node) and self._reads_macro_alone(node):
            return self._window(node)
        function = getattr(node.func, "id", None)
        if function not in ("lag", "growth"):
            return _with_parts_visited(self, node)
        source, periods = _lag_arguments(node, self._scope)
        earlier = self._shifted(source, periods)
        if function == "lag":
            return earlier
        ratio = ast.BinOp(self._shifted(source, 0), ast.Div(), earlier)
        self._note_growth(source, periods)
        return ast.BinOp(ratio, ast.Sub(), ast.Constant(1))

    def _variable(self, name: str) -> Hashable | None:
        return match_name(name, self._variables)

    def _reads_macro_alone(self, node: ast.expr) -> bool:
        names = [name for name in values_in(ast.unparse(node)) if name != "np"]
        others = [name for name in names if self._variable(name) is None]
        return len(others) < len(names) and all(_is_number(self._scope.get(n)) for n in others)

    def _window(self, node: ast.Call) -> ast.expr:
        written = ast.unparse(node)
        on_history = _OnHistory(self._variables, self._scope)
        code = on_history.rewritten(written)
        if attempt(check_window, code) is not None:
            raise PDLGDError(
                f"{written} reads later periods, or is not one of the windows that can be computed "
                "over periods. Write it with lag(), or add it to " + MACRO + " as a column."
            )
        self.windows[written] = code
        for source, periods in on_history.growths:
            self._note_growth(source, periods)
        self._count += 1
        return self._column(written)

    def _note_growth(self, source: str, periods: int) -> None:
        code = _OnHistory(self._variables, self._scope).rewritten(source)
        if attempt(check_window, code) is None:  # a function of the user's own is not followed
            self.growths.append(Growth(source, code, (self._back or 0) + periods))

    def _shifted(self, source: str, periods: int) -> ast.expr:
        outer, self._back = self._back, (self._back or 0) + periods
        shifted: ast.expr = self.visit(tree_of(source).body)
        self._back = outer
        return shifted

    def _read(self, name: str, node: ast.expr) -> ast.expr:
        variable = self._variable(name)
        if variable is None:
            if self._back is not None and not _is_number(self._scope.get(name)):
                raise PDLGDError(
                    "lag() and growth() take columns of " + MACRO + f", which has no {name!r}. "
                    f"{suggestion(name, self._variables)}"
                )
            return node
        joined = self._column(str(variable))
        self._count += self._back is not None or variable != name
        if self._count > _MOST_READS:
            raise PDLGDError("A term nests lag() and growth() too deeply.")
        return joined if self._back or variable != name else node

    def _column(self, variable: str) -> ast.expr:
        """Record that the term reads a variable at the present lag, and return code that does."""
        label = f"lag({variable}, {self._back})" if self._back else variable
        self.reads[label] = variable, self._back or 0
        return tree_of(f"Q({label!r})").body


class _OnHistory(ast.NodeTransformer):
    """Rewrites an expression of macro variables to run on their history, with pandas' shift.

    `growths` collects the base and the periods of each growth rate in it.
    """

    def __init__(self, variables: Collection[Hashable], scope: Mapping[str, Any]) -> None:
        self.growths: list[tuple[str, int]] = []
        self._variables, self._scope = variables, scope

    def rewritten(self, code: str) -> str:
        return ast.unparse(self.visit(tree_of(code)))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id != "np" and (variable := match_name(node.id, self._variables)) is not None:
            return tree_of(f"Q({str(variable)!r})").body
        value = self._scope.get(node.id)
        return tree_of(repr(np.asarray(value).item())).body if _is_number(value) else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (name := quoted_name(node)) is not None:
            return self.visit_Name(ast.Name(name))
        function = getattr(node.func, "id", None)
        if isinstance(node.func, ast.Attribute) and node.func.attr == "pct_change":
            function = "growth"
            node = ast.Call(ast.Name(function), [node.func.value, *node.args], node.keywords)
        if function not in ("lag", "growth"):
            return _with_parts_visited(self, node)
        source, periods = _lag_arguments(node, self._scope)
        code = self.rewritten(source)
        if function == "lag":
            return tree_of(f"({code}).shift({periods})").body
        self.growths.append((source, periods))
        if len(self.growths) > _MOST_READS or len(code) > 20 * _MOST_READS:
            raise PDLGDError("A term nests lag() and growth() too deeply.")
        return tree_of(f"({code}) / ({code}).shift({periods}) - 1").body


def _with_parts_visited(visitor: ast.NodeTransformer, call: ast.Call) -> ast.Call:
    """Rewrite a call's arguments and its owner, but not a function's name, which is no column."""
    if not isinstance(call.func, ast.Name):
        call.func = visitor.visit(call.func)
    call.args = [visitor.visit(argument) for argument in call.args]
    call.keywords = [visitor.visit(keyword) for keyword in call.keywords]
    return call


def _lag_arguments(node: ast.Call, scope: Mapping[str, Any]) -> tuple[str, int]:
    """Return the first argument of lag() or growth() as code, and the number of periods."""
    if unknown := [f"{key.arg}=" for key in node.keywords if key.arg not in _PERIODS_KEYWORDS]:
        raise PDLGDError(
            f"{ast.unparse(node)} has no argument {listing(unknown)}. It takes a column of "
            + MACRO
            + " and a number of the model's periods, as in lag(unemployment, 1)."
        )
    rest = [*node.args[1:], *(key.value for key in node.keywords)] or [ast.Constant(1)]
    periods = scope.get(getattr(rest[0], "id", ""), getattr(rest[0], "value", None))
    is_count = isinstance(periods, int | np.integer) and not isinstance(periods, bool)
    if not node.args or len(rest) > 1 or not is_count or periods < 0:
        raise PDLGDError(
            f"{ast.unparse(node)} needs a column of " + MACRO + " and a whole number of periods "
            "back, as in lag(unemployment, 1)."
        )
    return ast.unparse(node.args[0]), min(int(periods), MOST_LAG)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)
