"""The table of capital at the estimates and with estimation risk, for every model.

The second row is from the *posterior predictive* distribution: the mixture of the loss
distributions of all the draws. It also gives the chance that either row's VaR is exceeded.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..._errors import listing
from ..._notes import Note
from .results import Posterior, posterior_notes, posterior_sample
from .sampling import VARIANCES, PosteriorSample

AT_ESTIMATES, WITH_RISK = "At the estimates", "With estimation risk"


class Tail(NamedTuple):
    """A loss distribution's mean and VaR."""

    expected_loss: float
    var: float

    @property
    def capital(self) -> float:
        return self.var - self.expected_loss


def error_words(sample: PosteriorSample, errors: Sequence[float]) -> str:
    """State the Monte Carlo error of capital with estimation risk.

    `errors` are under the posterior's own priors, and then under those of `VARIANCES`, if any.
    They take the draws as independent, and are scaled here to the number that are effective. Evenly
    spread draws usually do better, but where a few extreme ones carry the tail, the error is itself
    uncertain.
    """
    own, *others = (100 * math.sqrt(sample.count / sample.ess) * error for error in errors)
    of_wider = f", and under the wider priors of {others[-1]:.2g}" if others else ""
    return (
        f"Capital with estimation risk has a Monte Carlo error of roughly {own:.2g} percentage "
        f"points{of_wider}. More draws lower that."
    )


def capital_frame(
    posterior: Posterior,
    *,
    tails: Sequence[Tail],
    chances: Sequence[float],
    others: Sequence[Tail],
    q: float,
    horizon: str,
    notes: Sequence[Note],
) -> pd.DataFrame:
    """Tabulate the two `tails`, each with the chance that its VaR is exceeded.

    `others` are the second one again, under each prior of `VARIANCES`. `notes` are the model's own.
    """
    rows = [[*tail, tail.capital, chance] for tail, chance in zip(tails, chances, strict=True)]
    columns = ["expected_loss", "var", "capital", "chance_exceeded"]
    table = pd.DataFrame(rows, [AT_ESTIMATES, WITH_RISK], columns)
    table.columns.name = f"{100 * q:g}%, {horizon}"
    said = [
        Note(
            "The first row takes the estimates as true. The second averages over what the data "
            "and the priors leave possible, so it answers another question, and neither replaces "
            f"the other. On that view the first VaR is exceeded with a chance of "
            f"{100 * chances[0]:.3g}%, where its level allows {100 * (1 - q):.3g}%."
        )
    ]
    sensitivity = {}
    if varied := posterior_sample(posterior).varied:
        sensitivity = {name: tail.capital for name, tail in zip(VARIANCES, others, strict=True)}
        said.append(
            Note(
                f"Capital with estimation risk, {tails[1].capital:.2%}, would be "
                f"{sensitivity['tighter']:.2%} under a tighter prior on "
                f"{listing(varied).replace(', ', ' and ')}, and {sensitivity['wider']:.2%} under "
                "a wider one. Those have half and twice the variance."
            )
        )
    all_notes = [*said, *notes, *posterior_notes(posterior)]
    table.attrs = {"horizon": horizon, "sensitivity": sensitivity, "notes": all_notes}
    return table
