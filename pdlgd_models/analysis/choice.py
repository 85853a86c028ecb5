"""Which fit the long-run figures come from.

The best-supported fit leads, unless it fails its check against history and another can take its
place. A fit that the data reject, by an AIC more than 2 above the best, never takes that place with
less capital: it would only hide the failure.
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
from .robustness import require_any_fit

PERSISTENT, LIKELIHOOD, MOMENTS = "Persistent factors", "Levels, likelihood", "Levels, moments"
AUTOCORRELATED = 0.3  # above it, persistent factors are worth trying
_DISAGREEMENT = 0.25  # between two estimates of the correlation
_REJECTED = 2.0  # in AIC; for two persistences, that is the likelihood-ratio test at 5%


class Candidate(NamedTuple):
    """What the choice needs to know of one fit. `passed` is its check against history."""

    key: Any
    passed: bool
    rejected: bool  # by the data, in favour of another fit
    capital: float


def leading(candidates: Sequence[Candidate]) -> Any:
    """Return the key of the candidate that leads. They come in order of preference.

    For rate series the preferred one may itself be rejected. A rejected one can then replace it
    only with at least as much capital as both it and the best supported.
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
    """Return a fit's family and dynamics, which are its key in a `FitGrid`."""
    fit = loan_fit_of(results)
    return fit.family, fit.options.dynamics or "independent"


def best_row(rows: pd.DataFrame) -> tuple[str, str]:
    """Return the key of the leading row of a `FitGrid.frame`."""
    require_any_fit(rows)
    # Without LGDs at the ends, ordered beta is beta, and the simpler name should win the tie.
    aic = rows["aic"].dropna().round(3).sort_values(kind="stable")
    candidates = [
        Candidate(
            key,
            passed=rows.at[key, "passed"],
            rejected=own > aic.min() + _REJECTED,
            capital=rows.at[key, "capital"],
        )
        for key, own in aic.items()
    ]
    key: tuple[str, str] = leading(candidates)
    return key


def is_sound(results: AggregateResults | LoanResults) -> bool:
    """Tell whether a fit converged and passes its check against history."""
    return results.converged and results.history_check().passed


@dataclass(frozen=True)
class SeriesFits:
    """The fits to a pair of series by each estimator, and why any estimator failed."""

    fits: dict[str, AggregateResults]
    failures: dict[str, str]
    named: str | None  # the one that the user asked for
    q: float  # the level of capital

    @classmethod
    def of(
        cls,
        model: AggregatePDLGD,
        dynamics: str | None = None,
        named: AggregateResults | None = None,
        q: float = 0.999,
    ) -> "SeriesFits":
        """Fit by likelihood and by moments, and with AR(1) factors if wanted or worth trying.

        A `named` fit is used as it is, and is preferred to the others.
        """
        found: dict[str, AggregateResults | str] = {}
        asked_for = PERSISTENT if dynamics == "ar1" else None
        if named:
            asked_for = estimator_of(named)
            found[asked_for] = named
        for label, method in ((LIKELIHOOD, "mle"), (MOMENTS, "moments")):
            found[label] = found.get(label) or attempt(model.fit, method)
        static = found[LIKELIHOOD]
        # Where even the simpler likelihood has no maximum, this search is long and in vain.
        hopeful = not isinstance(static, str) and static.converged
        wanted = dynamics is None and series_of(model).persistence > AUTOCORRELATED and hopeful
        if PERSISTENT not in found and (wanted or dynamics == "ar1"):
            found[PERSISTENT] = attempt(lambda: model.fit("mle", dynamics="ar1"))
        ordered = [
            (name, found[name]) for name in (PERSISTENT, LIKELIHOOD, MOMENTS) if name in found
        ]
        return cls(
            fits={name: fit for name, fit in ordered if not isinstance(fit, str)},
            failures={name: why for name, why in ordered if isinstance(why, str)},
            named=asked_for,
            q=q,
        )

    @property
    def correlations(self) -> dict[str, float]:
        """The theta_s of each fit that converged."""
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
        """The name of the fit that leads.

        Capital is about the series' levels, so fits to levels win a disagreement. Of those two, the
        moments have the more trustworthy errors on persistent series.
        """
        if self.disagree:
            order = [MOMENTS, LIKELIHOOD, PERSISTENT]
        elif PERSISTENT in self.fits:
            order = [PERSISTENT, MOMENTS, LIKELIHOOD]
        else:
            order = [LIKELIHOOD, MOMENTS]
        tried = [name for name in (self.named, *order) if name is not None and name in self.fits]
        if not tried:
            raise PDLGDError(next(iter(self.failures.values())) + ".")
        converged = [name for name in dict.fromkeys(tried) if self.fits[name].converged]
        with quietly():
            name: str = leading(list(map(self._candidate, converged))) if converged else tried[0]
        return name

    @property
    def any_sound(self) -> bool:
        return any(map(is_sound, self.fits.values()))

    def _candidate(self, name: str) -> Candidate:
        """Assess one fit. Both fits to levels assume independence, and are rejected together."""
        fit = self.fits[name]
        persistent = self.fits.get(PERSISTENT)
        static = self.fits.get(LIKELIHOOD)
        rejected = False
        if persistent and static and persistent.converged and name != PERSISTENT:
            rejected = static.aic > persistent.aic + _REJECTED
        capital = fit.factor_model.economic_capital(self.q)
        return Candidate(name, is_sound(fit), rejected, capital)


def estimator_of(results: AggregateResults) -> str:
    """Tell which of the three ways to fit rate series gave these results."""
    fit = series_fit_of(results)
    if fit.options.dynamics:
        return PERSISTENT
    return LIKELIHOOD if fit.by_likelihood else MOMENTS
