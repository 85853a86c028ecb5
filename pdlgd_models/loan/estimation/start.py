"""Starting values: a plain probit and least squares, then moments of their period residuals."""

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics import Array
from ...numerics.grouped import codes_of, group_sums
from ...numerics.normal import complement, density, log_probit_series
from ..core.panel import Cells, NormalSums
from .persistence import MOST_PERSISTENCE, shock_correlation
from .problem import Problem

_BLURRED, _FAINT = 0.2, 0.5  # sds of a factor given the data
_CLOSE_TIE, _BRIEF = 0.7, 0.6  # a correlation of the shocks, and a persistence


def starting_values(problem: Problem) -> tuple[Array, Array]:
    """The full vector but for the masses, and a guess of F."""
    layout, family = problem.specification.layout, problem.specification.family
    values, usable = np.zeros(len(layout)), problem.held != 0
    values[layout["pd"]], shift, noise = _default_side(
        _thinned(problem.cells), usable[layout["pd"]]
    )
    s = np.sqrt(max(np.mean(shift**2 - noise), 0.05**2))
    values[layout.at("w")] = s / np.hypot(1, s)
    sums, phi = family.sums(problem.losses), layout.positions("phi")
    steps = problem.specification.steps
    values[phi[:1]] = _persistence(shift, s**2, noise, steps)
    if (seen := sums.count > 0).any():
        values[layout["lgd"]], residual, b1, lgd_noise = _lgd_side(sums, usable[layout["lgd"]])
        rho = np.clip(np.mean(shift[seen] * residual[seen]) / (s * b1), -0.8, 0.8)
        eta, held = problem.losses.exog @ values[layout["lgd"]], problem.held[layout["shape"]]
        values[layout["shape"]] = family.start(problem.losses, eta, lgd_noise, held)
        values[layout.positions("b1", "rho")] = b1, rho
        unknown = lgd_noise**2 / np.maximum(sums.count, 1e-9)
        values[phi[1:]] = _persistence(residual, b1**2, unknown, steps)
        values[layout.at("rho")] /= shock_correlation(1, values[phi])
    return values, shift * s / (s**2 + noise)


def other_starts(problem: Problem, guess: Array, f: Array) -> list[Array]:
    """Starts from which other peaks are found: the factors closely tied, in either direction.

    If only bad periods have LGDs, a high intercept is hard to tell from a strong tie.
    """
    layout, held = problem.specification.layout, problem.held
    b1, rho = layout.positions("b1", "rho")
    family = problem.specification.family
    sums = family.sums(problem.losses)
    typical = f[sums.count > 0].mean()
    # The coefficients that move every LGD's index by 1.
    level = _solve(sums.exog_gram, sums.count @ sums.mean[:, :-1], held[layout["lgd"]] != 0)
    wide = 3 * guess[b1] + 0.5 * family.unit
    pairs = [(wide, held[rho])]
    if np.isnan(held[rho]):
        pairs = [(loading, tie) for loading in (guess[b1], wide) for tie in (0.95, -0.95)]
    starts: list[Array] = []
    for pair in pairs:
        start = guess.copy()
        start[[b1, rho]] = np.where(np.isnan(held[[b1, rho]]), pair, held[[b1, rho]])
        start[layout["lgd"]][held[layout["lgd"]] != 0] -= level * start[b1] * start[rho] * typical
        start = np.where(np.isnan(held), start, held)
        if not any(np.array_equal(start, other) for other in starts):
            starts.append(start)
    return starts


def persistent_starts(problem: Problem, guess: Array, found: Array, blur: float) -> list[Array]:
    """With AR(1) factors: starts at other persistences of G, and other ties between the shocks.

    Where noise blurs G, a small loading that follows the noise, or F's shocks, can also be a peak.
    `blur` is the typical sd of G given the data: the larger it is, the more starts are worth a try.
    """
    layout, starts = problem.specification.layout, []
    loadings, phi = layout.positions("w", "b1"), layout.positions("phi")
    pairs = [(max(found[phi[1]], 0.9), 0.0)] if blur > _BLURRED else []
    if blur > _FAINT:
        pairs.append((-0.7, 0.0))
        if np.isnan(problem.held[layout.at("rho")]):
            pairs += [(0.95, 0.9), (0.95, -0.9)]
    for persistence, tie in pairs:
        start = found.copy()
        start[loadings] = np.maximum(found, guess)[loadings]
        start[phi] = max(found[phi[0]], 0), persistence
        start = np.where(np.isnan(problem.held), start, problem.held)
        start[layout.at("rho")] = tie / shock_correlation(1, start[phi])
        starts.append(start)
    return starts


def tied_starts(problem: Problem, guess: Array, found: Array) -> list[Array]:
    """With AR(1) factors and rho held near 0: starts at which their shocks stay closely tied.

    Unequal persistences make rho smaller than the shocks' correlation. So another peak has one
    factor near a random walk, with a loading that has grown to keep its shocks their size.
    """
    layout, starts = problem.specification.layout, []
    (w, b1), phi = layout.positions("w", "b1"), layout.positions("phi")
    rho = abs(problem.held.item(layout.at("rho")))
    if rho >= _CLOSE_TIE:
        return []
    for own, other in (phi, phi[::-1]):
        start = found.copy()
        start[[w, b1]] = np.maximum(found, guess)[[w, b1]]
        start[other] = min(found[other], _BRIEF)
        raised = np.tanh(np.arctanh(start[other]) + np.arccosh(_CLOSE_TIE / rho))
        start[own] = min(raised, MOST_PERSISTENCE)
        growth = max(complement(found.item(own)) / complement(start.item(own)), 1)
        if own == phi[0]:  # the probit given F keeps its coefficients
            s = growth * start[w] / complement(start.item(w))
            start[layout["pd"]] /= complement(start.item(w)) * np.hypot(1, s)
            start[w] = s / np.hypot(1, s)
        else:
            start[b1] *= growth
        if np.isnan(problem.held[own]):
            starts.append(np.where(np.isnan(problem.held), start, problem.held))
    return starts


def _persistence(series: Array, variance: float, noise: Array, steps: Array) -> float:
    """The lag-one autocorrelation of a series that is seen with noise, shrunk towards 0."""
    trust = variance / (variance + noise)
    weights = trust[1:] * trust[:-1] * (steps[1:] == 1)
    return float(
        np.clip(weights @ (series[1:] * series[:-1]) / (weights.sum() + 1) / variance, -0.5, 0.9)
    )


def _lgd_side(sums: NormalSums, free: Array) -> tuple[Array, Array, float, float]:
    """Least squares; each period's mean residual; and the sds between and within periods."""
    alpha = np.zeros(len(free))
    alpha[free] = _solve(sums.exog_gram, -sums.gram[:-1, -1], free)
    coef, seen = np.append(alpha, 1), sums.count > 0
    residual = -sums.mean @ coef
    within = coef @ sums.within.sum(axis=0) @ coef / max(1, sums.count.sum() - seen.sum())
    noise = np.sqrt(max(within, 0.01 * np.mean(residual[seen] ** 2), 1e-12))
    between = (sums.count @ residual**2 - seen.sum() * noise**2) / sums.count.sum()
    return alpha, residual, np.sqrt(max(between, (0.1 * noise) ** 2)), noise


def _solve(matrix: Array, vector: Array, free: Array) -> Array:
    units = np.sqrt(np.diag(matrix)[free])
    units[units == 0] = 1
    scaled = matrix[free][:, free] / np.outer(units, units) + 1e-12 * np.eye(len(units))
    return np.linalg.solve(scaled, vector[free] / units) / units


def _thinned(cells: Cells) -> Cells:
    """Every default and a reweighted share of the survivors, who each say little."""
    weight = cells.weight
    stride = min(len(cells.sign) // 2500, 25)
    if stride < 2 or weight is not None:
        return cells
    keep = cells.sign > 0
    keep[::stride] = True
    thin = cells.subset(keep)
    survivor = thin.sign < 0
    kept = group_sums(survivor, thin.bounds)
    inflation = group_sums(cells.sign < 0, cells.bounds) / np.maximum(kept, 1)
    weight = np.where(survivor, inflation[codes_of(thin.bounds)], 1)
    return Cells(thin.exog, thin.sign, weight, thin.bounds)


def _default_side(cells: Cells, free: Array) -> tuple[Array, Array, Array]:
    """A plain probit; each period's shift from it; and that shift's sampling variance."""
    exog, bounds = cells.exog, cells.bounds
    weight = np.ones(len(exog)) if cells.weight is None else cells.weight
    trials = group_sums(weight, bounds)
    defaults = group_sums(weight * (cells.sign > 0), bounds)
    beta = np.zeros(len(free))
    index = np.full(len(exog), ndtri((defaults.sum() + 0.5) / (trials.sum() + 1)))
    # Iteratively reweighted least squares needs no coefficients to start from.
    for _ in range(8):
        _, slope, bend = weight * log_probit_series(index, cells.sign, np.empty((3, len(exog))))
        beta[free] = _solve((exog.T * -bend) @ exog, (slope - bend * index) @ exog, free)
        previous, index = index, exog @ beta
        if -bend @ (index - previous) ** 2 < 1e-2 * -bend.sum():
            break

    rate = (defaults + 0.5) / (trials + 1)
    observed = ndtri(rate)
    expected = ndtri((group_sums(weight * ndtr(index), bounds) + 0.5) / (trials + 1))
    # A mix of PDs reacts less to a shift than one PD of the same mean.
    reaction = (group_sums(weight * density(index), bounds) + density(expected)) / (trials + 1)
    stretch = np.clip(density(expected) / reaction, 1, 2)
    noise = rate * (1 - rate) / (trials + 1) / density(observed) ** 2 * stretch**2
    return beta, (observed - expected) * stretch, np.minimum(noise, 0.1)
