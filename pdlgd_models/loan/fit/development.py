"""The development sample, reduced to what later data are compared with. A saved fit keeps this."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ...data.formula.design import Design
from ...numerics import Array
from ...numerics.grouped import codes_of
from ...scoring.classes import LGD_EDGES, between, class_of, even_edges, grades_of
from ...scoring.discrimination import AucResult, Ranking, lgd_ranking
from ..core.fitted_model import FittedModel, LinearPredictors
from ..core.panel import Panel

_TENTHS = 10


class Classes(NamedTuple):
    """The `edges` that cut a score or a term into classes, and the sample's `counts` in each.

    A term's value is its design `columns` times their `coefficients`; a score has neither.
    `levels` names the classes of a categorical term, and is otherwise empty.
    """

    edges: Array
    counts: Array
    columns: list[int]
    coefficients: Array
    levels: list[str]

    def counts_in(self, score: Array, exog: Array, weights: Array) -> Array:
        """Count other rows in the same classes, given their scores (N,) and design (N, p)."""
        values = _term_values(exog, self.columns, self.coefficients) if self.columns else score
        return np.bincount(class_of(values, self.edges), weights, len(self.counts))


@dataclass(frozen=True)
class SideProfile:
    """How well one side ranked its own sample, and how that was spread over its score and terms.

    `graded` says whether the score took few enough values for each to be a class.
    """

    auc: AucResult
    graded: bool
    score: Classes
    terms: dict[str, Classes]


@dataclass(frozen=True)
class Development:
    """The profiles of both sides. That of the LGD is for the defaults that have a realised one."""

    pd: SideProfile
    lgd: SideProfile | None

    @classmethod
    def of(cls, model: FittedModel, panel: Panel) -> Self:
        rows, losses = panel.pd, panel.lgd
        threshold, at_risk = model.threshold(rows.exog), rows.at_risk
        chance = ndtr(threshold)
        grades = grades_of(chance)
        edges = even_edges(chance, at_risk, _TENTHS) if grades is None else between(grades)
        of_pd = SideProfile(
            auc=Ranking.of(chance, rows.defaults, at_risk).auc,
            graded=grades is not None,
            score=_score_classes(chance, at_risk, edges),
            terms=_term_classes(model.designs.pd, model.beta, rows.exog, at_risk),
        )
        if not model.has_lgd:
            return cls(of_pd, None)
        location = model.location(losses.covariates)
        of_defaults = thresholds_of_lgds(panel, threshold)
        lgd = model.mean_lgd(LinearPredictors(of_defaults, location, segment=losses.segment))
        known = ~np.isnan(lgd)
        realised = (losses.lgd if losses.given is None else losses.given)[known]
        lgd, weights, exog = lgd[known], losses.weights[known], losses.covariates[known]
        grades = grades_of(lgd)
        of_lgd = SideProfile(
            auc=lgd_ranking(realised, lgd, weights, grades),
            graded=grades is not None,
            score=_score_classes(lgd, weights, LGD_EDGES if grades is None else between(grades)),
            terms=_term_classes(model.designs.lgd, model.alpha, exog, weights),
        )
        return cls(of_pd, of_lgd)


def thresholds_of_lgds(panel: Panel, threshold: Array) -> Array:
    """Return the PD threshold behind each LGD, given those of the panel's PD rows.

    It is that of the LGD's own row, or if LGDs have a table of their own, of a typical default.
    """
    records, record = panel.records, panel.lgd.record
    if records is not None and record is not None:
        return threshold[records.row[record]]
    typical = typical_thresholds(ndtr(threshold), panel.pd.at_risk, codes_of(panel.pd.bounds))
    return typical[codes_of(panel.lgd.bounds)]


def typical_thresholds(chance: Array, at_risk: Array, period: Array) -> Array:
    """Return for each period the threshold of the mean PD of the obligors expected to default."""
    expected = at_risk * chance
    totals = np.maximum(np.bincount(period, expected), 1e-300)
    return ndtri(np.bincount(period, expected * chance) / totals)


def _score_classes(score: Array, weights: Array, edges: Array) -> Classes:
    counts = np.bincount(class_of(score, edges), weights, len(edges) + 1)
    return Classes(edges, counts, [], np.empty(0), [])


def _term_classes(
    design: Design, coefficients: Array, exog: Array, weights: Array
) -> dict[str, Classes]:
    """Class each term that varies: a categorical one by its levels, and any other by its values.

    A term of several columns, such as a spline, takes the value that it adds to the index.
    """
    groupings, terms = {own.name: own for own in design.groupings}, {}
    for name, columns in design.term_columns.items():
        grouping, levels = groupings.get(name), []
        own = np.ones(1) if len(columns) == 1 else coefficients[columns]
        if grouping is not None:
            own = grouping.probe
        values = _term_values(exog, columns, own)
        if grouping is not None:
            keys = grouping.coding @ own
            edges = between(np.sort(keys))
            levels = [str(grouping.levels[place]) for place in np.argsort(keys)]
        elif (grades := grades_of(values)) is not None:
            edges = between(grades)
        else:
            edges = even_edges(values, weights, _TENTHS)
        if len(edges):
            counts = np.bincount(class_of(values, edges), weights, len(edges) + 1)
            terms[name] = Classes(edges, counts, columns, own, levels)
    return terms


def _term_values(exog: Array, columns: list[int], coefficients: Array) -> Array:
    values = coefficients[0] * exog[:, columns[0]]
    for place, coefficient in zip(columns[1:], coefficients[1:], strict=True):
        values += coefficient * exog[:, place]
    return values
