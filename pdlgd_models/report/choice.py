"""Which fit the long-run figures come from: the best supported that passes its history check."""

from dataclasses import dataclass

import pandas as pd

from .._errors import PDLGDError, attempt, quietly
from ..aggregate.model import AggregatePDLGD, series_of
from ..aggregate.results import AggregateResults, series_fit_of
from ..loan.results import LoanResults, loan_fit_of

PERSISTENT, LIKELIHOOD, MOMENTS = "Persistent factors", "Levels, likelihood", "Levels, moments"
_AUTOCORRELATED = 0.3
_DISAGREEMENT = 0.25  # between two estimates of the correlation


def key_of(results: LoanResults) -> tuple[str, str]:
    """Its row of the robustness table."""
    fit = loan_fit_of(results)
    return fit.family, fit.options.dynamics or "independent"


def best_row(table: pd.DataFrame, family: str | None, dynamics: str | None) -> tuple[str, str]:
    """Of the rows with this family and dynamics. If none passes, that with the lowest AIC."""
    rows = table[[family in (None, own) and dynamics in (None, kind) for own, kind in table.index]]
    if rows["aic"].isna().all():
        raise PDLGDError(f"No fit succeeded. {rows['note'].iloc[0]}")
    # Without LGDs at the ends, ordered beta is beta, and the simpler name should win the tie.
    aic = rows["aic"].round(3)
    key: tuple[str, str] = (aic[rows["passed"]] if rows["passed"].any() else aic).idxmin()
    return key


def is_sound(results: AggregateResults | LoanResults) -> bool:
    return results.converged and results.history_check().passed


@dataclass(frozen=True)
class SeriesFits:
    """Each way to fit a pair of series, and for those that cannot be tried, why."""

    fits: dict[str, AggregateResults]
    failures: dict[str, str]
    named: str | None

    @classmethod
    def of(
        cls,
        model: AggregatePDLGD,
        dynamics: str | None = None,
        named: AggregateResults | None = None,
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

    @property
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
        with quietly():
            return min(
                tried,
                key=lambda name: (not is_sound(self.fits[name]), not self.fits[name].converged),
            )


def label_of(results: AggregateResults) -> str:
    fit = series_fit_of(results)
    return PERSISTENT if fit.options.dynamics else LIKELIHOOD if fit.by_likelihood else MOMENTS
