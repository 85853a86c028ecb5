"""From a model's `Target` to draws of equal weight, by adaptive importance sampling.

Capital rests on the few draws under which losses are largest. So one round of points is aimed at
those, and the draws are taken at even steps through the points in the order of their severity.

To show how much rests on the priors, the same weighted points also give the posterior under tighter
and under wider priors on the default factor's loading and persistence. Those divide and multiply
the variance of these two parameters' scores by 2. That is the power-scaling of Kallioinen,
Paananen, Buerkner and Vehtari (2024), "Detecting and diagnosing prior and likelihood sensitivity".

Shapes: B points in a batch, d coordinates in a point, n parameters, and D draws.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import softmax

from ..._errors import PDLGDError
from ..._notes import Note, option
from ..._parallel import run_tasks
from ...numerics import Array
from ...numerics.grouped import blocks
from ...numerics.importance import Proposal, Rounds, effective_size, resampled
from .priors import JointPrior

LEAST_DRAWS = 100
STRESS = 2.0
VARIANCES = {"tighter": 0.5, "wider": 2.0}  # of a score, under the two other priors
_LEAST_EFFECTIVE = 500  # points behind the draws, however few of those are wanted
_BATCH = 500
_SEVERE, _AIMED = 0.02, 0.4  # of the weight; and the points aimed at it, for each effective one
_MOST_WEIGHT = 0.01  # of any one point
_MOST_FAILURES = 0.02


class Evaluated(NamedTuple):
    """What a target gives for a batch of points.

    `log_density` (B,) is the posterior's, up to a constant. It is -inf where there is none, and NaN
    where the likelihood could not be computed. `values` (B, n) are the parameters. `states` (B, 5)
    are the `Moments` of the factors in the last period, given those parameters and the data.
    `severity` (B,) is roughly the log of the loss with the default factor at `STRESS`. It only
    steers the sampling.
    """

    log_density: Array
    values: Array
    states: Array
    severity: Array


class Target(Protocol):
    """A model's posterior, as a density over points of `size` coordinates.

    The first coordinates are the scores of the parameters in `scored`. Each further one gives a
    coefficient, as a number of sds from its approximate posterior mean given those.
    """

    @property
    def prior(self) -> JointPrior: ...

    @property
    def scored(self) -> Sequence[str]: ...

    @property
    def size(self) -> int: ...

    @property
    def cycle_parameters(self) -> Sequence[str]:
        """The default factor's loading and persistence, whose priors matter most to capital."""

    def __call__(self, points: Array) -> Evaluated: ...

    def checked_at(self, points: Array) -> "Target":
        """Return the target with its approximations made fine enough for these typical points."""


@dataclass(frozen=True)
class PriorFigures:
    """What is kept of one prior: its `words`, and if it is proper, its `quantiles`.

    `score` is then the posterior mean and sd of its score, which the prior has at 0 and 1.
    """

    words: str
    is_given: bool
    quantiles: Array | None
    score: tuple[float, float] | None


@dataclass(frozen=True)
class PosteriorSample:
    """Draws from a posterior, with all that is kept of how they came about.

    The first `count` rows of `values` (D, n) and of `states` (D, 5) are the posterior's draws. The
    others come from the posterior under the wider priors. Weighted by a row of `other_weights`
    (2, D), all the rows together stand for the posterior under each prior of `VARIANCES`. Those
    differ from the usual one in the parameters that are `varied`.
    """

    names: list[str]
    values: Array
    states: Array
    count: int
    ess: float
    priors: Mapping[str, PriorFigures]
    varied: list[str]
    other_weights: Array
    notes: list[Note]


def sample_posterior(
    target: Target, count: int, rng: np.random.Generator, n_jobs: int | None, notes: list[Note]
) -> PosteriorSample:
    """Return `count` draws. `notes` are the model's own on its priors."""
    if not target.size:
        raise PDLGDError("Nothing in this fit was estimated, so it has no posterior.")
    proposal = _first_proposal(target)
    target = target.checked_at(proposal.draw(rng, 24))
    batches: list[Evaluated] = []

    def log_density(points: Array) -> Array:
        tasks = [(points[rows],) for rows in blocks(len(points), _BATCH)]
        done = list(run_tasks(target, tasks, n_jobs=n_jobs, progress=False, label="Posterior"))
        batches.extend(done)
        return _without_failures(np.concatenate([batch.log_density for batch in done]))

    rounds, wanted = Rounds(log_density, proposal, rng), max(count, _LEAST_EFFECTIVE)
    rounds.draw_until(wanted)
    if not np.isfinite(rounds.log_weights).any():
        raise _no_density()
    severe = _most_severe(joined_batches(batches).severity, softmax(rounds.log_weights))
    rounds.draw_among(severe, round(_AIMED * wanted))
    rounds.draw_around_heavy_points(wanted)

    pool, weights = joined_batches(batches), softmax(rounds.log_weights)
    by_name = dict(zip(target.scored, rounds.points.T, strict=False))
    varied = [name for name in target.cycle_parameters if name in by_name]
    scores = [by_name[name] for name in varied]
    chosen, other_weights = _chosen(weights, np.argsort(pool.severity), scores, count, rng)
    return PosteriorSample(
        names=target.prior.names,
        values=pool.values[chosen],
        states=pool.states[chosen],
        count=count,
        ess=effective_size(np.bincount(chosen[:count])),
        priors=_prior_figures(target.prior, by_name, pool.values, weights),
        varied=varied,
        other_weights=other_weights,
        notes=[*_doubts(weights, np.isnan(pool.log_density), count), *notes],
    )


def joined_batches(batches: Sequence[Evaluated]) -> Evaluated:
    return Evaluated(*map(np.concatenate, zip(*batches, strict=True)))


def _most_severe(severity: Array, weights: Array) -> Array:
    """Mark the most severe points that together have `_SEVERE` of the weight, and at least one that
    has any.
    """
    worst_first, weight_so_far = np.argsort(severity)[::-1], np.empty(len(weights))
    weight_so_far[worst_first] = np.cumsum(weights[worst_first])
    return weight_so_far <= max(_SEVERE, weight_so_far[weight_so_far > 0].min())


def _without_failures(log_density: Array) -> Array:
    return np.where(np.isnan(log_density), -np.inf, log_density)


def _no_density() -> PDLGDError:
    return PDLGDError(
        "No values were found that both the priors and the data allow. Widen the priors, or check "
        "them against any values that are held."
    )


def _first_proposal(target: Target) -> Proposal:
    """Return the Laplace approximation, from the best of a few starting points."""

    def log_density(points: Array) -> Array:
        return _without_failures(target(points).log_density)

    starts = target.prior.starting_scores(target.scored)
    heights = log_density(np.pad(starts, [(0, 0), (0, target.size - starts.shape[1])]))
    if not np.isfinite(heights).any():
        raise _no_density()
    return Proposal.at_mode(log_density, starts[heights.argmax()], target.size)


def _chosen(
    weights: Array, order: Array, scores: list[Array], count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the positions (D,) of the draws among the weighted points, and their `other_weights`.

    `scores` are those of the parameters whose priors are varied.
    """
    chosen = resampled(weights, order, count, rng)
    if not scores:
        return chosen, np.ones((len(VARIANCES), count))
    squares = np.where(weights > 0, np.square(scores).sum(axis=0), 0)
    # A normal prior of variance v, over one of variance 1, is exp(score^2 (1 - 1 / v) / 2).
    with np.errstate(divide="ignore"):
        logs = [np.log(weights) + squares * (1 - 1 / v) / 2 for v in VARIANCES.values()]
    tighter, wider = softmax(logs, axis=1)
    # The posterior's own draws seldom reach the tail that the wider priors add.
    extra = count // 2
    chosen = np.append(chosen, resampled(wider, order, extra, rng))
    # The two resamplings together pick a point so many times on average. Dividing its weight under
    # a prior by that is the balance heuristic of multiple importance sampling.
    expected = count * weights[chosen] + extra * wider[chosen]
    return chosen, np.array([tighter[chosen], wider[chosen]]) / expected


def _prior_figures(
    joint: JointPrior, scores: Mapping[str, Array], values: Array, weights: Array
) -> dict[str, PriorFigures]:
    quantiles, figures, counts = joint.quantiles(), {}, weights > 0
    for name, prior in joint.priors.items():
        moments = None
        if not prior.is_flat:
            own = (
                scores[name] if name in scores else prior.score(values[:, joint.names.index(name)])
            )
            mean = weights[counts] @ own[counts]
            moments = float(mean), float(np.sqrt(weights[counts] @ (own[counts] - mean) ** 2))
        figures[name] = PriorFigures(prior.words, prior.is_given, quantiles.get(name), moments)
    return figures


def _doubts(weights: Array, failed: Array, count: int) -> list[Note]:
    """Return a warning for each reason not to trust these weights."""
    notes, effective = [], effective_size(weights)
    too_few = effective < max(count, _LEAST_EFFECTIVE) / 2
    if too_few or weights.max() > _MOST_WEIGHT:
        finding = (
            f"The posterior's weights cannot be trusted: {len(weights):,} trial points have an "
            f"effective sample size of {effective:,.0f}, and one of them has {weights.max():.1%} "
            "of the weight. Its tails, and so its capital, may be wrong."
        )
        remedy = (
            "Merge classes with few defaults, drop terms, or check that the priors allow the "
            "estimates. If the weights are only uneven, raise " + option("draws") + "."
        )
        notes.append(Note.warning(finding, remedy))
    if failed.mean() > _MOST_FAILURES:
        notes.append(
            Note.warning(
                f"The likelihood could not be computed at {failed.mean():.0%} of the trial points. "
                "The posterior leaves those out, so it may be too narrow."
            )
        )
    return notes
