"""Which fit the long-run figures come from.

That is the best supported one, unless it fails its history check and another can take its place.
One that the data reject never does so with less capital: it would only hide the failure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from .._errors import PDLGDError, attempt, quietly
from ..aggregate.model import AggregatePDLGD, series_of
from ..aggregate.results import AggregateResults, series_fit_of
from ..loan.results import LoanResults, loan_fit_of

PERSISTENT, LIKELIHOOD, MOMENTS = "Persistent factors", "Levels, likelihood", "Levels, moments"
_AUTOCORRELATED = 0.3
_DISAGREEMENT = 0.25  # between two estimates of the correlation
_REJECTED = 2.0  # in AIC; for two persistences, that is the likelihood-ratio test at 5%
KEPT = "It still leads, because those that pass fit the data worse and give less capital."


class Candidate(NamedTuple):
    key: Any
    passed: bool
    rejected: bool  # by the data, in favour of another fit
    capital: float


def leading(candidates: Sequence[Candidate]) -> Any:
    """The key of the one that leads, among candidates in order of preference.

    For rate series the first may itself be rejected. A rejected one must then give no less capital
    than either it or the best supported.
    """
    preferred = candidates[0]
    if preferred.passed or not any(one.passed for one in candidates):
        return preferred.key
    supported = next(one for one in candidates if not one.rejected)
    kept = supported if supported.capital > preferred.capital else preferred
    for one in candidates:
        if one.passed and (not one.rejected or one.capital >= kept.capital):
            return one.key
    return kept.key


def key_of(results: LoanResults) -> tuple[str, str]:
    """Its row of the robustness table."""
    fit = loan_fit_of(results)
    return fit.family, fit.options.dynamics or "independent"


def best_row(table: pd.DataFrame, family: str | None, dynamics: str | None) -> tuple[str, str]:
    """The one that leads, of the rows with this family and dynamics."""
    rows = table[[family in (None, own) and dynamics in (None, kind) for own, kind in table.index]]
    if rows["aic"].isna().all():
        raise PDLGDError(f"No fit succeeded. {rows['note'].iloc[0]}")
    # Without LGDs at the ends, ordered beta is beta, and the simpler name should win the tie.
    aic = rows["aic"].dropna().round(3).sort_values(kind="stable")
    key: tuple[str, str] = leading(
        [
            Candidate(
                key, rows.at[key, "passed"], own > aic.min() + _REJECTED, rows.at[key, "capital"]
            )
            for key, own in aic.items()
        ]
    )
    return key


def is_sound(results: AggregateResults | LoanResults) -> bool:
    return results.converged and results.history_check().passed


@dataclass(frozen=True)
class SeriesFits:
    """Each way to fit a pair of series, and for those that cannot be tried, why."""

    fits: dict[str, AggregateResults]
    failures: dict[str, str]
    named: str | None
    q: float  # the level of capital

    @classmethod
    def of(
        cls,
        model: AggregatePDLGD,
        dynamics: str | None = None,
        named: AggregateResults | None = None,
        q: float = 0.999,
    ) -> "SeriesFits":
        found: dict[str, AggregateResults | str] = {label_of(named): named} if named else {}
        for label, method in ((LIKELIHOOD, "mle"), (MOMENTS, "moments")):
            found[label] = found.get(label) or attempt(model.fit, method)
        static = found[LIKELIHOOD]
        # Where even the simpler likelihood has no maximum, this search is long and in vain.
        hopeful = not isinstance(static, str) and static.converged
        wanted = dynamics is None and series_of(model).persistence > _AUTOCORRELATED and hopeful
        if PERSISTENT not in found and (wanted or dynamics == "ar1"):
            found[PERSISTENT] = attempt(lambda: model.fit("mle", dynamics="ar1"))
        ordered = [
            (name, found[name]) for name in (PERSISTENT, LIKELIHOOD, MOMENTS) if name in found
        ]
        return cls(
            {name: fit for name, fit in ordered if not isinstance(fit, str)},
            {name: why for name, why in ordered if isinstance(why, str)},
            label_of(named) if named else PERSISTENT if dynamics == "ar1" else None,
            q,
        )

    @property
    def correlations(self) -> dict[str, float]:
        return {name: fit.params["theta_s"] for name, fit in self.fits.items() if fit.converged}

    @property
    def disagree(self) -> bool:
        """Whether levels and changes give correlations far apart."""
        found = self.correlations
        return PERSISTENT in found and any(
            abs(value - found[PERSISTENT]) > _DISAGREEMENT for value in found.values()
        )

    @cached_property
    def lead(self) -> str:
        """Capital is about levels, so they win a disagreement.

        On persistent series, the moments' errors are the more trustworthy of theirs.
        """
        order = (
            [PERSISTENT, MOMENTS, LIKELIHOOD] if PERSISTENT in self.fits else [LIKELIHOOD, MOMENTS]
        )
        order = [MOMENTS, LIKELIHOOD, PERSISTENT] if self.disagree else order
        tried = [name for name in (self.named, *order) if name is not None and name in self.fits]
        if not tried:
            raise PDLGDError(f"{next(iter(self.failures.values()))}.")
        converged = [name for name in dict.fromkeys(tried) if self.fits[name].converged]
        with quietly():
            name: str = leading(list(map(self._candidate, converged))) if converged else tried[0]
        return name

    @property
    def any_sound(self) -> bool:
        return any(map(is_sound, self.fits.values()))

    def _candidate(self, name: str) -> Candidate:
        """Both fits to levels take the periods as independent, and so are rejected together."""
        fit, runs, static = (self.fits.get(own) for own in (name, PERSISTENT, LIKELIHOOD))
        assert fit is not None
        rejected = False
        if runs and static and runs.converged and name != PERSISTENT:
            rejected = static.aic > runs.aic + _REJECTED
        capital = fit.factor_model.economic_capital(self.q)
        return Candidate(name, is_sound(fit), rejected, capital)


def label_of(results: AggregateResults) -> str:
    fit = series_fit_of(results)
    return PERSISTENT if fit.options.dynamics else LIKELIHOOD if fit.by_likelihood else MOMENTS
