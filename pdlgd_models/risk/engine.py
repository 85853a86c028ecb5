"""The scenario engine behind every simulated loss distribution (docs/models.md, "Simulating
losses").

Scenarios are drawn in chunks, each from a seed of its own, so results do not depend on the workers,
and a second pass can meet the same scenarios. For importance sampling the factors z come from a
mixture: with the share u unshifted, and otherwise shifted by m. A scenario's weight is then 1 / (u
+ (1 - u) exp(m'z - m'm / 2)), as in Glasserman and Li (2005) with Hesterberg's (1995) defensive
mixture. The first period's two factors, and the choice between the parts, are then spread evenly
over each chunk by a randomly shifted lattice (Cranley and Patterson, 1976). That keeps every figure
unbiased, but only whole chunks are independent, so errors come from comparing those.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri

from .._errors import check_count, check_level
from .._parallel import Rng, run_tasks, spawn_seeds
from .._progress import stage
from ..numerics import Array
from ..numerics.grouped import blocks

_CHUNK_DEFAULTS = 4_000_000
_CHUNK_SCENARIOS = 200_000
_UNSHIFTED = 0.1  # this share of scenarios keeps every importance weight below 10
_REPLICATES = 40  # the fewest chunks from which an error is estimated
_LATTICE = np.array([[0.7548776662466927], [0.5698402909980532]])  # 1/p and 1/p^2, for p^3 = p + 1

# For each of some defaults: its scenario, its position, and its loss as a share of total exposure.
Defaults = tuple[Array, Array, Array]


class Scenarios(Protocol):
    """A portfolio under a model."""

    @property
    def n_factors(self) -> int: ...

    @property
    def n_positions(self) -> int: ...

    @property
    def expected_defaults(self) -> float: ...

    def draw(self, rng: np.random.Generator, factors: Array, chunk: int) -> Iterator[Defaults]:
        """Yield the defaults of one chunk of scenarios, in batches.

        `factors` has a row for each independent standard normal; its first row is sorted.
        """


def _generator(seed: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest


def _factors(
    rng: np.random.Generator, count: int, size: int, shift: Array | None
) -> tuple[Array, Array | None]:
    """Draw independent normals (count, size), sorted by the first, and their importance weights if
    they are shifted.
    """
    factors = rng.standard_normal((count, size))
    if shift is None:
        factors[0].sort()  # the rows are independent, so the others need not follow
        return factors, None
    place = np.arange(size)
    uniform = (np.vstack([place / size, _LATTICE * place]) + rng.random((3, 1))) % 1
    factors[:2] = ndtri(uniform[:2].clip(1e-16))[:count]
    factors += shift[:, None] * (uniform[2] >= _UNSHIFTED)
    factors = factors.take(np.argsort(factors[0]), axis=1)
    ratio = np.exp((shift[:, None] * factors).sum(axis=0) - shift @ shift / 2)
    return factors, 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * ratio)


def _simulate(
    model: Scenarios, seed: np.random.SeedSequence, size: int, shift: Array | None, chunk: int
) -> tuple[Array, Array | None, Array]:
    """Return one chunk's losses (size,), their weights or None, and their factors."""
    rng = _generator(seed)
    factors, weights = _factors(rng, model.n_factors, size, shift)
    losses = np.zeros(size)
    for scenario, _, amount in model.draw(rng, factors, chunk):
        if len(scenario):
            first = scenario.min()
            sums = np.bincount(scenario - first, amount)
            losses[first : first + len(sums)] += sums
    return losses, weights, factors


def _losses(*task: Any) -> tuple[Array, Array | None]:
    return _simulate(*task)[:2]


def _attribute(
    model: Scenarios,
    seed: np.random.SeedSequence,
    size: int,
    shift: Array | None,
    chunk: int,
    weights: Array,
) -> Array:
    """Draw one chunk again, and return each position's loss, summed over its scenarios with these
    weights.
    """
    rng = _generator(seed)
    totals = np.zeros(model.n_positions)
    for scenario, position, amount in model.draw(
        rng, _factors(rng, model.n_factors, size, shift)[0], chunk
    ):
        np.add.at(totals, position, amount * weights[scenario])
    return totals


@dataclass(frozen=True)
class Run:
    """A plan of seeded chunks. Running it again meets the same scenarios, on any workers."""

    model: Scenarios
    chunks: list[slice]
    seeds: list[np.random.SeedSequence]
    shift: Array | None
    varied: bool  # whether each chunk has parameters of its own
    n_jobs: int | None
    progress: bool

    @classmethod
    def plan(
        cls,
        model: Scenarios,
        nsim: int,
        *,
        rng: Rng,
        n_jobs: int | None,
        importance: float | None,
        progress: bool,
        variants: int = 1,
    ) -> "Run":
        """Cut `nsim` scenarios into chunks, of which there are at least as many as the model has
        `variants` of its parameters.
        """
        nsim = check_count("nsim", nsim, 2)
        size = int(min(_CHUNK_SCENARIOS, _CHUNK_DEFAULTS / max(model.expected_defaults, 1)))
        fewest = variants if importance is None or variants > 1 else _REPLICATES
        chunks = blocks(nsim, math.ceil(nsim / max(fewest, math.ceil(nsim / max(size, 1)))))
        pilot, *seeds = spawn_seeds(rng, len(chunks) + 1)
        shift = (
            None
            if importance is None
            else _aim(model, check_level(importance, "importance"), pilot)
        )
        return cls(
            model, chunks, seeds, shift, varied=variants > 1, n_jobs=n_jobs, progress=progress
        )

    @property
    def clustered(self) -> bool:
        """Whether the scenarios of one chunk depend on each other."""
        return self.varied or self.shift is not None

    def _tasks(self) -> list[tuple[object, ...]]:
        return [
            (self.model, seed, rows.stop - rows.start, self.shift, chunk)
            for chunk, (rows, seed) in enumerate(zip(self.chunks, self.seeds, strict=True))
        ]

    def losses(self) -> tuple[Array, Array | None]:
        """Return each scenario's loss, and its importance weight if there are any."""
        losses = np.empty(self.chunks[-1].stop)
        weights = None if self.shift is None else np.empty(len(losses))
        done = run_tasks(
            _losses,
            self._tasks(),
            n_jobs=self.n_jobs,
            progress=self.progress,
            label="Scenarios",
            threads=True,
        )
        for (chunk_losses, chunk_weights), rows in zip(done, self.chunks, strict=True):
            losses[rows] = chunk_losses
            if weights is not None:
                weights[rows] = chunk_weights
        return losses, weights

    def attribute(self, weights: Array) -> Array:
        """Return each position's loss, summed over the scenarios with these weights."""
        tasks = [
            (*task, weights[rows])
            for task, rows in zip(self._tasks(), self.chunks, strict=True)
            if weights[rows].any()
        ]
        done = run_tasks(
            _attribute,
            tasks,
            n_jobs=self.n_jobs,
            progress=self.progress,
            label="Contributions",
            threads=True,
        )
        return sum(done, np.zeros(self.model.n_positions))


@stage("Aiming the scenarios")
def _aim(model: Scenarios, level: float, seed: np.random.SeedSequence) -> Array:
    """Return a shift near the factors' mean in the scenarios beyond `level`, by a few cross-entropy
    steps.
    """
    size = int(np.clip(40_000 / max(model.expected_defaults, 1), 1000, 4000))
    size *= min(math.ceil(model.n_factors / 10), 10)  # each factor adds its noise to the weights
    shift = np.zeros(model.n_factors)
    for own_seed in seed.spawn(4):
        losses, weights, factors = _simulate(model, own_seed, size, shift, 0)
        assert weights is not None
        worst = np.argsort(losses, kind="stable")[::-1]
        count = max(size // 20, int(np.searchsorted(np.cumsum(weights[worst]), (1 - level) * size)))
        elite = worst[:count]
        shift = factors[:, elite] @ weights[elite] / weights[elite].sum()
    return 0.9 * shift  # nearly the same variance, with fewer defaults to draw
