"""A loan-level fit's posterior, and a book's capital with and without estimation risk."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_count, check_level, counted, quietly
from ..._notes import Note
from ..._parallel import Rng
from ..._progress import stage
from ...inference.fit import Fit
from ...inference.posterior.capital import Tail, capital_frame, error_words
from ...inference.posterior.results import Posterior, sample_for
from ...inference.posterior.sampling import PosteriorSample
from ...inference.results import fit_of
from ...risk.accuracy import simulate_enough
from ...risk.distribution import LossDistribution, reweighted
from ..arguments import checked_book, checked_states, checked_window, require_lgd_side
from ..core.draws import ParameterDraws
from ..core.macro_states import MacroStates
from ..fit.record import LoanFit
from ..portfolio.scenarios import simulate_book
from ..posterior.draws import models_of
from ..posterior.priors import period_length
from ..prediction.rows import Quantity

SCENARIOS_A_DRAW = 50  # the draws' own number then makes most of the Monte Carlo error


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
        if portfolio is None and (states or window.periods > 1):
            raise PDLGDError(
                "Capital for the long run, or over several periods, needs a portfolio."
            )
        book = checked_book(fit, portfolio, "Capital", ead=ead, obligor=obligor, states=states)
        each = SCENARIOS_A_DRAW
        if nsim is not None:
            each = math.ceil(check_count("nsim", nsim, 2) / sample.count)

        def simulate(nsim: int, draws: ParameterDraws | None = None) -> LossDistribution:
            options: dict[str, Any] = {"window": window, "n_jobs": n_jobs, "importance": q}
            generator = np.random.default_rng(rng)
            return simulate_book(model, book, nsim, generator, draws=draws, **options)

        own, of_wider = (
            models_of(fit, sample, rows).with_rho(rho)
            for rows in (slice(sample.count), slice(sample.count, None))
        )

        def over_draws(draws: ParameterDraws) -> LossDistribution:
            return simulate(nsim=each * len(draws), draws=draws)

        with stage("Capital", shown=progress):
            at_estimates = simulate_enough(simulate, [q], nsim)
            predictive = over_draws(own)
            other_priors = []
            if sample.varied:  # the same scenarios serve, with those of the sample's further draws
                further = over_draws(of_wider)
                other_priors = [
                    reweighted([predictive, further], np.split(weights, [sample.count]))
                    for weights in sample.other_weights
                ]

        mean = at_estimates.expected_loss()
        if window.periods == 1:  # at the estimates, the exact mean costs nothing
            mean = float(
                book.shares @ Quantity("loss", None, window.ahead)(model, book.predictors(model))
            )
        tails = [Tail(mean, at_estimates.value_at_risk(q)), _tail(predictive, q)]
        with quietly():  # any doubt of these is one of `predictive` too
            other_tails = [_tail(losses, q) for losses in other_priors]
            errors = _errors(sample, at_estimates, [predictive, *other_priors], q)
        return capital_frame(
            self,
            tails=tails,
            chances=[_chance_above(predictive, tail.var) for tail in tails],
            others=other_tails,
            q=q,
            horizon=at_estimates.horizon,
            notes=[
                Note(f"The figures are shares of exposure, for {book.words(fit.periods[-1])}."),
                *book.notes,
                *_notes_on_rho(rho, own),
                errors,
            ],
        )

    def _has_priors_of(self, fit: Fit) -> bool:
        """The priors depend on the length of a period, and on the whole macro history."""
        own = fit_of(self.fit)
        assert isinstance(own, LoanFit) and isinstance(fit, LoanFit)
        if fit.options.dynamics and period_length(own)[0] != period_length(fit)[0]:
            return False
        return bool(_macro_inputs(own).equals(_macro_inputs(fit)))


def _notes_on_rho(rho: float | None, draws: ParameterDraws) -> list[Note]:
    if rho is None:
        return []
    given = Note(f"Both rows take rho as {rho:g}, as given.")
    return [given, *draws.notes_on_weaker_rho()]


def _macro_inputs(fit: LoanFit) -> pd.DataFrame:
    macro = fit.fitted_model.designs.macro
    return MacroStates.of(macro, fit.info.calendar).inputs if macro else pd.DataFrame()


def _tail(losses: LossDistribution, q: float) -> Tail:
    return Tail(losses.expected_loss(), losses.value_at_risk(q))


def _chance_above(losses: LossDistribution, var: float) -> float:
    return float(np.mean(losses.weights * (losses.losses > var)))


def _errors(
    sample: PosteriorSample,
    at_estimates: LossDistribution,
    mixtures: list[LossDistribution],
    q: float,
) -> Note:
    """State the Monte Carlo errors. The `mixtures` are under the priors, and then any others."""
    first, *errors = (
        own.standard_error("economic_capital", q) for own in [at_estimates, *mixtures]
    )
    return Note(
        f"The two rows come from {at_estimates.nsim:,} and "
        f"{counted(mixtures[0].nsim, 'scenario')}. Capital at the estimates has a Monte Carlo "
        f"error of {100 * first:.2g} percentage points. {error_words(sample, errors)}"
    )
