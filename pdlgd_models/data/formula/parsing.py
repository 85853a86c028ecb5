"""A formula's text as terms, and the names in each."""

import ast
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from ..._errors import PDLGDError
from .r_syntax import spelling_hint

MOST_COLUMNS = 2000
_LONGEST = 100_000


@lru_cache(maxsize=256)
def parse(text: str) -> Any:
    """Return patsy's description of a formula, refusing one that is unreadable or far too large."""
    shown = repr(text) if len(text) < 200 else f"{text[:200]!r}..."
    try:
        if len(text) > _LONGEST or _term_count(parse_formula(text)) > 2 * MOST_COLUMNS:
            raise PDLGDError(
                f"The formula {shown} would make more than {MOST_COLUMNS:,} columns. Use + in "
                "place of *, or (a + b + c)**2 for the pairs alone."
            )
        return patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        cause = f"{error.message}. {spelling_hint(text)}".strip()
    except (RecursionError, MemoryError, AssertionError):  # patsy asserts of stray characters
        cause = f"it is too long, or has a stray character. {spelling_hint(text)}".strip()
    raise PDLGDError(f"The formula {shown} cannot be read: {cause}")


def _term_count(node: Any) -> int:
    """Return an upper bound on the terms that patsy would expand a parse tree into."""
    counts = [_term_count(part) for part in node.args]
    if len(counts) != 2:
        return sum(counts) or 1
    left, right = counts
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].type == "NUMBER" else "1"
        # patsy multiplies what it has so far by the whole sum, once for each power.
        rounds = min(left, int(power) if power.isdigit() and len(power) < 9 else 1, 64)
        subsets = size = 1
        for order in range(1, rounds + 1):
            size = size * (left - order + 1) // order
            subsets += size
        return min(subsets, _LONGEST)
    total = {"*": left * right + left + right, ":": left * right}.get(node.type, left + right)
    return min(total, _LONGEST)


def factor_codes(terms: list[Any]) -> list[str]:
    """Return the distinct expressions in these patsy terms: 'a' and 'b' for ``a + a:b``."""
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


def checked_text(text: object) -> str:
    if not isinstance(text, str):
        raise PDLGDError(f"A formula is text such as 'default ~ rating', not {text!r:.60}.")
    return text


def codes_in(text: str) -> list[str]:
    """Return the expressions of the response and of the predictors, as the formula writes them."""
    description = parse(text)
    return factor_codes(description.lhs_termlist + description.rhs_termlist)


def tree_of(code: str) -> ast.Expression:
    """Return an expression's syntax tree, or raise with advice on how to write it."""
    try:
        return ast.parse(code, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = spelling_hint(code) or (
            f"Write a column name that has spaces or symbols as Q({code!r:.200})."
        )
        raise PDLGDError(f"The formula term {code!r:.200} cannot be read. {hint}") from None


def quoted_name(node: ast.AST) -> str | None:
    """Return the name in ``Q('name')``, or None if the node is anything else."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name), *_]):
            return str(name)
    return None


@lru_cache(maxsize=1024)
def roles_in(code: str) -> dict[str, str]:
    """Map each name in `code` to its role: 'called', 'dotted', 'quoted' (by Q) or 'value'."""
    nodes = list(ast.walk(tree_of(code)))
    roles = {node.id: "value" for node in nodes if isinstance(node, ast.Name)}
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            roles[node.value.id] = "dotted"
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            roles[node.func.id] = "called"
            if (name := quoted_name(node)) is not None:
                roles[name] = "quoted"
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            roles.pop(node.id, None)
        elif isinstance(node, ast.arg):
            roles.pop(node.arg, None)
    return roles


def values_in(*codes: str) -> list[str]:
    """Return every name in the expressions that could be a column."""
    return [name for code in codes for name, role in roles_in(code).items() if role != "called"]
