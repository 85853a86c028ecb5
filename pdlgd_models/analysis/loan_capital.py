"""All that a report on loan-level data says of one book's capital, each figure worked out once."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from .._errors import PDLGDError, attempt, message_of
from .._progress import stage
from ..inference.posterior.results import Posterior
from ..inference.results import fit_of
from ..loan.core.fitted_model import FittedModel
from ..loan.fit.record import LoanFit
from ..loan.results import loan_fit_of
from ..loan.uncertainty.capital import LossRequest
from ..risk.distribution import LossDistribution
from . import capital
from .capital import JOINT, SEPARATE, UNCORRELATED
from .headline import EstimationRisk, Headline, History, LongRun, Worst
from .loan_fits import LoanFits
from .long_run import economy_of, in_long_run, period_terms_in_rows, why_terms_are_held

AFTERWARDS = "Separate, correlated afterwards"


@dataclass(frozen=True)
class LoanCapital:
    """The book of `request`, under these fits. Text for a `posterior` says why there is none."""

    fits: LoanFits
    request: LossRequest
    posterior: Posterior | str

    @cached_property
    def models(self) -> dict[str, FittedModel]:
        """The models whose capital is compared. The last one ignores the correlation."""
        joint = self._fit.fitted_model
        if self.fits.separate is None:
            return {JOINT: joint, UNCORRELATED: joint.with_rho(0)}
        separate = loan_fit_of(self.fits.separate).fitted_model
        return {JOINT: joint, AFTERWARDS: separate, SEPARATE: separate.with_rho(0)}

    @cached_property
    def losses(self) -> dict[str, LossDistribution]:
        """Each model's simulated losses."""
        return {name: self.request.losses(model) for name, model in self.models.items()}

    @cached_property
    def headline(self) -> Headline:
        fit, book = self._fit, self.request.book
        figures = capital.of_book(fit, self.request, self.models, self.losses)
        where = book.words(fit.periods[-1])
        if book.obligor is None and fit.population.borrows:
            where += " and the LGD characteristics of past defaults"
        economy = economy_of(fit, book)
        return Headline(
            capital=figures,
            risk=self._risk(),
            worst=self._worst(),
            history=self._history(),
            book=where,
            economy=economy,
            long_run=self._long_run() if economy else "",
            held_terms=period_terms_in_rows(fit),
        )

    def by_segment(self) -> pd.DataFrame:
        """Split the joint model's capital by segment."""
        return capital.by_segment(self.models[JOINT], self.request, self.losses[JOINT])

    @property
    def _fit(self) -> LoanFit:
        return loan_fit_of(self.fits.joint)

    @stage("Estimation risk")
    def _risk(self) -> EstimationRisk | str:
        if isinstance(self.posterior, str):
            return self.posterior
        predictive, at_estimates = attempt(self.request.predictive, self.posterior), None
        if isinstance(predictive, str):
            return predictive
        if self.posterior.fit is not self.fits.joint and self.posterior.fit.converged:
            model = self._fit_of_risk.fitted_model
            at_estimates = self.request.tail(model, self.request.losses(model))
        return EstimationRisk(self.posterior, predictive, at_estimates)

    @property
    def _fit_of_risk(self) -> LoanFit:
        """The posterior's fit, or without one the leading fit."""
        fit = self._fit if isinstance(self.posterior, str) else fit_of(self.posterior.fit)
        assert isinstance(fit, LoanFit)
        return fit

    def _worst(self) -> Worst | None:
        check, calendar = attempt(self.fits.joint.history_check), self._fit.info.calendar
        periods = self.request.window.periods
        if isinstance(check, str) or (periods > 1 and not calendar.ordered):
            return None
        return Worst.of(check, calendar.steps_back, periods)

    def _history(self) -> History:
        fit = self._fit_of_risk
        # Outcomes that overlap count by their labels, and those with time between by their length.
        rates = fit.info.calendar.observed_per_year, fit.fitted_model.designs.periods_per_year
        per_year = max(filter(None, rates), default=None)
        return History.of(len(fit.periods), per_year, fit.fitted_model.structure.persistence)

    @stage("The long run")
    def _long_run(self) -> LongRun | str:
        model = self.models[JOINT]
        try:
            request = replace(self.request, book=in_long_run(self._fit, self.request.book))
            at_estimates = request.tail(model, request.losses(model))
        except PDLGDError as error:
            return message_of(error)
        posterior = self.posterior
        found = posterior if isinstance(posterior, str) else attempt(request.predictive, posterior)
        with_risk = None if isinstance(found, str) else found.tail
        why_held = why_terms_are_held(self._fit, self.request.book)
        return LongRun(request.book.economy, at_estimates, with_risk, why_held)
