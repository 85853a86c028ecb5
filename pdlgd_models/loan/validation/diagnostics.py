"""How well a loan-level fit describes its own data."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, suggestion, warn
from ..._notes import Note, phrase
from ...data.formula.design import Grouping
from ...data.periods.calendar import horizon
from ...display.tables import Printable, Summary, Table
from ...inference.intervals import chi2_pvalue
from ...numerics import Array
from ...numerics.grouped import codes_of
from ...scoring.calibration import mean_squared_error
from ...scoring.discrimination import Ranking
from ..core.fitted_model import LinearPredictors
from ..fit import autocorrelation
from ..fit.development import thresholds_of_lgds
from ..fit.record import LoanFit


class Diagnostics(Printable):
    """In-sample checks of a fit.

    "Predicted" values use the covariates alone; "fitted" ones also use the period's factors.
    """

    def __init__(self, fit: LoanFit, rng: np.random.Generator) -> None:
        self._fit, self._panel, self._fitted_model = fit, fit.sample.panel, fit.fitted_model
        rows, losses, fitted_model = self._panel.pd, self._panel.lgd, fit.fitted_model
        self._period, self._lgd_period = codes_of(rows.bounds), codes_of(losses.bounds)
        self._trials = rows.at_risk
        threshold, self._rng = fitted_model.threshold(rows.exog), rng
        f = fit.findings.factors_of(self._period, rows.segment).f
        self._pd = {
            "predicted": fitted_model.default_probability(threshold),
            "fitted": fitted_model.pd_given(threshold, f, rows.segment),
        }
        location = fitted_model.location(losses.covariates)
        of_defaults = thresholds_of_lgds(self._panel, threshold)
        loans = LinearPredictors(of_defaults, location, losses.times, segment=losses.segment)
        self._location, self._centre = losses.exog @ fitted_model.alpha, fitted_index(fit)
        shifted = loans._replace(location=location + _fitted_shift(fit))
        self._lgd = {
            "predicted": fitted_model.mean_lgd(loans),
            "fitted": fitted_model.mean_lgd_at(shifted, 0.0),
        }

    def by_period(self) -> pd.DataFrame:
        """Observed against predicted default rate and LGD in each period.

        With `workout_open`, those LGDs are the closed cases'. `open` then counts the others, and
        `corrected_lgd` is the mean with each of them at the loss that the fit expects of it.

        Returns
        -------
        DataFrame
            A row for each period.
        """
        table = self._defaults_by(self._period, self._fit.periods)
        if not self._fitted_model.has_lgd:
            return table
        table = table.join(self._lgds_by(self._lgd_period, self._fit.periods))
        if not self._fit.info.counts.open_workouts:
            return table
        totals, counts = self._fit.completed
        pending = _counts(counts - table["lgds"].to_numpy())
        return table.assign(open=pending, corrected_lgd=totals / np.where(counts, counts, np.nan))

    def by_segment(self) -> pd.DataFrame:
        """Observed against predicted default rate and LGD in each segment, if the fit has them.

        Returns
        -------
        DataFrame
            A row for each segment.
        """
        segments, panel = self._fitted_model.designs.segments, self._panel
        if segments is None or panel.pd.segment is None or panel.lgd.segment is None:
            raise PDLGDError("This fit has no segments. Use by_grade.")
        labels = pd.Index(segments.labels, name=segments.column)
        table = self._defaults_by(panel.pd.segment, labels)
        if not self._fitted_model.has_lgd:
            return table
        return table.join(self._lgds_by(panel.lgd.segment, labels))

    def by_grade(self, term: str | None = None) -> pd.DataFrame:
        """Observed against predicted default rate for each class of a categorical PD term.

        By default that is the first such term, or tenths of the predicted PD if there is none.

        Parameters
        ----------
        term : str, optional
            The term, as the formula writes it.

        Returns
        -------
        DataFrame
            A row for each class.
        """
        grouping = _grouping(self._fitted_model.designs.pd.groupings, term, "PD")
        if grouping is None:
            return self._defaults_by(*_tenths(self._pd["predicted"], "PD band"))
        return self._defaults_by(
            grouping.level_of(self._panel.pd.exog), pd.Index(grouping.levels, name=grouping.name)
        )

    def lgd_by_grade(self, term: str | None = None) -> pd.DataFrame:
        """The same for the LGD, by a categorical LGD term.

        Parameters
        ----------
        term : str, optional
            The term, as the formula writes it.

        Returns
        -------
        DataFrame
            A row for each class.
        """
        self._require_lgd()
        grouping = _grouping(self._fitted_model.designs.lgd.groupings, term, "LGD")
        if grouping is None:
            return self._lgds_by(*_tenths(self._location, "LGD band"))
        return self._lgds_by(
            grouping.level_of(self._panel.lgd.exog), pd.Index(grouping.levels, name=grouping.name)
        )

    @property
    def auc(self) -> float:
        """The chance that a default has a higher predicted PD than a survivor; ties count half."""
        return Ranking.of(self._pd["predicted"], self._panel.pd.defaults, self._trials).auc.value

    @property
    def brier(self) -> float:
        """The mean squared difference between the default flag and the predicted PD."""
        return mean_squared_error(self._pd["predicted"], self._panel.pd.defaults, self._trials)

    @property
    def lgd_residuals(self) -> Array:
        """For each LGD strictly inside (0, 1), a value that is N(0, 1) if the model holds."""
        self._require_lgd()
        losses = self._panel.lgd
        inner = losses.interior
        return self._fitted_model.family.residuals(losses.lgd[inner], self._centre[inner])

    @cached_property
    def quantile_residuals(self) -> Array:
        """For every LGD, a value that is N(0, 1) if the model holds (Dunn and Smyth, 1996).

        It is the normal score of the fitted distribution function. That jumps at 0 and at 1, and an
        LGD there takes a random place within the jump.
        """
        self._require_lgd()
        losses = self._panel.lgd
        family = self._fitted_model.family.at_time(losses.log_time)
        return family.quantile_residuals(self._rng, losses.lgd, self._centre)

    def normality(self, *, ends: bool = False) -> pd.Series:
        """The Jarque-Bera test of `lgd_residuals`.

        Parameters
        ----------
        ends : bool
            Test `quantile_residuals`, which include the LGDs at 0 and 1.

        Returns
        -------
        Series
            The statistic, its p-value, the skewness and the kurtosis.
        """
        residuals, losses = self.quantile_residuals if ends else self.lgd_residuals, self._panel.lgd
        weights = losses.weights if ends else losses.weights[losses.interior]
        centred = residuals - np.average(residuals, weights=weights)
        variance, third, fourth = (np.average(centred**k, weights=weights) for k in (2, 3, 4))
        skew, kurtosis = third / variance**1.5, fourth / variance**2
        statistic = weights.sum() / 6 * (skew**2 + (kurtosis - 3) ** 2 / 4)
        values = statistic, chi2_pvalue(statistic, 2), skew, kurtosis
        return pd.Series(values, index=["statistic", "pvalue", "skew", "kurtosis"])

    def innovations(self) -> pd.DataFrame:
        """What should be independent from period to period, for each factor.

        With AR(1) factors these are the one-step prediction errors, which are about standard
        normal; G's is also given that period's F, and is NaN in a period with no LGD. With
        independent periods they are the factors themselves.

        Returns
        -------
        DataFrame
            A row for each period.
        """
        return pd.DataFrame(autocorrelation.innovations(self._fit), self._fit.periods)

    def autocorrelation(self) -> pd.DataFrame:
        """The `innovations`' lag-one autocorrelation, which should be 0, and its Ljung-Box test.

        Returns
        -------
        DataFrame
            A row for each factor.
        """
        if disorder := self._fit.info.calendar.disorder:
            warn("The autocorrelation follows the order of the periods' names. " + disorder)
        rows = autocorrelation.lag_one(self._fit)
        return pd.DataFrame(rows, index=["autocorrelation", "pvalue"]).T

    @property
    def notes(self) -> list[str]:
        """The assumptions that these checks reject."""
        notes: list[str] = []
        if disorder := self._fit.info.calendar.disorder:
            notes.append(disorder)
        if any(test["pvalue"] < 0.01 for test in self._normality_tests.values()):
            finding = (
                f"The LGD residuals are not normal, so the {self._fit.family} family's mean LGDs "
                "and their tails are approximate."
            )
            robustness = phrase("robustness", "pdlgd compare --robustness")
            notes.append(Note(finding, "Use " + robustness + " to try the other families."))
        return [*notes, *autocorrelation.remarks(self._fit)]

    def summary(self) -> Summary:
        """All the checks.

        Returns
        -------
        Summary
            To print, display or export.
        """
        facts: dict[str, object] = {"AUC": self.auc, "Brier score": self.brier}
        serial = "One-step innovations" if self._fit.options.dynamics else "Factors"
        tables = {serial: self.autocorrelation(), "Default rate by grade": self.by_grade()}
        if self._fitted_model.has_lgd:
            words = "skew {skew:.2f}, kurtosis {kurtosis:.2f}, Jarque-Bera p = {pvalue:.3g}"
            facts |= {name: words.format(**test) for name, test in self._normality_tests.items()}
            tables["LGD by grade"] = self.lgd_by_grade()
        if self._fitted_model.segmented:
            tables["By segment"] = self.by_segment()
        tables["By period"] = self.by_period()
        notes = [
            f"DR is the default rate over {horizon(self._fitted_model.designs.periods_per_year)}. "
            "Predicted values use only the covariates; fitted ones also use the period's factors."
        ]
        notes += self.notes
        return Summary(
            "Diagnostics",
            [Table.of_facts(facts), *(Table.of(*item) for item in tables.items())],
            notes,
        )

    @cached_property
    def _normality_tests(self) -> dict[str, pd.Series]:
        if not self._fitted_model.has_lgd:
            return {}
        if self._panel.lgd.interior.all():
            return {"LGD residuals": self.normality()}
        return {
            "LGD residuals, randomised at 0 and 1": self.normality(ends=True),
            "LGD residuals, inside (0, 1)": self.normality(),
        }

    def _require_lgd(self) -> None:
        if not self._fitted_model.has_lgd:
            raise PDLGDError("This fit has no LGD side to check.")

    def _defaults_by(self, group: Array, labels: pd.Index) -> pd.DataFrame:
        totals = {"observed": self._panel.pd.defaults} | {
            kind: self._trials * pds for kind, pds in self._pd.items()
        }
        return _means(
            group,
            labels,
            "at_risk",
            self._trials,
            {f"{kind}_dr": total for kind, total in totals.items()},
        )

    def _lgds_by(self, group: Array, labels: pd.Index) -> pd.DataFrame:
        totals = {"observed": self._panel.lgd.lgd} | self._lgd
        return _means(
            group,
            labels,
            "lgds",
            self._panel.lgd.weights,
            {f"{kind}_lgd": self._panel.lgd.weights * total for kind, total in totals.items()},
        )


def fitted_index(fit: LoanFit) -> Array:
    """Return each LGD's index, with its period's G at its estimate."""
    return fit.sample.panel.lgd.exog @ fit.fitted_model.alpha + _fitted_shift(fit)


def _fitted_shift(fit: LoanFit) -> Array:
    losses = fit.sample.panel.lgd
    g = fit.findings.factors_of(codes_of(losses.bounds), losses.segment).g
    return fit.fitted_model.lgd_shift(g, losses.segment)


def _counts(totals: Array) -> Array:
    """Return totals as integers, unless weights make them fractional."""
    return totals.astype(np.int64) if (totals % 1 == 0).all() else totals


def _means(
    group: Array, labels: pd.Index, noun: str, weights: Array, totals: dict[str, Array]
) -> pd.DataFrame:
    counts = np.bincount(group, weights, len(labels))
    means = {
        name: np.bincount(group, total, len(labels)) / np.where(counts > 0, counts, np.nan)
        for name, total in totals.items()
    }
    return pd.DataFrame({noun: _counts(counts), **means}, index=labels)


def _grouping(groupings: list[Grouping], term: str | None, side: str) -> Grouping | None:
    if term is None:
        return groupings[0] if groupings else None
    by_name = {grouping.name: grouping for grouping in groupings}
    if term in by_name:
        return by_name[term]
    remedy = f"It has none: leave the term out, for tenths of the predicted {side}."
    raise PDLGDError(
        f"{term!r} is not a categorical term of the {side} formula, and a fit keeps no other "
        f"column. {suggestion(term, by_name) if by_name else remedy} For any column, use evaluate."
    )


def _tenths(values: Array, name: str) -> tuple[Array, pd.Index]:
    band = np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
    used, band = np.unique(band, return_inverse=True)
    return band, pd.RangeIndex(1, len(used) + 1, name=name)
