"""The terms lag(x, k) and growth(x, k), rewritten to read columns that are joined by period."""

import ast
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from ..._errors import PDLGDError, suggestion
from ..columns import match_name
from ..formula.parsing import quoted_name, tree_of
from .table import MACRO

_MOST_READS = 500
MOST_LAG = 10**6


class Lags(ast.NodeTransformer):
    """Rewrites lag() and growth() in a term, so that it reads columns such as 'lag(gdp, 1)'.

    `reads` collects the columns that the terms need, each with its macro variable and its lag.
    """

    def __init__(self, variables: Collection[Hashable], scope: Mapping[str, Any]) -> None:
        self.reads: dict[str, tuple[str, int]] = {}
        self._variables, self._scope = variables, scope
        self._back: int | None = None
        self._count = 0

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
        function = getattr(node.func, "id", None)
        if function not in ("lag", "growth"):
            node.func = node.func if function else self.visit(node.func)
            node.args = [self.visit(argument) for argument in node.args]
            node.keywords = [self.visit(keyword) for keyword in node.keywords]
            return node
        source, periods = self._arguments(node)
        earlier = self._shifted(source, periods)
        if function == "lag":
            return earlier
        ratio = ast.BinOp(self._shifted(source, 0), ast.Div(), earlier)
        return ast.BinOp(ratio, ast.Sub(), ast.Constant(1))

    def _arguments(self, node: ast.Call) -> tuple[str, int]:
        """Return the first argument of lag() or growth() as code, and the number of periods."""
        rest = [*node.args[1:], *(key.value for key in node.keywords)] or [ast.Constant(1)]
        periods = self._scope.get(getattr(rest[0], "id", ""), getattr(rest[0], "value", None))
        if (
            not node.args
            or len(rest) > 1
            or not isinstance(periods, int | np.integer)
            or periods < 0
        ):
            raise PDLGDError(
                f"{ast.unparse(node)} needs a column of "
                + MACRO
                + " and a whole number of periods "
                "back, as in lag(unemployment, 1)."
            )
        return ast.unparse(node.args[0]), min(int(periods), MOST_LAG)

    def _shifted(self, source: str, periods: int) -> ast.expr:
        outer, self._back = self._back, (self._back or 0) + periods
        shifted: ast.expr = self.visit(tree_of(source).body)
        self._back = outer
        return shifted

    def _read(self, name: str, node: ast.expr) -> ast.expr:
        variable = match_name(name, self._variables)
        if variable is None:
            if self._back is not None and not isinstance(self._scope.get(name), int | float):
                raise PDLGDError(
                    "lag() and growth() take columns of " + MACRO + f", which has no {name!r}. "
                    f"{suggestion(name, self._variables)}"
                )
            return node
        label = f"lag({variable}, {self._back})" if self._back else str(variable)
        self.reads[label] = str(variable), self._back or 0
        self._count += self._back is not None or label != name
        if self._count > _MOST_READS:
            raise PDLGDError("A term nests lag() and growth() too deeply.")
        return tree_of(f"Q({label!r})").body if self._back or label != name else node
