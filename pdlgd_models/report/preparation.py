"""From `write_report`'s arguments to a report that is ready to write.

Whatever the user gave is checked here, and as early as it can be, since the fits take time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import PDLGDError, listing
from .._notes import Note, option, phrase
from ..aggregate.horizon import checked_periods
from ..aggregate.model import AggregatePDLGD
from ..aggregate.results import AggregateResults, series_fit_of
from ..analysis.choice import SeriesFits
from ..analysis.correlation import SIGNIFICANT
from ..analysis.headline import periods_in_a_year
from ..analysis.loan_capital import LoanCapital
from ..analysis.loan_fits import LoanFits
from ..analysis.robustness import Wanted, read_book
from ..analysis.series_capital import SeriesCapital, posterior_of
from ..data.columns import check_frame, has_column
from ..inference.posterior.results import Posterior
from ..loan.core.designs import Designs
from ..loan.evaluation.results import Evaluation
from ..loan.models import JointPDLGD, LoanModel, sample_of
from ..loan.portfolio.book import Book
from ..loan.portfolio.window import Window
from ..loan.results import JointResults, LoanResults, loan_fit_of
from ..loan.sample.info import SampleInfo
from ..loan.uncertainty.capital import LossRequest
from .loan_report import LoanReport
from .series_report import SeriesReport


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments that apply to both kinds of data."""

    q: float
    horizon: int | None
    dynamics: str | None
    posterior: Posterior | bool | Mapping[str, Any]
    asset_class: str | None
    seed: int
    n_jobs: int | None

    def posterior_by(self, find: Callable[[Mapping[str, Any]], Posterior | str]) -> Posterior | str:
        """Return the user's posterior, or `find` one, or say why there is none."""
        if isinstance(self.posterior, Posterior):
            return self.posterior
        if self.posterior is False:
            return "It was left out on request"
        return find({"rng": self.seed, **({} if self.posterior is True else self.posterior)})


@dataclass(frozen=True, kw_only=True)
class LoanOptions:
    """The arguments that are for loan-level data."""

    portfolio: pd.DataFrame | None
    ead: Any
    obligor: str | None
    nsim: int | None
    lgd_family: str | None
    scenarios: Any
    projection: Mapping[str, Any] | None
    later: pd.DataFrame | None
    evaluation: Mapping[str, Any] | None

    @property
    def projects(self) -> bool:
        return self.scenarios is not None or self.projection is not None

    def refuse(self) -> None:
        """Raise an error if any is given that rate series would have to ignore."""
        names = ["portfolio", "lgd_family", "scenarios", "projection", "later", "evaluation"]
        if given := [name for name in names if getattr(self, name) is not None]:
            raise PDLGDError(
                "Rate series describe one homogeneous portfolio, with no loans to project or to "
                f"score. Leave out {listing(given, len(names))}."
            )

    def check(self) -> None:
        """Raise an error if a projection or a validation lacks what it needs."""
        has_lives = bool({"remaining", "maturity"} & {*(self.projection or {})})
        if self.projects and (self.portfolio is None or not has_lives):
            raise PDLGDError(
                "A projection needs a portfolio, and its loans' periods left, as in "
                + phrase("projection={'remaining': 'periods_left'}", "--remaining periods_left")
                + ", or their dates of maturity."
            )
        if self.later is not None:
            check_frame(self.later, "later")
        elif self.evaluation is not None:
            raise PDLGDError("evaluation needs the later data. Give " + option("later") + ".")


def series_report(subject: AggregatePDLGD | AggregateResults, settings: Settings) -> SeriesReport:
    """Fit the series in each way, and find the posterior."""
    named = subject if isinstance(subject, AggregateResults) else None
    model = subject.model if isinstance(subject, AggregateResults) else subject
    choice = SeriesFits.of(model, settings.dynamics, named, settings.q)
    fit = series_fit_of(choice.fits[choice.lead])
    periods = checked_periods(
        fit, settings.horizon or periods_in_a_year(fit.sample.series.per_year)
    )
    capital = SeriesCapital(
        choice=choice,
        posterior=settings.posterior_by(lambda options: posterior_of(choice, options)),
        q=settings.q,
        periods=periods,
        seed=settings.seed,
    )
    return SeriesReport(capital=capital, asset_class=settings.asset_class)


def loan_report(subject: Any, loans: LoanOptions, settings: Settings) -> LoanReport:
    """Make the fits, and the leading one's posterior, projection and validation."""
    loans.check()
    book, n_jobs = _book(subject, loans.portfolio, loans.ead, loans.obligor), settings.n_jobs
    periods = _periods(subject, settings.horizon)
    # Only the leading fit's interval is shown, and the others' would take a fifth of the time.
    wanted = Wanted(book, settings.q, SIGNIFICANT, periods, intervals=False)
    if isinstance(subject, JointResults):
        fits = LoanFits.around(subject, wanted, n_jobs)
    else:
        named: dict[str, Any] = {"family": loans.lgd_family, "dynamics": settings.dynamics}
        fits = LoanFits.best_of(subject, wanted, n_jobs=n_jobs, **named)
    projection = None
    if loans.projects:
        options = {"ead": loans.ead, "n_jobs": n_jobs, **(loans.projection or {})}
        projection = fits.joint.project(loans.portfolio, loans.scenarios, **options)
    posterior = settings.posterior_by(fits.posterior)
    request = LossRequest(
        book, Window(periods), settings.q, nsim=loans.nsim, rng=settings.seed, n_jobs=n_jobs
    )
    return LoanReport(
        capital=LoanCapital(fits, request, posterior),
        projection=projection,
        evaluation=_evaluation(fits.joint, loans, posterior, settings.seed),
        asset_class=settings.asset_class,
        seed=settings.seed,
        n_jobs=n_jobs,
    )


def _evaluation(
    lead: JointResults, loans: LoanOptions, posterior: Posterior | str, seed: int
) -> Evaluation | None:
    """Score any later data. A posterior serves for the estimation error, if it is the fit's own."""
    if loans.later is None:
        return None
    options: dict[str, Any] = {"rng": seed}
    if not isinstance(posterior, str) and posterior.fit is lead:
        options["parameter_uncertainty"] = posterior
    return lead.evaluate(loans.later, **{**options, **(loans.evaluation or {})})


def designs_and_info(subject: LoanModel | JointResults) -> tuple[Designs, SampleInfo]:
    """Return how a model, or a fit of one, reads its data, and what is known of those."""
    if isinstance(subject, LoanModel):
        return sample_of(subject).designs, sample_of(subject).info
    return loan_fit_of(subject).fitted_model.designs, loan_fit_of(subject).info


def _periods(subject: LoanModel | JointResults, horizon: int | None) -> int:
    """Return the number of periods that capital covers, which by default make a year."""
    designs, info = designs_and_info(subject)
    if not info.calendar.overlaps(designs.periods_per_year):
        return horizon or periods_in_a_year(designs.periods_per_year)
    if horizon not in (None, 1):
        raise PDLGDError(
            "Each outcome of these data covers several of their periods, so they cannot be added "
            "up. Leave " + option("horizon") + " out."
        )
    return 1


def _book(model: Any, portfolio: pd.DataFrame | None, ead: Any, obligor: str | None) -> Book:
    """Read the loans to hold capital against, before anything is fitted."""
    if isinstance(model, LoanResults) and not isinstance(model, JointResults):
        raise PDLGDError("The report leads with a joint fit. Give it one, or the model.")
    if isinstance(model, LoanModel):
        sample = sample_of(JointPDLGD.like(model))
        return read_book(sample, _dated(portfolio, sample.designs, sample.info), ead, obligor)
    if not isinstance(model, JointResults):
        raise PDLGDError("write_report takes a model, or a fit of one.")
    if portfolio is not None:
        fit = loan_fit_of(model)
        return Book.read(
            fit.fitted_model, _dated(portfolio, fit.fitted_model.designs, fit.info), ead, obligor
        )
    if model.model is None:
        remedy = "Give " + option("portfolio") + "."
        raise PDLGDError(Note("A saved fit holds no loans to hold capital against.", remedy))
    return read_book(sample_of(model.model), None, ead)


def _dated(portfolio: Any, designs: Designs, info: SampleInfo) -> pd.DataFrame | None:
    """Give a book that names no period the last fitted one, from which it takes its macro terms."""
    if portfolio is None:
        return None
    frame = check_frame(portfolio, "portfolio")
    macro = designs.macro
    if macro is None or has_column(frame, macro.time):
        return frame
    return frame.assign(**{macro.time: info.calendar.labels[-1]})
