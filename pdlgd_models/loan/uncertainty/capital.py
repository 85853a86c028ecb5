"""A loan-level fit's posterior, and a book's capital with and without estimation risk."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import check_level
from ..._notes import Note
from ..._parallel import Rng
from ..._progress import stage
from ...inference.fit import Fit
from ...inference.posterior.results import Posterior, posterior_sample, sample_for
from ...inference.results import fit_of
from ...predictive import Predictive, Tail, capital_frame, scenarios_note, simulate_predictive
from ...risk.accuracy import simulate_enough
from ...risk.distribution import LossDistribution
from ..arguments import checked_book, checked_states, checked_window, require_lgd_side
from ..core.draws import ParameterDraws
from ..core.fitted_model import FittedModel
from ..core.macro_states import MacroStates
from ..fit.record import LoanFit
from ..portfolio.book import Book
from ..portfolio.infinite import expected_losses
from ..portfolio.scenarios import simulate_book
from ..portfolio.window import Window
from ..posterior.draws import models_of
from ..posterior.priors import period_length
from ..prediction.rows import Quantity


@dataclass(frozen=True)
class LossRequest:
    """A book's loss over a window, to be simulated with scenarios that are aimed at the level q.

    Without `nsim`, a model gets enough of them for an error of 0.5% in capital.
    """

    book: Book
    window: Window
    q: float
    _: KW_ONLY
    nsim: int | None
    rng: Rng
    n_jobs: int | None

    def losses(self, model: FittedModel) -> LossDistribution:
        """Simulate the loss under a model whose parameters are taken as known."""
        return simulate_enough(partial(self._simulate, model), [self.q], self.nsim)

    def tail(self, model: FittedModel, losses: LossDistribution) -> Tail:
        """Return the mean and the VaR of the model's `losses`.

        Scenarios that are aimed at the tail give the mean only roughly, so it is computed wherever
        it can be.
        """
        book, window = self.book, self.window
        if window.periods == 1:
            of_loans = Quantity("loss", None, window.ahead)(model, book.predictors(model))
            mean = float(book.shares @ of_loans)
        elif window.ahead is None and book.history is None:
            mean = float(expected_losses(model, book, window.periods).sum())
        else:
            mean = losses.expected_loss()
        return Tail(mean, losses.value_at_risk(self.q))

    def predictive(self, posterior: Posterior, rho: float | None = None) -> Predictive:
        """Simulate the loss over a posterior's draws, which take any `rho` that is given."""
        fit, sample = fit_of(posterior.fit), posterior_sample(posterior)
        assert isinstance(fit, LoanFit)

        def simulate(rows: slice, each: int) -> LossDistribution:
            draws = models_of(fit, sample, rows).with_rho(rho)
            return self._simulate(draws.estimate, each * len(draws), draws)

        return simulate_predictive(sample, simulate, self.q, self.nsim)

    def _simulate(
        self, model: FittedModel, nsim: int, draws: ParameterDraws | None = None
    ) -> LossDistribution:
        return simulate_book(
            model,
            self.book,
            nsim,
            np.random.default_rng(self.rng),
            window=self.window,
            draws=draws,
            n_jobs=self.n_jobs,
            importance=self.q,
        )


class LoanPosterior(Posterior):
    """The posterior of a loan-level fit. See `Posterior` for its draws and its summary."""

    def capital(
        self,
        portfolio: pd.DataFrame | None = None,
        q: float = 0.999,
        *,
        ead: Any = None,
        obligor: Hashable | None = None,
        horizon: int = 1,
        ahead: int | None = None,
        long_run: bool = False,
        rho: float | None = None,
        nsim: int | None = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """A portfolio's economic capital, at the estimates and with estimation risk.

        The second can be several times the first. Report both.

        Parameters
        ----------
        portfolio : DataFrame, optional
            One row for each loan or bond, with the covariates of both formulas. By default,
            everyone at risk in the last period, with equal exposures.
        q : float
            The level, such as 0.999.
        ead, obligor, horizon, ahead, long_run, rho, rng, n_jobs, progress
            As in `JointResults.simulate_losses`.
        nsim : int, optional
            The scenarios behind each row, which are importance sampled. By default the first has
            enough for an error of 0.5% in capital, and the second 50 for each draw.

        Returns
        -------
        DataFrame
            The rows "At the estimates" and "With estimation risk". `expected_loss`, `var` and
            `capital`, which is their difference, are shares of exposure. `chance_exceeded` is the
            chance that the loss passes that VaR, given the data and the priors.
            ``attrs["sensitivity"]`` has the second row's capital under a tighter and a wider prior
            on w and phi_f. ``attrs["notes"]`` says so in words, and gives any caveats.

        Examples
        --------
        >>> bonds = pm.datasets.load_bond_panel()  # simulated
        >>> model = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year")
        >>> posterior = model.fit().posterior(draws=200, rng=1)
        >>> table = posterior.capital(pm.datasets.load_bond_portfolio(), ead="ead", rng=1)
        >>> table["capital"].idxmax()
        'With estimation risk'
        """
        fit = fit_of(self.fit)
        assert isinstance(fit, LoanFit)
        require_lgd_side(fit, "Capital")
        q, sample = check_level(q), sample_for(self, fit)
        model, window = fit.fitted_model.with_rho(rho), checked_window(fit, horizon, ahead)
        states = checked_states(fit, long_run, ahead)
        book = checked_book(fit, portfolio, "Capital", ead=ead, obligor=obligor, states=states)
        request = LossRequest(book, window, q, nsim=nsim, rng=rng, n_jobs=n_jobs)
        with stage("Capital", shown=progress):
            losses = request.losses(model)
            predictive = request.predictive(self, rho)
        notes = [
            Note(f"The figures are shares of exposure, for {book.words(fit.periods[-1])}."),
            *book.notes,
        ]
        if rho is not None:
            notes.append(Note(f"Both rows take rho as {rho:g}, as given."))
            notes += models_of(fit, sample).with_rho(rho).notes_on_weaker_rho()
        notes.append(scenarios_note(losses, predictive, q))
        at_estimates = request.tail(model, losses)
        return capital_frame(
            self, at_estimates, predictive, q=q, horizon=losses.horizon, notes=notes
        )

    def _has_priors_of(self, fit: Fit) -> bool:
        """The priors depend on the length of a period, and on the whole macro history."""
        own = fit_of(self.fit)
        assert isinstance(own, LoanFit) and isinstance(fit, LoanFit)
        if fit.options.dynamics and period_length(own)[0] != period_length(fit)[0]:
            return False
        return bool(_macro_inputs(own).equals(_macro_inputs(fit)))


def _macro_inputs(fit: LoanFit) -> pd.DataFrame:
    macro = fit.fitted_model.designs.macro
    return MacroStates.of(macro, fit.info.calendar).inputs if macro else pd.DataFrame()
