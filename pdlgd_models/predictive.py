"""Capital with estimation risk, for every model, and its table beside capital at the estimates.

It comes from the *posterior predictive* distribution of the loss: the mixture of the loss
distributions of all the posterior's draws. That also gives the chance that any VaR is exceeded.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._errors import check_count, counted, listing, quietly
from ._notes import Note
from .inference.posterior.results import Posterior, posterior_notes, posterior_sample
from .inference.posterior.sampling import VARIANCES, PosteriorSample
from .risk.distribution import LossDistribution, reweighted

AT_ESTIMATES, WITH_RISK = "At the estimates", "With estimation risk"
SCENARIOS_A_DRAW = 50  # the draws' own number then makes most of the Monte Carlo error


class Tail(NamedTuple):
    """A loss distribution's mean and VaR."""

    expected_loss: float
    var: float

    @property
    def capital(self) -> float:
        return self.var - self.expected_loss


class Predictive(NamedTuple):
    """What is needed of the posterior predictive distribution, at one level.

    `others` are its tail again, under each prior of `VARIANCES`, if any is varied. `errors` are the
    Monte Carlo errors of capital under the posterior's own priors and then under those, were the
    draws independent. `nsim` is 0 if no scenarios were simulated.
    """

    tail: Tail
    chance_above: Callable[[float], float]
    others: Sequence[Tail]
    errors: Sequence[float]
    nsim: int = 0


def tail_of(losses: LossDistribution, q: float) -> Tail:
    return Tail(losses.expected_loss(), losses.value_at_risk(q))


def simulate_predictive(
    sample: PosteriorSample,
    simulate: Callable[[slice, int], LossDistribution],
    q: float,
    nsim: int | None = None,
) -> Predictive:
    """Simulate the mixture. ``simulate(rows, each)`` draws `each` scenarios under every one of
    those rows of the sample. `nsim` is the total over the posterior's own draws.
    """
    each = SCENARIOS_A_DRAW
    if nsim is not None:
        each = math.ceil(check_count("nsim", nsim, 2) / sample.count)
    own, reweighed = simulate(slice(sample.count), each), []
    if sample.varied:  # the same scenarios serve, with those of the sample's further draws
        further = simulate(slice(sample.count, None), each)
        reweighed = [
            reweighted([own, further], np.split(weights, [sample.count]))
            for weights in sample.other_weights
        ]
    tail = tail_of(own, q)
    with quietly():  # any doubt of these is one of `tail` too
        others = [tail_of(losses, q) for losses in reweighed]
        errors = [losses.standard_error("economic_capital", q) for losses in [own, *reweighed]]
    return Predictive(tail, partial(_chance_above, own), others, errors, own.nsim)


def _chance_above(losses: LossDistribution, var: float) -> float:
    return float(np.mean(losses.weights * (losses.losses > var)))


def scenarios_note(at_estimates: LossDistribution, predictive: Predictive, q: float) -> Note:
    """Say how many scenarios are behind each row, and state the first one's Monte Carlo error."""
    with quietly():
        error = at_estimates.standard_error("economic_capital", q)
    return Note(
        f"The two rows come from {at_estimates.nsim:,} and {counted(predictive.nsim, 'scenario')}. "
        f"Capital at the estimates has a Monte Carlo error of {100 * error:.2g} percentage points."
    )


def error_note(posterior: Posterior, predictive: Predictive) -> Note:
    """State the Monte Carlo error of capital with estimation risk.

    The errors are scaled here to the number of draws that are effective. Evenly spread draws
    usually do better, but where a few extreme ones carry the tail, the error is itself uncertain.
    """
    sample = posterior_sample(posterior)
    own, *others = 100 * math.sqrt(sample.count / sample.ess) * np.array(predictive.errors)
    of_wider = f", and under the wider priors of {others[-1]:.2g}" if others else ""
    return Note(
        f"Capital with estimation risk has a Monte Carlo error of roughly {own:.2g} percentage "
        f"points{of_wider}. More draws lower that."
    )


def sensitivity_notes(
    posterior: Posterior, predictive: Predictive, decimals: int = 2, subject: str = ""
) -> list[Note]:
    """Say what a tighter and a wider prior would do to capital, if any prior is varied.

    `subject` says in words what those priors are on. By default the parameters are named.
    """
    if not predictive.others:
        return []
    own, tighter, wider = (
        f"{tail.capital:.{decimals}%}" for tail in [predictive.tail, *predictive.others]
    )
    varied = subject or listing(posterior_sample(posterior).varied).replace(", ", " and ")
    finding = (
        f"Capital with estimation risk, {own}, would be {tighter} under a tighter prior on "
        f"{varied}, and {wider} under a wider one. Those have half and twice the variance."
    )
    return [Note(finding)]


def capital_frame(
    posterior: Posterior,
    at_estimates: Tail,
    predictive: Predictive,
    *,
    q: float,
    horizon: str,
    notes: Sequence[Note],
) -> pd.DataFrame:
    """Tabulate the two tails, each with the chance that its VaR is exceeded.

    `notes` are the model's own.
    """
    rows = [
        [*tail, tail.capital, predictive.chance_above(tail.var)]
        for tail in (at_estimates, predictive.tail)
    ]
    columns = ["expected_loss", "var", "capital", "chance_exceeded"]
    table = pd.DataFrame(rows, [AT_ESTIMATES, WITH_RISK], columns)
    table.columns.name = f"{100 * q:g}%, {horizon}"
    chance = table.at[AT_ESTIMATES, "chance_exceeded"]
    meaning = Note(
        "The first row takes the estimates as true. The second averages over what the data "
        "and the priors leave possible, so it answers another question, and neither replaces "
        f"the other. On that view the first VaR is exceeded with a chance of "
        f"{100 * chance:.3g}%, where its level allows {100 * (1 - q):.3g}%."
    )
    others = zip(VARIANCES, predictive.others, strict=False)
    table.attrs = {
        "horizon": horizon,
        "sensitivity": {name: tail.capital for name, tail in others},
        "notes": [
            meaning,
            *sensitivity_notes(posterior, predictive),
            *notes,
            error_note(posterior, predictive),
            *posterior_notes(posterior),
        ],
    }
    return table
