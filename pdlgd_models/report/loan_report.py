"""The sections of a report on loan-level data."""

from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from .._errors import attempt, counted
from .._progress import stage
from ..analysis import downturn
from ..analysis.capital import JOINT, SEPARATE
from ..analysis.choice import best_row, key_of
from ..analysis.comparison import against_one_cycle
from ..analysis.correlation import (
    Correlation,
    correlation,
    level_beside,
    own_correlation,
    turning_periods,
)
from ..analysis.headline import Headline
from ..analysis.loan_capital import AFTERWARDS, LoanCapital
from ..analysis.loan_fits import LoanFits
from ..analysis.systematic import defaulting_exposure
from ..display.tables import Summary
from ..inference.history_check import HistoryCheck, faults_of, outcome
from ..inference.posterior.results import posterior_warnings
from ..inference.results import notes_of, warnings_of
from ..loan.evaluation import picture
from ..loan.evaluation.results import Evaluation
from ..loan.fit import autocorrelation
from ..loan.projection.results import Projection
from ..loan.results import JointResults, loan_fit_of
from ..loan.validation.backtest import FIRST_WINDOW, Backtest, short_window
from ..loan.validation.diagnostics import Diagnostics
from . import estimation_risk
from .page import Page
from .plots import fit_plots, risk_plots
from .tables import exhibits
from .tables.capital import (
    WEIGHTS,
    capital_summary,
    downturn_summary,
    headline_table,
    segment_capital_summary,
)
from .text import background, findings, headline, later, misfit, segments, words
from .text.headline import DO_NOT_RELY

_FEWEST_PERIODS = 8  # for a backtest
_MOST_FORECASTS = 20  # in that backtest
_MOST_SLOPES = 80  # in the picture of coefficients


@dataclass(frozen=True, kw_only=True)
class LoanReport:
    """The report on a joint fit, and on one book's `capital` under it."""

    capital: LoanCapital
    projection: Projection | None
    evaluation: Evaluation | None
    asset_class: str | None
    seed: int
    n_jobs: int | None

    def write(self, page: Page) -> None:
        """Add the sections to the page, from the finding to the diagnostics."""
        self._finding(page)
        page.section("Method")
        has_segments = self.lead.segments is not None
        page.text(*background.loan_method(key_of(self.lead), has_segments=has_segments))
        page.section("Data and exclusions")
        # Where there are diagnostics, they tell of these.
        serial = autocorrelation.remarks(loan_fit_of(self.lead)) if self._has_data else []
        page.tables(partial(exhibits.sample, self.lead, serial))
        if self.lead.model is not None:
            page.data(self.lead.model.describe())
        if (grid := self.fits.grid) is not None:
            page.section("Choice of model")
            page.tables(partial(exhibits.robustness, grid, key_of(self.lead), self._headline.book))
        if not isinstance(self._check, str):
            page.section("Check against history")
            page.picture(partial(fit_plots.history, self.lead), background.HISTORY_CAPTION)
            page.tables(partial(exhibits.history, self._check))
        self._estimates(page)
        self._capital_section(page)
        estimation_risk.write_section(page, self._headline)
        if self.lead.segments is not None:
            self._segments_section(page)
        if self.evaluation is not None:
            page.section("Validation on later data")
            page.text(later.INTRODUCTION)
            page.picture(self.evaluation.plot, later.CAPTION, picture.HEIGHT)
            page.tables(self.evaluation.summary)
        if self.projection is not None:
            page.section("Provisions and scenarios")
            page.tables(self.projection.summary)
            page.picture(
                partial(risk_plots.projection, self.projection),
                "How each scenario's expected loss builds up over the loans' lives.",
            )
        self._diagnostics_section(page)

    @property
    def fits(self) -> LoanFits:
        return self.capital.fits

    @property
    def lead(self) -> JointResults:
        return self.fits.joint

    @property
    def _headline(self) -> Headline:
        return self.capital.headline

    @property
    def _has_data(self) -> bool:
        return self.lead.model is not None

    @property
    def _is_sound(self) -> bool:
        return self.lead.converged and not isinstance(self._check, str) and self._check.passed

    @cached_property
    def _check(self) -> HistoryCheck | str:
        """The check against history, or the reason why there is none."""
        return attempt(self.lead.history_check)

    @cached_property
    def _correlation(self) -> Correlation:
        fit, grid = loan_fit_of(self.lead), self.fits.grid
        if grid is None or fit.held or not fit.estimate.converged:
            return correlation(self.lead)
        value, pvalue = grid.frame.loc[key_of(self.lead), ["rho", "pvalue"]]
        if isinstance(self._limits, str):
            return Correlation(value, pvalue=pvalue)
        low, high = self._limits.loc["rho"]
        return Correlation(value, low, high, pvalue)

    @cached_property
    def _limits(self) -> pd.DataFrame | str:
        """The profile intervals of the cycle's parameters, or the reason why there are none."""
        model = loan_fit_of(self.lead).fitted_model
        of_cycle = {*model.structure.values, *model.family.body_shape}
        names = [name for name in model.layout.names if name in of_cycle]
        return attempt(lambda: self.lead.conf_int(method="profile", names=names))

    @cached_property
    def _own_correlation(self) -> Correlation:
        return own_correlation(self.lead)

    @property
    def _level(self) -> float:
        """The level at which the test of rho gives the verdict."""
        return level_beside(self._own_correlation)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        with stage("Diagnostics"):
            return self.lead.diagnostics()

    @cached_property
    def _influence(self) -> pd.DataFrame:
        return self.lead.influence(n_jobs=self.n_jobs)

    @cached_property
    def _backtest(self) -> Backtest | str:
        """The backtest, or the reason why there is none."""
        if (count := len(self.lead.periods)) < _FEWEST_PERIODS:
            return f"{count} periods are too few"
        first = max(FIRST_WINDOW, count - _MOST_FORECASTS)
        if count < FIRST_WINDOW + 2:
            first = short_window(loan_fit_of(self.lead))
        return attempt(
            lambda: self.lead.backtest(first, nsim=5000, rng=self.seed, n_jobs=self.n_jobs)
        )

    def _finding(self, page: Page) -> None:
        """Add the box that opens the report, and the notes below it."""
        verdict, *grounds = self._evidence()
        doubt, *why = self._doubt() or [""]
        sentences = headline.of_capital(self._headline)._replace(
            doubt=doubt,
            verdict=verdict,
            grounds=grounds.pop(0) if grounds else "",
            later=later.sentence(self.evaluation) if self.evaluation else "",
            provision=self._provision(),
            basis=f"The figures come from the fit of {words.fit_label(key_of(self.lead))}, "
            f"{self.fits.reason}.",
        )
        first, rest = sentences.split()
        if self.fits.grid is not None:
            grounds.append(findings.across_fits(self.fits.grid.distinct_rows, self._level))
        warnings = [*warnings_of(self.lead), *posterior_warnings(self.capital.posterior)]
        notes = [
            *headline.as_warnings(warnings),
            " ".join(why),
            *rest,
            *headline.notes(self._headline, self.lead),
            " ".join(grounds).strip(),
            *self._checks(),
        ]
        page.finding(headline_table(self._headline), first, notes, sound=self._is_sound)

    def _evidence(self) -> list[str]:
        """Give the verdict on the correlation, and then its grounds."""
        if not self.lead.converged:
            return [""]
        if self.lead.segments is None:
            return findings.evidence(self.lead, self._correlation)
        return segments.evidence(self.lead, self._correlation, self._own_correlation)

    def _provision(self) -> str:
        if self.projection is None:
            return ""
        total, exposure = self.projection.total, self.projection.by_loan["ead"].sum()
        form = words.amount_format(self._headline.capital)
        return (
            f"The expected credit loss (ECL) to provide for is {total:{form}}, or "
            f"{total / exposure:.2%} of exposure."
        )

    def _checks(self) -> list[str]:
        """Say how the fit stood up to the checks on it."""
        notes = []
        if self._is_sound:
            assert not isinstance(self._check, str)
            notes.append(f"The leading fit {outcome(self._check)}.")
        if not self._has_data:
            return [
                *notes,
                "A saved fit holds no loan rows. So any interval for the correlation is a rough "
                "one, and there is no comparison with other models, no diagnostics and no "
                "backtest.",
            ]
        notes.append(findings.fragility(self._influence, self._correlation.pvalue, self._level))
        if not isinstance(self._backtest, str):
            notes.append(findings.forecasting(self._backtest))
        return [*notes, self._misfit()]

    def _doubt(self) -> list[str]:
        """If the leading fit is not sound, say so in a sentence, and then give any details."""
        check, grid = self._check, self.fits.grid
        if isinstance(check, str):
            return [f"The fit could not be checked against history, {DO_NOT_RELY}", f"{check}."]
        if check.passed:
            return [] if self._is_sound else [f"The fit did not converge, {DO_NOT_RELY}"]
        subject, others = "The fit that was asked for", ""
        if grid is None:
            subject = "The fit"
        elif grid.frame["passed"].any():
            if (best := best_row(grid.frame)) == key_of(self.lead):
                subject, others = "The leading fit", findings.KEPT
            elif grid.frame.at[best, "passed"]:
                others = f"The fit of {words.fit_label(best)} passes."
        elif not grid.is_whole:
            others = "Only what was asked for was tried."
        else:
            doubt = f"No fit passes the check against history, {DO_NOT_RELY}"
            return [doubt, f"Under the fit that is shown, {faults_of(check)}."]
        doubt = f"{subject} fails the check against history, {DO_NOT_RELY}"
        return [doubt, f"The fit fails because {faults_of(check)}. {others}".strip()]

    def _misfit(self) -> str:
        clauses = misfit.of_loans(self._diagnostics)
        if not isinstance(self._check, str):
            clauses += misfit.of_tail(self._check, key_of(self.lead)[1] == "ar1")
        if not isinstance(self._backtest, str):
            clauses += misfit.of_backtest(self._backtest)
        return misfit.sentence(clauses)

    def _estimates(self, page: Page) -> None:
        joint, separate = self.lead, self.fits.separate
        fits = ({SEPARATE: separate} if separate else {}) | {JOINT: joint}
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
        doubts = warnings_of(separate) if separate else []
        notes = [note.about("Separate: ") for note in doubts if note not in notes_of(joint)]
        page.tables(lambda: exhibits.estimates(fits, *notes))
        if self._has_data:
            if isinstance(self._limits, str):
                page.text(f"There are no profile intervals. {self._limits}.")
            else:
                page.tables(partial(exhibits.intervals, joint, self._limits))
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

    def _capital_section(self, page: Page) -> None:
        fit, request = loan_fit_of(self.lead), self.capital.request
        book, q, periods = request.book, request.q, request.window.periods
        page.section(background.capital_heading(self._is_sound))
        page.tables(partial(capital_summary, self._headline.capital, *self._notes_on_capital()))
        page.picture(
            partial(risk_plots.loss_distribution, self.capital.losses, q=q),
            "The further right a curve lies, the larger its rare losses. Each dot is a VaR.",
        )

        def downturn_lgds() -> Summary:
            rules = {"asset_class": self.asset_class or downturn.USUAL_CLASS}
            weights = defaulting_exposure(fit.fitted_model, book)
            table = downturn.of_book(fit, book, q, rules, weights=weights)
            table.attrs["notes"][-1] = "The LGDs are weighted as in the table above."
            return downturn_summary(table, q, self.asset_class, periods=periods)

        page.tables(downturn_lgds)
        if fit.fitted_model.evidence is not None and self._has_data:
            caption = background.FORECAST_CAPTION.format("for the last period's book")
            page.picture(partial(fit_plots.forecast, self.lead), caption)

    def _notes_on_capital(self) -> list[str]:
        losses, request = self.capital.losses[JOINT], self.capital.request
        baseline = background.UNCORRELATED_NOTE
        if AFTERWARDS in self.capital.models:
            baseline = (
                f"'{AFTERWARDS}' takes the separate estimates, and gives the factors the "
                "correlation of their two estimated series, "
                f"{self.capital.models[AFTERWARDS].values['rho']:z.2f}."
            )
        error, at_99 = (100 * losses.standard_error("value_at_risk", q) for q in (request.q, 0.99))
        return [
            baseline,
            *background.horizon_notes(losses.horizon, request.window.periods),
            f"Losses come from {counted(losses.nsim, 'simulated scenario')}, aimed at the tail. "
            f"Their Monte Carlo error is {error:.2g} percentage points in economic capital, and "
            f"{at_99:.2g} in the 99% VaR. The expected losses here are computed. Those with "
            "estimation risk are simulated, as are those of the long run over several periods, so "
            "their last digit is uncertain.",
            *background.interval_notes(self._headline.capital),
            WEIGHTS,
        ]

    def _segments_section(self, page: Page) -> None:
        fit, q = loan_fit_of(self.lead), self.capital.request.q
        page.section("Segments")
        page.text(*segments.account(self.lead, attempt(against_one_cycle, fit)))
        page.tables(partial(segments.summary, self.lead))
        page.tables(lambda: segment_capital_summary(self.capital.by_segment(), q))

    def _diagnostics_section(self, page: Page) -> None:
        if not self._has_data and isinstance(self._check, str):
            return
        page.section("Diagnostics")
        if self._has_data:
            page.tables(partial(exhibits.calibration, self._diagnostics))
            page.picture(
                partial(fit_plots.lgd_histogram, self.lead),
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
