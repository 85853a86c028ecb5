"""Starting values: a plain probit and least squares with no factors, and then the moments of their
residuals by period.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics import Array
from ...numerics.grouped import codes_of, group_sums
from ...numerics.normal import density, log_probit_series
from ..core.factors.starts import ResidualShifts
from ..core.panel import Cells, LossRows, NormalSums
from .problem import Problem

_MANY_WEIGHTED = 100_000  # fewer cells than this may be counts, of which none can be spared


def starting_values(problem: Problem, cells: Cells) -> tuple[Array, Array]:
    """Return a full vector, with 0 for the masses, and a guess of F (T,).

    `cells` are the problem's, `thinned`.
    """
    specification = problem.specification
    values, pd, lgd = residual_shifts(problem, cells, problem.losses)
    starts = specification.factors.starts(specification.layout, problem.held)
    has_lgds = specification.family.sums(problem.losses).count > 0
    values += starts.by_moments(pd, lgd, has_lgds, specification.steps)
    return values, pd.shift * pd.sd / (pd.sd**2 + pd.noise)


def residual_shifts(
    problem: Problem, cells: Cells, losses: LossRows
) -> tuple[Array, ResidualShifts, ResidualShifts | None]:
    """Return a full vector with 0 for the factors and the masses, and each side's residuals in each
    period or site that the rows' bounds give.
    """
    layout, family = problem.specification.layout, problem.specification.family
    values, usable = np.zeros(len(layout)), problem.held != 0
    values[layout["pd"]], shift, noise = _default_side(cells, usable[layout["pd"]])
    excess = (shift**2 - noise)[np.diff(cells.bounds) > 0]
    pd = ResidualShifts(shift, noise, np.sqrt(max(excess.sum() / max(len(excess), 1), 0.05**2)))

    sums = family.sums(losses)
    if not (sums.count > 0).any():
        return values, pd, None
    alpha, residual, between, within = _lgd_side(sums, usable[layout["lgd"]])
    held = problem.held[layout["shape"]]
    values[layout["lgd"]] = alpha
    values[layout["shape"]] = family.start(losses, losses.exog @ alpha, within, held)
    return values, pd, ResidualShifts(residual, within**2 / np.maximum(sums.count, 1e-9), between)


def level_direction(problem: Problem) -> Array:
    """Return the change in alpha that comes nearest to adding 1 to every LGD's index."""
    sums = problem.specification.family.sums(problem.losses)
    usable = problem.held[problem.specification.layout["lgd"]] != 0
    direction = np.zeros(len(usable))
    direction[usable] = _solve(sums.exog_gram, sums.count @ sums.mean[:, :-1], usable)
    return direction


def _lgd_side(sums: NormalSums, free: Array) -> tuple[Array, Array, float, float]:
    """Return alpha by least squares, each period's mean residual (T,), and the sds between and
    within periods.
    """
    alpha = np.zeros(len(free))
    alpha[free] = _solve(sums.exog_gram, -sums.gram[:-1, -1], free)
    coef, seen = np.append(alpha, 1), sums.count > 0
    residual = -sums.mean @ coef
    within = coef @ sums.within.sum(axis=0) @ coef / max(1, sums.count.sum() - seen.sum())
    noise = np.sqrt(max(within, 0.01 * np.mean(residual[seen] ** 2), 1e-12))
    between = (sums.count @ residual**2 - seen.sum() * noise**2) / sums.count.sum()
    return alpha, residual, np.sqrt(max(between, (0.1 * noise) ** 2)), noise


def _solve(matrix: Array, vector: Array, free: Array) -> Array:
    """Solve normal equations for the `free` coefficients, whatever their units and even if they are
    singular.
    """
    units = np.sqrt(np.diag(matrix)[free])
    units[units == 0] = 1
    scaled = matrix[free][:, free] / np.outer(units, units) + 1e-12 * np.eye(len(units))
    return np.linalg.solve(scaled, vector[free] / units) / units


def thinned(cells: Cells) -> Cells:
    """Return every default and a reweighted share of the survivors, who each say little."""
    stride = min(len(cells.sign) // 2500, 25)
    if stride < 2 or (cells.weight is not None and len(cells.sign) < _MANY_WEIGHTED):
        return cells
    keep = cells.sign > 0
    keep[::stride] = True
    thin = cells.subset(keep)
    whole, kept = (
        group_sums((own.sign < 0) * (1 if own.weight is None else own.weight), own.bounds)
        for own in (cells, thin)
    )
    inflation = np.where(
        thin.sign < 0, (whole / np.where(kept > 0, kept, 1))[codes_of(thin.bounds)], 1
    )
    return replace(thin, weight=inflation if thin.weight is None else inflation * thin.weight)


def _default_side(cells: Cells, free: Array) -> tuple[Array, Array, Array]:
    """Return beta by a plain probit, each period's shift from it (T,), and that shift's sampling
    variance (T,).
    """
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
