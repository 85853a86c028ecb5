"""The sections of a report on loan-level data."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._errors import attempt, counted
from .._progress import stage
from ..analysis import capital, downturn
from ..analysis.capital import JOINT, SEPARATE, UNCORRELATED, Capital
from ..analysis.choice import best_row, key_of
from ..analysis.comparison import against_one_cycle
from ..analysis.correlation import (
    Correlation,
    correlation,
    level_beside,
    own_correlation,
    turning_periods,
)
from ..analysis.robustness import FitGrid
from ..inference.history_check import HistoryCheck, faults_of, outcome
from ..inference.results import notes_of, warnings_of
from ..loan.core.fitted_model import FittedModel
from ..loan.fit import autocorrelation
from ..loan.portfolio.book import Book
from ..loan.portfolio.scenarios import simulate_book
from ..loan.projection.results import Projection
from ..loan.results import LoanResults, loan_fit_of
from ..loan.validation.backtest import FIRST_WINDOW, Backtest, short_window
from ..loan.validation.diagnostics import Diagnostics
from ..risk.accuracy import simulate_enough
from ..risk.distribution import LossDistribution
from .page import Page
from .plots import fit_plots, risk_plots
from .tables import exhibits
from .tables.capital import capital_summary, downturn_summary, segment_capital_summary
from .text import background, findings, misfit, segments, words

_AFTERWARDS = "Separate, correlated afterwards"
_FEWEST_PERIODS = 8  # for a backtest
_MOST_FORECASTS = 20  # in that backtest
_MOST_SLOPES = 80  # in the picture of coefficients


@dataclass(frozen=True, kw_only=True)
class LoanReport:
    """The report on a joint fit. A saved fit without its data has no `grid` and no `separate`."""

    joint: LoanResults
    separate: LoanResults | None
    grid: FitGrid | None
    reason: str  # why this fit leads
    book: Book
    projection: Projection | None
    q: float
    asset_class: str | None
    nsim: int | None
    seed: int
    n_jobs: int | None

    def write(self, page: Page) -> None:
        """Add the sections to the page, from the finding to the diagnostics."""
        page.finding(self._finding(), self._is_sound)
        page.section("Method")
        has_segments = self.joint.segments is not None
        page.text(*background.loan_method(key_of(self.joint), has_segments=has_segments))
        page.section("Data and exclusions")
        # Where there are diagnostics, they tell of these.
        serial = autocorrelation.remarks(loan_fit_of(self.joint)) if self._has_data else []
        page.tables(partial(exhibits.sample, self.joint, serial))
        if self.joint.model is not None:
            page.data(self.joint.model.describe())
        if self.grid is not None:
            page.section("Choice of model")
            page.tables(partial(exhibits.robustness, self.grid, key_of(self.joint), self._where))
        if not isinstance(self._check, str):
            page.section("Check against history")
            page.picture(partial(fit_plots.history, self.joint), background.HISTORY_CAPTION)
            page.tables(partial(exhibits.history, self._check))
        self._estimates(page)
        self._capital_section(page)
        if self.joint.segments is not None:
            self._segments_section(page)
        if self.projection is not None:
            page.section("Provisions and scenarios")
            page.tables(self.projection.summary)
            page.picture(
                partial(risk_plots.projection, self.projection),
                "How each scenario's expected loss builds up over the loans' lives.",
            )
        self._diagnostics_section(page)

    @property
    def _has_data(self) -> bool:
        return self.joint.model is not None

    @property
    def _is_sound(self) -> bool:
        return self.joint.converged and not isinstance(self._check, str) and self._check.passed

    @cached_property
    def _check(self) -> HistoryCheck | str:
        """The check against history, or the reason why there is none."""
        return attempt(self.joint.history_check)

    @cached_property
    def _where(self) -> str:
        """The portfolio, in words."""
        where = self.book.words(self.joint.periods[-1])
        if self.book.obligor is None and loan_fit_of(self.joint).population.borrows:
            where += " and the LGD characteristics of past defaults"
        return where

    @cached_property
    def _correlation(self) -> Correlation:
        fit = loan_fit_of(self.joint)
        if self.grid is None or fit.held or not fit.estimate.converged:
            return correlation(self.joint)
        row = self.grid.frame.loc[key_of(self.joint)]
        return Correlation(*row[["rho", "rho_lower", "rho_upper", "pvalue"]])

    @cached_property
    def _own_correlation(self) -> Correlation:
        return own_correlation(self.joint)

    @property
    def _level(self) -> float:
        """The level at which the test of rho gives the verdict."""
        return level_beside(self._own_correlation)

    @cached_property
    def _models(self) -> dict[str, FittedModel]:
        """The models whose capital is compared. The last one ignores the correlation."""
        model = loan_fit_of(self.joint).fitted_model
        if self.separate is None:
            return {JOINT: model, UNCORRELATED: model.with_rho(0)}
        apart = loan_fit_of(self.separate).fitted_model
        return {JOINT: model, _AFTERWARDS: apart, SEPARATE: apart.with_rho(0)}

    @cached_property
    def _losses(self) -> dict[str, LossDistribution]:
        def simulate(model: FittedModel, nsim: int) -> LossDistribution:
            rng = np.random.default_rng(self.seed)
            return simulate_book(model, self.book, nsim, rng, n_jobs=self.n_jobs, importance=self.q)

        return {
            name: simulate_enough(partial(simulate, model), [self.q], self.nsim)
            for name, model in self._models.items()
        }

    @cached_property
    def _capital(self) -> Capital:
        fit = loan_fit_of(self.joint)
        return capital.of_book(fit, self.book, self._models, self._losses, self.q)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        with stage("Diagnostics"):
            return self.joint.diagnostics()

    @cached_property
    def _influence(self) -> pd.DataFrame:
        return self.joint.influence(n_jobs=self.n_jobs)

    @cached_property
    def _backtest(self) -> Backtest | str:
        """The backtest, or the reason why there is none."""
        if (count := len(self.joint.periods)) < _FEWEST_PERIODS:
            return f"{count} periods are too few"
        first = max(FIRST_WINDOW, count - _MOST_FORECASTS)
        if count < FIRST_WINDOW + 2:
            first = short_window(loan_fit_of(self.joint))
        return attempt(
            lambda: self.joint.backtest(first, nsim=5000, rng=self.seed, n_jobs=self.n_jobs)
        )

    def _finding(self) -> list[str]:
        """Write the paragraphs of the box that opens the report."""
        if self.joint.segments is None:
            verdict, *grounds = findings.evidence(self.joint, self._correlation)
        else:
            own = self._own_correlation
            verdict, *grounds = segments.evidence(self.joint, self._correlation, own)
        fit = f"the fit of {words.fit_label(key_of(self.joint))}"
        basis = f"These figures come from {fit}, {self.reason}."
        if self._is_sound:
            assert not isinstance(self._check, str)
            opening = verdict
            basis += f" It {outcome(self._check)}."
        else:
            opening = self._doubt()
            grounds = [verdict, *grounds] if self.joint.converged else []
        if self.grid is not None:
            grounds.append(findings.across_fits(self.grid.distinct_rows, self._level))
        paragraphs = [opening, " ".join(grounds)]
        held, ignored = findings.consequence(self._capital, self._where)
        paragraphs += [f"{held}{self._macro_caveat()} {ignored}", basis]
        if self.projection is not None:
            total = self.projection.total
            exposure = self.projection.by_loan["ead"].sum()
            form = words.amount_format(self._capital)
            paragraphs.append(
                f"The expected credit loss (ECL) to provide for is "
                f"{total:{form}}, or {total / exposure:.2%} of exposure."
            )
        if self._has_data:
            tests = [findings.fragility(self._influence, self._correlation.pvalue, self._level)]
            if not isinstance(self._backtest, str):
                tests.append(findings.forecasting(self._backtest))
            paragraphs += [" ".join(tests).strip(), self._misfit()]
        else:
            paragraphs.append(
                "A saved fit holds no loan rows. So any interval for the correlation is a rough "
                "one, and there is no comparison with other models, no diagnostics and no backtest."
            )
        return [*paragraphs, *(note.about("Warning: ") for note in warnings_of(self.joint))]

    def _macro_caveat(self) -> str:
        fit = loan_fit_of(self.joint)
        if max(fit.info.period_terms) <= 1:  # the constant alone
            return ""
        return " That holds the economy's variables still, and omits the risk that they move."

    def _doubt(self) -> str:
        """Say why the leading fit is not sound, and whether any other is."""
        advice = "Do not rely on the capital in this report."
        if isinstance(self._check, str):
            return f"The fit could not be checked against history. {self._check}. {advice}"
        if self._check.passed:
            return f"The fit did not converge. {advice}"
        why = f"{outcome(self._check)}. {advice}"
        if self.grid is None:
            return f"The fit {why}"
        if not (self.grid.is_whole or self.grid.frame["passed"].any()):
            return f"The fit that was asked for {why} Only what was asked for was tried."
        if not self.grid.frame["passed"].any():
            return (
                "No fit passes the check against history. Under the one shown, "
                f"{faults_of(self._check)}. {advice}"
            )
        frame = self.grid.frame
        best = best_row(frame)
        if best == key_of(self.joint):
            return f"The leading fit {why} {findings.KEPT}"
        other = f" The fit of {words.fit_label(best)} passes." if frame.at[best, "passed"] else ""
        return f"The fit that was asked for {why}{other}"

    def _misfit(self) -> str:
        clauses = misfit.of_loans(self._diagnostics)
        if not isinstance(self._check, str):
            clauses += misfit.of_tail(self._check, key_of(self.joint)[1] == "ar1")
        if not isinstance(self._backtest, str):
            clauses += misfit.of_backtest(self._backtest)
        return misfit.sentence(clauses)

    def _estimates(self, page: Page) -> None:
        joint = self.joint
        fitted_model = loan_fit_of(joint).fitted_model
        fits = ({SEPARATE: self.separate} if self.separate else {}) | {JOINT: joint}
        page.section("Estimates")
        if self._has_data:
            page.picture(
                partial(fit_plots.default_rate_against_lgd, joint),
                "Each point is a period, and a larger one has more LGDs. The periods that lost "
                "most are named. The curve is the fit, for the sample's mix of loans.",
            )
        page.picture(
            partial(fit_plots.factors, joint),
            "What the loans' characteristics leave unexplained in each period. If defaults and "
            "losses move together, so do these lines.",
        )
        doubts = warnings_of(self.separate) if self.separate else []
        notes = [note.about("Separate: ") for note in doubts if note not in notes_of(joint)]
        page.tables(lambda: exhibits.estimates(fits, *notes))
        of_cycle = {*fitted_model.structure.values, *fitted_model.family.body_shape}
        cyclical = [name for name in fitted_model.layout.names if name in of_cycle]
        if self._has_data:
            page.tables(lambda: exhibits.intervals(joint, self._profile_limits(cyclical)))
        slopes = [
            n for n in joint.params.index if n.startswith(("pd_", "lgd_")) and "Intercept" not in n
        ]
        if names := slopes[:_MOST_SLOPES]:
            labels = {name: words.parameter(name, with_side=True) for name in names}
            page.picture(
                partial(fit_plots.coefficients, fits, names=labels),
                "The effect of one unit of each characteristic, or of as many as its label says.",
                1.5 + 0.24 * len(names),
            )
        if self._has_data and not np.isnan(self._correlation.pvalue):
            page.picture(
                partial(
                    fit_plots.draw_profile,
                    joint,
                    "rho",
                    self._correlation.low,
                    self._correlation.high,
                ),
                "How well each value of the correlation fits. The flatter the curve, the less the "
                "data say.",
                3.0,
            )

    def _profile_limits(self, names: list[str]) -> pd.DataFrame:
        limits = self.joint.conf_int(method="profile", names=[n for n in names if n != "rho"])
        limits.loc["rho"] = self._correlation.low, self._correlation.high
        return limits.loc[names]

    def _capital_section(self, page: Page) -> None:
        fit = loan_fit_of(self.joint)
        losses = self._losses[JOINT]
        error, at_99 = (100 * losses.standard_error("value_at_risk", q) for q in (self.q, 0.99))
        page.section(background.capital_heading(self._is_sound))
        baseline = background.UNCORRELATED_NOTE
        if self.separate is not None:
            baseline = (
                f"'{_AFTERWARDS}' takes the separate estimates, and gives the factors the "
                "correlation of their two estimated series, "
                f"{self._models[_AFTERWARDS].values['rho']:z.2f}."
            )
        notes = [
            baseline,
            f"Losses come from {counted(losses.nsim, 'simulated period')}, aimed at the tail, "
            f"which leave economic capital uncertain by {error:.2g} percentage points, "
            f"and the 99% VaR by {at_99:.2g}. Expected loss is exact.",
            background.INTERVAL_NOTE,
        ]
        page.tables(partial(capital_summary, self._capital, *notes))
        page.picture(
            partial(risk_plots.loss_distribution, self._losses, q=self.q),
            "The further right a curve lies, the larger its rare losses. Each dot is a VaR.",
        )
        rules = {"asset_class": self.asset_class or downturn.USUAL_CLASS}
        page.tables(
            lambda: downturn_summary(
                downturn.of_book(fit, self.book, self.q, rules), self.q, self.asset_class
            )
        )
        if fit.fitted_model.evidence is not None and self._has_data:
            caption = background.FORECAST_CAPTION.format("for the last period's book")
            page.picture(partial(fit_plots.forecast, self.joint), caption)

    def _segments_section(self, page: Page) -> None:
        fit = loan_fit_of(self.joint)
        page.section("Segments")
        page.text(*segments.account(self.joint, attempt(against_one_cycle, fit)))
        page.tables(partial(segments.summary, self.joint))
        page.tables(lambda: segment_capital_summary(self._losses[JOINT].by_segment(self.q), self.q))

    def _diagnostics_section(self, page: Page) -> None:
        if not self._has_data and isinstance(self._check, str):
            return
        page.section("Diagnostics")
        if self._has_data:
            page.tables(partial(exhibits.calibration, self._diagnostics))
            page.picture(
                partial(fit_plots.lgd_histogram, self.joint),
                "The LGDs, and the shares that the fit expects of those same defaults.",
            )
            turning = turning_periods(self._influence, self._correlation.pvalue, self._level)
            page.tables(partial(exhibits.influence, self._influence, turning))
            if isinstance(self._backtest, str):
                page.text(f"There is no backtest: {self._backtest}.")
            else:
                page.tables(partial(exhibits.backtest, self._backtest))
        if not isinstance(self._check, str):
            diagnostics = self._diagnostics if self._has_data else None
            page.tables(partial(exhibits.by_period, self._check, diagnostics))
