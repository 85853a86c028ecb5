"""Drawing who defaults in which scenario, at a cost that follows the number of defaults.

Given the factors, obligor i defaults in scenario s with probability Phi(shift_s + probit_i). In
the loan-level model the shift is w F / sqrt(1 - w^2), and the probit x'beta / sqrt(1 - w^2).

With both sorted, the table of scenarios by obligors splits into *tiles*: rectangles of nearly
constant probability. In each tile, candidates are drawn at its highest probability by skipping
geometric gaps. Each candidate is then kept with its own probability over that highest one. The
draws are exact.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array

_WASTE = 2500  # rejected candidates that cost as much as handling one more tile
_LARGEST = 50_000  # candidates that stay in the processor's cache


def draw_defaults(
    rng: np.random.Generator, shifts: Array, probits: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the defaults of each tile, as two equally long arrays: scenarios and obligors.

    `shifts` has shape (scenarios,) and `probits` (obligors,), and both must be sorted upwards.
    The results are positions in them.
    """
    tiles = [(0, len(shifts), 0, len(probits))]
    while tiles:
        top, bottom, left, right = tiles.pop()
        rows, columns = shifts[top:bottom], probits[left:right]
        low, high = _cdf(rows[0] + columns[0]), _cdf(rows[-1] + columns[-1])
        area = len(rows) * len(columns)
        if area * (high - low) > 2 * _WASTE or area * high > _LARGEST:
            # The tile is too uneven or too large: halve it in the direction that varies more.
            by_row = rows[-1] - rows[0] >= columns[-1] - columns[0]
            if len(rows) > 1 and (by_row or len(columns) == 1):
                cut = top + _middle(rows)
                tiles += [(top, cut, left, right), (cut, bottom, left, right)]
            else:
                cut = left + _middle(columns)
                tiles += [(top, bottom, left, cut), (top, bottom, cut, right)]
        elif high > 0:
            cell = _bernoulli_positions(rng, area, high)
            row = cell // len(columns)
            cell -= row * len(columns)
            if low < high:  # thin; a draw below the lowest probability needs no evaluation of Phi
                draw = rng.random(len(cell))
                draw *= high
                keep = draw < low
                unsure = np.flatnonzero(~keep)
                index = rows.take(row.take(unsure)) + columns.take(cell.take(unsure))
                keep[unsure] = draw.take(unsure) < ndtr(index)
                kept = np.flatnonzero(keep)  # with take, twice as fast as a mask
                row, cell = row.take(kept), cell.take(kept)
            row += top
            cell += left
            yield row, cell


def first_defaults(
    rng: np.random.Generator,
    shifts: Array,
    probits: Array,
    own_shifts: Callable[[int, Array, Array], Array] | None = None,
) -> Iterator[tuple[int, Array, Array]]:
    """Yield batches of first defaults over several periods, as (period, scenarios, obligors).

    `shifts` has shape (periods, scenarios), and `probits` are sorted. Every period draws for
    everyone, and discards those who have already defaulted in that scenario.

    Where obligors differ in their shifts, ``own_shifts(period, scenarios, obligors)`` gives those,
    and `shifts` are the largest. Defaults are drawn at the largest, and then thinned.
    """
    # The sorted keys of the pairs that have defaulted, and last a key that is above them all.
    gone = np.array([np.iinfo(np.int64).max])
    for period, row in enumerate(shifts):
        order = np.argsort(row) if period or (row[1:] < row[:-1]).any() else None
        fallen = [gone]
        for scenario, obligor in draw_defaults(rng, row if order is None else row[order], probits):
            scenario = scenario if order is None else order.take(scenario)
            if own_shifts is not None:
                most, own = row[scenario], own_shifts(period, scenario, obligor)
                draw = rng.random(len(obligor)) * ndtr(most + probits[obligor])
                kept = draw < ndtr(own + probits[obligor])
                scenario, obligor = scenario[kept], obligor[kept]
            if len(shifts) > 1:
                keys = scenario * len(probits) + obligor
                new = gone.take(gone.searchsorted(keys)) != keys
                scenario, obligor = scenario[new], obligor[new]
                fallen.append(keys[new])
            yield period, scenario, obligor
        if period < len(shifts) - 1:
            gone = np.sort(np.concatenate(fallen))


def draw_counts(
    rng: np.random.Generator, mean: Array, variance: Array, most: Array | float = 1e12
) -> Array:
    """Draw numbers of independent events, from the binomial distribution that has both moments.

    That is exact where every event has one chance. `most` limits the number of trials.
    """
    matching = mean * np.minimum(mean / np.maximum(mean - variance, 1e-300), 1e12)
    trials = np.maximum(np.rint(np.minimum(matching, most)), np.maximum(np.ceil(mean - 1e-6), 1))
    return rng.binomial(trials.astype(np.int64), np.minimum(mean / trials, 1))


def noise_given_default(rng: np.random.Generator, chance: Array) -> Array:
    """Draw each defaulter's own noise, given its conditional PD in `chance`, of shape (n,).

    That is a standard normal, restricted to its upper tail of that probability.
    """
    return -ndtri(np.clip(chance * rng.random(len(chance)), 1e-300, None))


def _cdf(x: float) -> float:
    """Return Phi(x) for one number, which is quicker than through SciPy."""
    return 0.5 * math.erfc(-x / math.sqrt(2))


def _middle(values: Array) -> int:
    """Return where to cut sorted values: at the middle of their range, or else in half."""
    cut = int(values.searchsorted((values[0] + values[-1]) / 2, side="right"))
    return cut if cut < len(values) else len(values) // 2


def _bernoulli_positions(rng: np.random.Generator, length: int, chance: float) -> Array:
    """Return the sorted positions of the successes among `length` Bernoulli trials.

    The gaps between successes are geometric, and are drawn by inversion.
    """
    if chance > 0.5:
        return np.flatnonzero(rng.random(length) < chance)
    scale = 1 / math.log1p(-max(chance, 1e-300))
    found = []
    last = -1
    while last < length:
        expected = (length - last) * chance
        gaps = rng.random(int(expected + 3 * math.sqrt(expected) + 5))
        np.subtract(1, gaps, out=gaps)
        np.log(gaps, out=gaps)
        gaps *= scale
        steps = np.minimum(gaps, length + 1, out=gaps).astype(np.int64)
        steps += 1
        steps[0] += last
        found.append(np.cumsum(steps, out=steps))
        last = int(steps[-1])
    positions = found[0] if len(found) == 1 else np.concatenate(found)
    return positions[: positions.searchsorted(length)]
