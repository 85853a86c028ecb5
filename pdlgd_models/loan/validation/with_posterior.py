"""One period's loss, forecast from the posterior of the periods before it.

The forecast is the mixture of each draw's own, so it allows for estimation risk. The posterior is
found again on each window, and never sees a later period.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import logsumexp

from ..._errors import PDLGDError
from ...inference.posterior.priors import Prior
from ...numerics import Array
from ..core.fitted_model import FittedModel
from ..fit.record import LoanFit
from ..posterior.draws import models_of, sample_of_posterior
from .period_loss import PeriodLoss, Recording, upper_quantiles

POSTERIOR_MODEL = "Posterior"
DRAWS = 300  # enough for the backtest's levels, which end at 99%
_SCENARIOS = 512  # for each draw


def posterior_models(
    window: LoanFit, priors: Mapping[str, Prior], rng: np.random.Generator
) -> Sequence[FittedModel]:
    """Return the model at each draw from the posterior of a fit to one window."""
    draws = models_of(window, sample_of_posterior(window, priors, DRAWS, rng))
    if any(note.is_warning for note in draws.caveats):
        raise PDLGDError("The posterior's weights cannot be trusted")
    return draws.models


def mixed_forecast(
    models: Sequence[FittedModel],
    loss_under: Callable[[FittedModel], PeriodLoss],
    log_score: Callable[[FittedModel], float],
    levels: Sequence[float],
    recording: Recording,
) -> tuple[float, Array, float]:
    """Return the mean, the quantiles and the log score of the mixture of the models' forecasts."""
    means, scenarios = [], []
    for loss in map(loss_under, models):
        means.append(loss.mean)
        scenarios.append(loss.scenarios(recording, _SCENARIOS))
    losses, chances = np.hstack(scenarios)
    quantiles = upper_quantiles(losses, chances / len(models), levels)
    with np.errstate(divide="ignore"):
        score = logsumexp([log_score(model) for model in models]) - np.log(len(models))
    return float(np.mean(means)), quantiles, float(score)
