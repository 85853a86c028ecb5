"""Evaluating a term without `eval`, and refusing each step whose work has no bound."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_UNARY: dict[type, Callable[[Any], Any]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
}
OPERATORS = (*_BINARY, *_UNARY)
_LONGEST_TEXT = 1000
_SMALL = 10_000
_LONGEST_LIST = 4_000_000
_NOT_BROADCAST = {"isin", "digitize"}


class TooLarge(ValueError):
    """A step that would hang, or fill memory."""


def value_of(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """Evaluate a syntax tree that has passed `check_allowed`. It can reach only `names`."""
    match node:
        case ast.Constant(value=value):
            return _bounded(value)
        case ast.Name(id=name):
            return _bounded(names[name])
        case ast.Attribute(value=owner, attr=member):
            return getattr(value_of(owner, names), member)
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            items = [value_of(part, names) for part in parts]
            _require(sum(map(_size, items)) <= _LONGEST_LIST, "a list is too long")
            return items if isinstance(node, ast.List) else tuple(items)
        case ast.UnaryOp(op=sign, operand=operand):
            return _UNARY[type(sign)](value_of(operand, names))
        case ast.BinOp(left=left, op=sign, right=right):
            return _binary(sign, value_of(left, names), value_of(right, names))
        case ast.Compare(left=left, ops=[test], comparators=[right]):
            return _binary(test, value_of(left, names), value_of(right, names))
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
            function = value_of(node.func, names)
            arguments = [value_of(argument, names) for argument in node.args]
            options = {str(key.arg): value_of(key.value, names) for key in node.keywords}
            given = [*arguments, *options.values()]
            _check_call(name, given, options.get("dtype"))
            if isinstance(node.func, ast.Attribute) and name not in _NOT_BROADCAST:
                _check_shapes([getattr(function, "__self__", None), *given])
            return _bounded(function(*arguments, **options))
    raise TypeError(f"{ast.unparse(node)} is not plain arithmetic")


def check_literals(tree: ast.AST) -> None:
    """Raise `TooLarge` if arithmetic on literals alone, such as 9**9**9, has no bound."""
    if not isinstance(tree, ast.BinOp) or any(isinstance(n, ast.Name) for n in ast.walk(tree)):
        for part in ast.iter_child_nodes(tree):
            check_literals(part)
    elif not any(isinstance(node, ast.Attribute) for node in ast.walk(tree)):
        try:
            value_of(tree, {})
        except TooLarge:
            raise
        except (ArithmeticError, LookupError, TypeError, ValueError):
            pass  # reported when the term is computed


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise TooLarge(fault)


def _bounded(value: Any) -> Any:
    """Return the value, unless it is a text or a Python integer that has grown too large."""
    if isinstance(value, str | bytes):
        _require(len(value) <= _LONGEST_TEXT, "a text is too long")
    if isinstance(value, int) and abs(value) >= 2**63:
        _require(value.bit_length() < 1024, "a number is too large")
        return float(value)
    return value


def _size(value: Any) -> int:
    if isinstance(value, list | tuple):
        return max(1, sum(map(_size, value)))
    return len(value) if isinstance(value, str | bytes) else int(getattr(value, "size", 1))


def _is_numeric(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return bool(pd.api.types.is_numeric_dtype(value.dtype))
    return np.asarray(value).dtype.kind in "biuf"


def _check_shapes(values: list[Any]) -> None:
    shapes = [np.shape(value) for value in values]
    largest = max(_SMALL, *map(math.prod, shapes))
    _require(math.prod(np.broadcast_shapes(*shapes)) <= largest, "an array is too large")


def _binary(sign: ast.AST, left: Any, right: Any) -> Any:
    sequences = [side for side in (left, right) if isinstance(side, str | bytes | list | tuple)]
    counts = [side for side in (left, right) if isinstance(side, int | np.integer)]
    if isinstance(sign, ast.Mult) and sequences and counts:
        _require(_size(sequences[0]) * int(counts[0]) <= _SMALL, "a text or list is too long")
    elif isinstance(sign, ast.Mult | ast.Mod | ast.Pow):
        _require(_is_numeric(left) and _is_numeric(right), "it repeats or formats text")
    if isinstance(sign, ast.Pow) and isinstance(left, int) and isinstance(right, int):
        _require(right * math.log2(abs(left) or 1) < 1024, "a number is too large")
    if len(sequences) < 2:
        _check_shapes([left, right])
    return _bounded(_BINARY[type(sign)](left, right))


def _check_call(name: str, given: list[Any], dtype: Any) -> None:
    if name in ("power", "square"):
        _require(all(map(_is_numeric, given)), "it raises something other than numbers")
    elif name == "round":
        digits = [value for value in given if isinstance(value, int | np.integer)]
        _require(all(-400 <= value <= 400 for value in digits), "it rounds to too many digits")
    dtype = given[0] if name == "astype" and given and dtype is None else dtype
    if dtype is not None and not isinstance(dtype, type):
        size = getattr(pd.api.types.pandas_dtype(dtype), "itemsize", 0)
        _require(isinstance(dtype, str) and size <= 256, "a type is too wide")
