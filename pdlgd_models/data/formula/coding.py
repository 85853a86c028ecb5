"""The one adapter to patsy's coding: from the values of a formula's terms to a matrix.

patsy's design objects cannot be pickled or saved, so they are made afresh for each matrix.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from ..._errors import PDLGDError
from ...numerics import Array
from ...numerics.grouped import blocks
from .parsing import MOST_COLUMNS, parse

_MOST_CROSSED = 8  # patsy goes through every subset of a term's categorical variables
_BLOCK_ELEMENTS = 2**18


class _KeepAll(patsy.NAAction):
    """The rows are already complete, and patsy's own check would copy every column."""

    def handle_NA(self, values: list[Any], is_NAs: list[Any], origins: list[Any]) -> list[Any]:
        return values


def coding_of(
    text: str,
    values: Mapping[str, Any],
    contrasts: Mapping[str, Any],
    levels: Mapping[str, list[Any]],
) -> patsy.DesignInfo:
    """Return patsy's account of the columns that the formula `text` makes.

    The mappings are keyed by the code of each expression. Only the categorical ones have `levels`,
    and only the first row of `values` is read.
    """
    terms = [[part.code for part in term.factors] for term in parse(text).rhs_termlist]
    _check_size(terms, values, levels)
    sample = {
        code: patsy.builtins.C(own[:1], contrasts[code], levels[code])
        if code in levels
        else own[:1]
        for code, own in values.items()
    }
    lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        environment = patsy.EvalEnvironment([])
        return patsy.design_matrix_builders([lookups], lambda: iter([sample]), environment)[0]
    except (patsy.PatsyError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        cause = getattr(error, "message", error)
        raise PDLGDError(f"In the formula {text!r}: {cause}.") from None


def coded_matrix(coding: patsy.DesignInfo, values: Mapping[str, Any], rows: int) -> Array:
    """Return the design matrix, of shape (rows, columns), from each expression's `values`."""
    width = len(coding.column_names)
    exog = np.empty((rows, width), order="F")
    numeric = all(info.type == "numerical" for info in coding.factor_infos.values())
    if numeric and len(coding.terms) == width:  # each term is one product of numbers
        for place, term in enumerate(coding.terms):
            exog[:, place] = math.prod(np.ravel(values[part.name()]) for part in term.factors)
        return exog
    for block in blocks(rows, _BLOCK_ELEMENTS // width):
        piece = {code: own[block] for code, own in values.items()}
        exog[block] = patsy.build_design_matrices([coding], piece, NA_action=_KeepAll())[0]
    return exog


def _check_size(
    terms: list[list[str]], values: Mapping[str, Any], levels: Mapping[str, list[Any]]
) -> None:
    """Refuse a formula of too many columns, before patsy starts to build it."""
    widths = {
        code: len(levels[code]) - 1 if code in levels else own[0].size
        for code, own in values.items()
    }
    crossed = [[len(levels[code]) for code in term if code in levels] for term in terms]
    if max(map(len, crossed)) > _MOST_CROSSED:
        raise PDLGDError(
            f"A term crosses more than {_MOST_CROSSED} classes. Join some of them with + instead."
        )
    total = sum(math.prod(max(1, widths[code]) for code in term) for term in terms)
    total = max(total, *(math.prod(sizes) // 2 for sizes in crossed))
    if total > MOST_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise PDLGDError(
            f"The formula would make {total:,} columns, more than {MOST_COLUMNS:,}: {widest!r} "
            f"has {widths[widest] + 1:,} levels. That looks like an identifier; leave it out."
        )
