"""The default priors of a loan-level fit, and which of its parameters are drawn.

Shapes: B full vectors, as the rows of a matrix (B, n).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import listing
from ..._notes import Note, option
from ...data.formula.design import Design
from ...inference.intervals import POSITIVE
from ...inference.posterior.priors import (
    FLAT,
    FLAT_IN_LOG,
    JointPrior,
    Prior,
    normal_prior,
    refuse_priors,
    years_apart,
)
from ...numerics import Array
from ..core.factors import FactorStructure
from ..core.factors.priors import (
    LGD_SHIFT_SCALE,
    complete_factors,
    factor_priors,
    notes_on_loadings,
)
from ..core.families import LgdFamily
from ..core.macro_states import MacroStates
from ..core.parameters import Layout
from ..fit.record import LoanFit

_MACRO_SCALE = 0.25  # in probits: what one sd of a macro term adds to the PD's index


def joint_prior(fit: LoanFit, given: Mapping[str, Prior]) -> tuple[JointPrior, list[Note]]:
    """Return the priors, with those `given` in place of the defaults, and any notes on them."""
    problem, values = fit.refitter.problem, fit.refitter.values
    layout, family = problem.specification.layout, problem.specification.family
    held = {n: x for n, x in zip(layout.names, problem.held, strict=True) if not np.isnan(x)}
    idle = fit.fitted_model.structure.idle(held)
    drawn = [name for name in layout.names if name not in {*held, *idle}]
    # Some coefficients of a class that is set aside are drawn, but only their sums mean anything.
    determined = [name for name in drawn if not problem.unidentified[layout.at(name)]]
    refuse_priors(given, determined)

    years, notes = period_length(fit)
    defaults = dict.fromkeys(layout.names, FLAT)
    defaults |= {name: FLAT_IN_LOG for name, span in family.shape.items() if span == POSITIVE}
    defaults |= factor_priors(layout, family.unit, years)
    defaults |= _mass_priors(
        [name for name in family.masses if name in drawn and name not in given]
    )
    defaults |= {name: own for name, own in _macro_priors(fit).items() if name in determined}
    priors = {name: given.get(name, defaults[name]) for name in drawn}

    if not FactorStructure.names_persistence(set(drawn) - set(given)):
        notes = []
    notes += notes_on_loadings(priors)
    notes += _notes_on_mixed_terms(fit, [name for name in determined if priors[name].is_flat])
    return JointPrior(layout.names, values, priors, _Completion(layout, family, set(drawn))), notes


def period_length(fit: LoanFit) -> tuple[float, list[Note]]:
    """Return the years in a period, as the priors take it, and a note if that is assumed."""
    return years_apart(fit.info.calendar.per_year, fit.fitted_model.designs.periods_per_year)


def _mass_priors(names: list[str]) -> dict[str, Prior]:
    """Return Dirichlet(1/2) as independent priors, each on a mass's share of what is left."""
    from scipy.stats import beta

    return {
        name: Prior("Dirichlet(1/2)", beta(0.5, (len(names) - place) / 2), relative=True)
        for place, name in enumerate(names)
    }


def _macro_priors(fit: LoanFit) -> dict[str, Prior]:
    """Return a normal prior for each term that is made of macro columns alone.

    A few calm years hardly move such a term, and would otherwise allow it any effect in a crisis.
    """
    designs = fit.fitted_model.designs
    if designs.macro is None:
        return {}
    states, priors = MacroStates.of(designs.macro, fit.info.calendar), {}
    lgd_scale = LGD_SHIFT_SCALE * fit.fitted_model.family.unit
    for side, design, scale in (("pd", designs.pd, _MACRO_SCALE), ("lgd", designs.lgd, lgd_scale)):
        for term, values in states.pure_terms(design).items():
            if np.ptp(values) > 0:
                priors[f"{side}_{term}"] = normal_prior(scale / values.std())
    return priors


def _notes_on_mixed_terms(fit: LoanFit, flat: list[str]) -> list[Note]:
    """Name the coefficients with a `flat` prior whose terms read both macro and loan columns."""
    designs = fit.fitted_model.designs
    if designs.macro is None:
        return []
    mixed = [
        f"{side}_{term}"
        for side, design in (("pd", designs.pd), ("lgd", designs.lgd))
        for term in _mixed_terms(design, set(designs.macro.reads))
    ]
    if not (names := [name for name in mixed if name in flat]):
        return []
    finding = (
        "An interaction of a macro variable with a loan's covariate has a flat prior: "
        f"{listing(names, 10)}. Over few periods that can raise long-run capital greatly."
    )
    remedy = "Add the macro variable as a term of its own, or use " + option("priors") + "."
    return [Note(finding, remedy)]


def _mixed_terms(design: Design, macro: set[str]) -> list[str]:
    """Name the terms that read some of the `macro` columns, and some others."""
    if design.example is None:
        return []
    each = zip(design.names, map(set, design.sources(design.example)), strict=False)
    return [term for term, sources in each if sources & macro and sources - macro]


@dataclass(frozen=True)
class _Completion:
    """The `complete` of a `JointPrior`. `drawn` are the parameters that have priors."""

    layout: Layout
    family: LgdFamily
    drawn: set[str]

    def __call__(self, values: Array, relative: set[str]) -> Array:
        layout, family = self.layout, self.family
        possible = complete_factors(layout, values, self.drawn, relative)
        absolute = [layout.at(name) for name in family.masses if name not in relative]
        left = 1 - values[:, absolute].sum(axis=1)
        for name in family.masses:
            if name in relative:
                values[:, layout.at(name)] *= left
                left = left - values[:, layout.at(name)]
        for name, (low, high) in family.ranges.items():
            if name in self.drawn:
                possible &= (values[:, layout.at(name)] > low) & (values[:, layout.at(name)] < high)
        return possible & (left > 0)
