"""Prepayment: as given, for all scenarios or for each; or from a model of its own.

A model is a probit with a factor, fitted to prepayments as `FactorProbit` is to defaults. Its
factor is taken as independent of the default factor. So the chance of not having prepaid is a mean
over that factor's path alone, which then multiplies the other figures.

Shapes: N loans, S scenarios, and R rows, each a loan at one step.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, concerning, listing, suggestion, warn
from ..._notes import option
from ..._phrases import PD_MODEL
from ...data.columns import require
from ...data.macro.scenarios import Outlook
from ...data.periods.calendar import horizon
from ...numerics import Array
from ...numerics.grouped import bounds_of
from ...numerics.hermite import Expansion
from ..core.fitted_model import FittedModel
from ..core.segments import groups_of
from ..fit.record import LoanFit
from .covariates import MovingDesign, Rows
from .integral import PathIntegral
from .terms import LARGE_SHARE, PERCENT, doubt_unit, filled

SUBJECT = "For the prepayment model"
_FAST_RUN_OFF = 0.6  # a year


def given_shares(
    book: pd.DataFrame, given: Any, scenarios: list[Hashable], performing: Array, per_year: float
) -> Array:
    """Return the share of survivors that prepays in a period: (N, 1), or by scenario (N, S)."""
    if not isinstance(given, Mapping):
        return _shares(book, given, performing, per_year)[:, None]
    by_name = {str(name): value for name, value in given.items()}
    known = [str(name) for name in scenarios]
    if strays := [name for name in by_name if name not in known]:
        raise PDLGDError(
            option("prepayment")
            + f" names no scenario {strays[0]!r}. {suggestion(strays[0], known)}"
        )
    if absent := [name for name in known if name not in by_name]:
        raise PDLGDError(
            option("prepayment")
            + f" lacks {listing(absent)}. Give each scenario a column or one value, even if it "
            "is 0."
        )
    columns = []
    for name in known:
        with concerning(f"Scenario {name!r}"):
            columns.append(_shares(book, by_name[name], performing, per_year))
    return np.column_stack(columns)


def annual_prepayment(shares: Array, per_year: float) -> Array:
    """Turn shares that prepay in one period into those that prepay in a year."""
    return 1 - (1 - shares) ** per_year


def _shares(book: pd.DataFrame, given: Any, performing: Array, per_year: float) -> Array:
    series, shares = filled(book, given, "prepayment", performing)
    require(shares >= 0, series, "is a negative prepayment", "Give 0 for none.")
    require(shares < 1, series, "looks like a prepayment in percent", PERCENT)
    _doubt_annual_rate(series, shares[performing], per_year)
    return shares


def _doubt_annual_rate(given: pd.Series, shares: Array, per_year: float) -> None:
    """Warn of a prepayment that looks like an annual rate, which is how it is usually quoted."""
    if per_year <= 1 or not len(shares) or np.median(shares) > LARGE_SHARE:
        doubt_unit(given, shares)
    elif (annual := annual_prepayment(typical := np.median(shares), per_year)) > _FAST_RUN_OFF:
        warn(
            f"{given.name!r} is typically {typical:.3g}, taken as the prepayment in "
            f"{horizon(per_year)}, which is {annual:.0%} a year. If {typical:.3g} is the annual "
            f"rate, give {annual_prepayment(typical, 1 / per_year):.4g}."
        )


def check_prepayment_fit(fit: LoanFit, of_defaults: FittedModel) -> None:
    """Raise an error unless this fit can be the prepayment model beside that of the defaults."""
    designs = fit.fitted_model.designs
    if fit.fitted_model.has_lgd:
        raise PDLGDError(
            option("prepayment") + " takes a fit of " + PD_MODEL + ", and this one has an LGD side."
        )
    own, other = designs.periods_per_year, of_defaults.designs.periods_per_year
    if own != other or fit.info.calendar.overlaps(own):
        raise PDLGDError(
            f"The prepayment model's outcomes cover {horizon(own)}, and the default model's "
            f"{horizon(other)}. Fit both on the same periods, with outcomes of one period each."
        )
    responses = [
        own.formula and own.formula.response for own in (designs.pd, of_defaults.designs.pd)
    ]
    if responses[0] and responses[0] == responses[1]:
        warn(f"The prepayment model and the default model both explain {responses[0]!r}.")
    if not fit.estimate.converged:
        warn("The prepayment model did not converge. Do not rely on its projection.")


@dataclass(frozen=True)
class PrepaymentModel:
    """A fitted `model` of prepayment, with its `design` over time under its own `outlook`.

    `response` names what it explains, and `expansion` serves all of its segments.
    """

    model: FittedModel
    response: str
    outlook: Outlook
    design: MovingDesign
    expansion: Expansion

    @classmethod
    def of(
        cls, fit: LoanFit, outlook: Outlook, loan: pd.DataFrame, steps: int, reversion: float
    ) -> Self:
        """Set the model up from one `loan`, as `MovingDesign.of` does."""
        model, segments = fit.fitted_model, fit.fitted_model.designs.segments
        design = MovingDesign.of(model.designs.pd, loan, outlook, steps, reversion)
        expansions = [
            PathIntegral(model.of_segment(code), outlook.ahead).expansion(steps, np.zeros(1))
            for code in range(len(segments.all_labels) if segments else 1)
        ]
        finest = Expansion(max(own.nodes for own in expansions), 1)
        return cls(model, fit.info.columns.default, outlook, design, finest)

    def thresholds(self, rows: Rows) -> Array:
        """Return each row's threshold (R, S) in every scenario."""
        with concerning(SUBJECT):
            exogs = self.design.matrices(rows).by_scenario()
            thresholds = np.column_stack([self.model.threshold(exog) for exog in exogs])
            if np.isnan(thresholds).any():
                raise PDLGDError(
                    "A loan would be in a class that does not occur in its fitted data."
                )
        return thresholds

    def chances(self, rows: Rows, segment: Array | None) -> Array:
        """Return each row's chance (R, S) of prepaying at its step, for a loan that never defaults.

        `segment` (N,) has the loans' codes in this model, if it has segments.
        """
        thresholds = self.thresholds(rows)
        chances, scenarios = np.empty_like(thresholds), thresholds.shape[1]
        for code, own in groups_of(None if segment is None else segment[rows.loan], len(chances)):
            step, flat = rows.step[own], thresholds[own].ravel()
            integral = PathIntegral(self.model.of_segment(code), self.outlook.ahead)
            bounds = scenarios * bounds_of(step, step[-1] + 1)
            found, _ = integral(flat, np.zeros(len(flat)), bounds, self.expansion)
            chances[own] = found.reshape(-1, scenarios)
        return chances
