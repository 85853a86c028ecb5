"""What a formula in a saved fit may contain. Evaluating one that passes runs no foreign code."""

import ast
from collections.abc import Collection

from ..._errors import PDLGDError
from .parsing import tree_of
from .safe_evaluation import OPERATORS, TooLarge, check_literals
from .transforms import FORMULA_NAMES

_NUMPY = frozenset(
    """abs absolute arcsinh arctan cbrt ceil clip cos digitize e exp expm1 floor fmax fmin inf
    isin isnan log log10 log1p log2 logical_and logical_not logical_or maximum minimum nan
    nan_to_num pi power round sign sin sqrt square tanh where""".split()  # noqa: SIM905
)
_METHODS = frozenset({"abs", "astype", "between", "clip", "fillna", "isin", "isna", "notna"})
_PLAIN = (
    *(ast.Expression, ast.Load, ast.List, ast.Tuple, ast.Constant),
    *(ast.UnaryOp, ast.BinOp, ast.Compare, *OPERATORS),
)
# These write into their argument, or take other rows' values.
_REFUSED_KEYWORDS = (None, "inplace", "out", "method", "signature")


def check_allowed(
    code: str, columns: Collection[str], constants: Collection[str], methods: Collection[str] = ()
) -> None:
    """Raise unless `code` is arithmetic on `columns` and `constants` with the allowed functions.

    It may also call these further `methods`.
    """
    tree, names, methods = tree_of(code), {*columns, *constants}, {*_METHODS, *methods}
    try:
        fault = next((node for node in ast.walk(tree) if not _allowed(node, names, methods)), None)
        if fault is None:
            return check_literals(tree)
        cause = f"uses {ast.unparse(fault) or type(fault).__name__!r:.200}"
    except (TooLarge, RecursionError):
        cause = "has work without bound"
    raise PDLGDError(
        f"The formula term {code!r:.200} {cause}, which a saved fit may not contain. Compute the "
        "term as a column of the data."
    )


def _allowed(node: ast.AST, names: Collection[str], methods: Collection[str]) -> bool:
    if isinstance(node, ast.Name):
        return node.id in names or node.id in {*FORMULA_NAMES, "Q"}
    if isinstance(node, ast.Attribute):
        from_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
        return node.attr in (_NUMPY if from_numpy else methods)
    if isinstance(node, ast.Call):
        if isinstance(node.func, ast.Name):  # a file could list `open` among its columns
            return node.func.id in {*FORMULA_NAMES, "Q"}
        return isinstance(node.func, ast.Attribute)
    if isinstance(node, ast.keyword):
        return node.arg not in _REFUSED_KEYWORDS or ast.unparse(node) == "inplace=False"
    return isinstance(node, _PLAIN)
