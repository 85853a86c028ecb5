"""Rewriting a term, so that it computes what its author meant, on the fitted rows and on others."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError
from ..._notes import option, phrase
from ..columns import is_digit_text
from .parsing import MOST_COLUMNS, quoted_name, tree_of, values_in

# Computes a piece of a term on the data's rows, or gives None if the piece has no value alone.
Evaluate = Callable[[str], Any]
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_ROW_BY_ROW = {"I", "C", "Q", "bs", "cr", "cc", "te", "center", "standardize", "scale"}
_SIGNS = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}


def _expression(template: str, **parts: ast.expr) -> ast.expr:
    filled = template.format(**{name: f"({ast.unparse(part)})" for name, part in parts.items()})
    return tree_of(filled).body


def _rewritten(code: str, rewriter: ast.NodeTransformer) -> str:
    before = ast.unparse(tree_of(code))
    after = ast.unparse(rewriter.visit(tree_of(code)))
    return code if after == before else after


class _Rewriter(ast.NodeTransformer):
    """Visits a term, but not the inside of a lambda or a comprehension, whose names are its own."""

    def __init__(self, code: str, evaluate: Evaluate) -> None:
        self.code, self.evaluate = code, evaluate

    def visit(self, node: ast.AST) -> Any:
        return node if isinstance(node, _OWN_SCOPE) else super().visit(node)

    def value(self, node: ast.expr) -> Any:
        return self.evaluate(ast.unparse(node))


class _Statistics(_Rewriter):
    """Replaces each statistic of a column, such as its mean, by its value."""

    def __init__(self, code: str, evaluate: Evaluate, columns: list[str], rows: int) -> None:
        super().__init__(code, evaluate)
        self.columns, self.rows = set(columns), rows

    def _frozen(self, node: ast.expr) -> ast.expr:
        if not self.columns & set(values_in(ast.unparse(node))):
            return node
        function = getattr(node, "func", None)
        if getattr(function, "id", None) not in _ROW_BY_ROW and not _is_ufunc(function):
            literal = _literal(self.value(node), self.rows)
            if literal is not None:
                return tree_of(ast.unparse(literal)).body  # so that -1 is bracketed in a power
        self.generic_visit(node)
        return node

    visit_Call = visit_Subscript = visit_Attribute = _frozen


def _literal(value: Any, rows: int) -> ast.expr | None:
    """Return a single value or a short vector as a literal; None if it has one entry a row."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "biufU" or value.ndim > 1 or value.size > MOST_COLUMNS:
            return None
        if value.ndim:
            return None if value.size == rows else ast.List([*map(ast.Constant, value.tolist())])
        value = value.item()
    return ast.Constant(value) if isinstance(value, str | int | float) else None


def _is_ufunc(function: ast.expr | None) -> bool:
    match function:
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return isinstance(getattr(np, name, None), np.ufunc)
    return False


def with_statistics_frozen(code: str, evaluate: Evaluate, columns: list[str], rows: int) -> str:
    """Rewrite ``x - x.mean()`` as ``x - 0.7``, so that new rows are scored with the fit's mean."""
    return _rewritten(code, _Statistics(code, evaluate, columns, rows))


class _Operators(_Rewriter):
    """Mends or refuses each operator that would not do ordinary arithmetic or logic."""

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Invert) or _kind(value := self.value(node.operand)) != "i":
            return node
        if not _is_flag(value):
            raise self._bitwise("~", "I(x == 0) for 'not x'")
        return _expression("1 - {flag}", flag=node.operand)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if type(node.op) in _SIGNS:
            self._check_logic(node)
            return node
        node.left, node.right = self._as_number(node.left), self._as_number(node.right)
        if not isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Pow):
            return node
        left, right = self.value(node.left), self.value(node.right)
        if isinstance(node.op, ast.Add | ast.Sub) and _kind(left) == _kind(right) == "b":
            node.left = _expression("1 * {flag}", flag=node.left)  # NumPy's True + True is True
        if not isinstance(node.op, ast.Mult | ast.Pow):
            return node
        if isinstance(node.op, ast.Mult) and any(_is_text_column(x) for x in (left, right)):
            raise PDLGDError(f"The formula term {self.code!r} multiplies a column of labels.")
        if _kind(left) == _kind(right) == "i" and np.ndim(left) + np.ndim(right):
            real = ast.BinOp(_expression("1.0 * {x}", x=node.left), node.op, node.right)
            if (size := self.value(real)) is not None and np.any(np.abs(size) >= 2**63):
                return real  # integers would wrap around
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if _is_ufunc(node.func) or getattr(node.func, "id", "I") in _ROW_BY_ROW - {"I", "C", "Q"}:
            node.args = [self._as_number(argument) for argument in node.args]
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        sides = [node.left, *node.comparators]
        constants = [side.value for side in sides if isinstance(side, ast.Constant)]
        if any(isinstance(constant, int | float) for constant in constants):
            node.left, *node.comparators = (self._as_number(side) for side in sides)
        elif any(isinstance(constant, str) for constant in constants):
            for side in sides:
                if _is_column(side) and _kind(self.value(side)) in ("i", "f"):
                    raise PDLGDError(
                        f"The formula term {self.code!r} compares {ast.unparse(side)}, which holds "
                        "numbers, with text. Compare it with a number; Yes and No are read as 1 "
                        "and 0, unless the column is named in "
                        + option("text")
                        + phrase(" when the file is read", "")
                        + "."
                    )
        return node

    def _as_number(self, node: ast.expr) -> ast.expr:
        """Convert a column of digits that were kept as text, such as 025, to numbers."""
        if _is_column(node) and _is_text_column(value := self.value(node)) and is_digit_text(value):
            return _expression("{x}.astype(float)", x=node)
        return node

    def _check_logic(self, node: ast.BinOp) -> None:
        sign = _SIGNS[type(node.op)]
        left, right = self.value(node.left), self.value(node.right)
        if sign == "|" and (np.ndim(left) == 0 or not _is_flag(right)) and self._is_whole(node):
            raise PDLGDError(
                f"({self.code}) looks like a random effect. The only one is the period's factor, "
                "which the model has already. Leave the term out, or write C(x) for fixed effects."
            )
        if sign == "^" and not (_is_flag(left) and _is_flag(right)):
            power = ast.unparse(ast.BinOp(node.left, ast.Pow(), node.right))
            raise self._bitwise("^", f"I({power}) for the power")
        mask = sign == "&" and np.ndim(left) > np.ndim(right) and _kind(left) == "i"
        numbers = [x for x in (left, right) if _kind(x) in ("i", "f")]
        if not mask and any(np.ndim(x) == 0 or _kind(x) == "f" or not _is_flag(x) for x in numbers):
            raise self._bitwise(sign, f"each condition in brackets: I((a > 0) {sign} (b > 0))")

    def _is_whole(self, node: ast.expr) -> bool:
        return ast.unparse(node) == ast.unparse(tree_of(self.code))

    def _bitwise(self, sign: str, spelling: str) -> PDLGDError:
        return PDLGDError(
            f"In the formula term {self.code!r}, {sign} works on the bits of a number. "
            f"Write {spelling}."
        )


def with_plain_operators(code: str, evaluate: Evaluate) -> str:
    """Mend or refuse operators that would act on bits or on text, or overflow an integer."""
    return _rewritten(code, _Operators(code, evaluate))


def _is_column(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) or quoted_name(node) is not None


def _kind(value: Any) -> str:
    """Return NumPy's letter for a value's kind: 'b', 'i', 'f', or another for anything else."""
    if isinstance(value, pd.Series | np.ndarray | np.generic):
        return str(value.dtype.kind).replace("u", "i")
    return {bool: "b", int: "i", float: "f"}.get(type(value), "O")


def _is_flag(value: Any) -> bool:
    return _kind(value) in "bif" and bool(np.isin(value, (0, 1)).all())


def _is_text_column(value: Any) -> bool:
    return isinstance(value, pd.Series) and pd.api.types.infer_dtype(value) == "string"
