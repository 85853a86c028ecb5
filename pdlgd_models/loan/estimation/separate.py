"""The separate model's other LGD estimators: REML, and pooled least squares.

With rho = 0, the logit-normal side is a linear mixed model with a random intercept by period, logit
LGD = v'alpha + b1 G + b2 E. REML is Patterson and Thompson's (1971), profiled down to a search over
the angle atan(b1 / b2).
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace

import numpy as np

from ..._errors import PDLGDError
from ..._notes import option
from ...numerics import Array
from ...numerics.newton import inverse_information
from ..core.families import LogitNormal
from ..core.panel import NormalSums
from .problem import Problem
from .solution import Solution

_LGD_SIDE = ("lgd", "b1", "shape")
_ML = option("lgd_method", "ml")

Solver = Callable[[Problem], Awaitable[Solution]]


def check_lgd_method(method: str, problem: Problem, clustered: bool) -> None:
    """Raise an error unless this method suits the problem."""
    layout, family = problem.specification.layout, problem.specification.family
    if method == "reml" and not isinstance(family, LogitNormal):
        raise PDLGDError(
            option("lgd_method", "reml")
            + " does not apply to "
            + option("lgd_family", family.name)
            + ", which is not a linear mixed model. Use "
            + _ML
            + "."
        )
    if method == "reml" and problem.specification.segments:
        raise PDLGDError("REML has one LGD factor for all loans. With segments, use " + _ML + ".")
    if method == "pooled" and len(layout.positions("b1")) > 1:
        raise PDLGDError("Pooled LGDs have no factor, and so no b1 to vary. Use " + _ML + ".")
    if not np.isnan(problem.fixed[layout.positions(*_LGD_SIDE)]).all():
        raise PDLGDError("LGD parameters can be fixed only with " + _ML + ".")
    if method == "reml" and len(layout.positions("phi")):
        raise PDLGDError("REML takes periods as independent. With dynamics, use " + _ML + ".")
    if method == "pooled" and not np.isnan(problem.fixed[layout["phi"]][1:]).all():
        raise PDLGDError("Pooled LGDs have no factor, and so no phi_g to fix.")
    if method == "reml" and (_is_censored(problem) or clustered):
        raise PDLGDError("REML allows neither censored LGDs nor clustering. Use " + _ML + ".")


async def by_reml(problem: Problem, solve: Solver) -> Solution:
    """Estimate the PD side by likelihood, with the LGD side held at its REML estimates."""
    layout, held = problem.specification.layout, problem.held.copy()
    positions = layout.positions(*_LGD_SIDE)
    positions = positions[np.isnan(held[positions])]
    sums = problem.specification.family.sums(problem.losses)
    held[positions], lgd_cov = _reml(sums.of_terms(np.isnan(held[layout["lgd"]])))
    solution = await solve(replace(problem, held=held))
    cov = solution.cov.copy()
    cov[np.ix_(positions, positions)] = lgd_cov
    return replace(solution, cov=cov)


async def pooled(problem: Problem, solve: Solver, clustered: bool) -> Solution:
    """Estimate with b1 = 0. Where that is least squares, take b2^2 on its residual degrees of
    freedom.
    """
    layout, fixed, held = problem.specification.layout, problem.fixed.copy(), problem.held.copy()
    fixed[layout["b1"]] = held[layout["b1"]] = 0
    solution = await solve(replace(problem, fixed=fixed, held=held))
    if _is_censored(problem) or not isinstance(problem.specification.family, LogitNormal):
        return solution
    count = problem.specification.family.sums(problem.losses).count.sum()
    stretch = np.sqrt(count / _residual_df(count, np.isnan(held[layout["lgd"]]).sum()))
    values, units = solution.values.copy(), np.ones(len(layout))
    values[layout.at("b2")] *= stretch
    units[layout.positions(*_LGD_SIDE)] = 1 if clustered else stretch
    return replace(solution, values=values, cov=solution.cov * np.outer(units, units))


def _is_censored(problem: Problem) -> bool:
    return problem.specification.family.limits is not None and not problem.losses.interior.all()


def _residual_df(count: float, terms: int) -> float:
    if count <= terms:
        raise PDLGDError(
            "The LGDs' weights add up to too little. A weight is the number of obligors that a "
            "row stands for."
        )
    return count - terms


def _least_squares(sums: NormalSums, ratio: float) -> tuple[Array, Array, float, float]:
    """Do generalised least squares at b1^2 / b2^2 = `ratio`.

    Return alpha, its covariance over b2^2, the residual sum of squares, and the sum of the two log
    determinants of the restricted likelihood.
    """
    spread = 1 + ratio * sums.count
    gram = sums.within.sum(axis=0) + (sums.mean.T * (sums.count / spread)) @ sums.mean
    inverse = inverse_information(gram[:-1, :-1])
    alpha = -inverse @ gram[:-1, -1]
    determinants = np.log(spread).sum() + np.linalg.slogdet(gram[:-1, :-1])[1]
    return alpha, inverse, float(gram[-1, -1] + alpha @ gram[:-1, -1]), float(determinants)


def _reml(sums: NormalSums) -> tuple[Array, Array]:
    """Return (alpha, b1, b2) by restricted maximum likelihood, and their covariance."""
    from scipy.linalg import block_diag
    from scipy.optimize import minimize_scalar
    from statsmodels.tools.numdiff import approx_hess3

    df = _residual_df(sums.count.sum(), len(sums.exog_gram))

    def deviance(b1: float, b2: float) -> float:
        _, _, squares, determinants = _least_squares(sums, (b1 / b2) ** 2)
        return float(2 * df * np.log(b2) + squares / b2**2 + determinants)

    def best(angle: float) -> Array:
        b2 = np.sqrt(_least_squares(sums, np.tan(angle) ** 2)[2] / df)
        return np.array([b2 * np.tan(angle), b2])

    if np.isnan(best(0)).any():
        raise PDLGDError("The LGD terms are collinear")
    search = minimize_scalar(
        lambda angle: deviance(*best(angle)),
        bounds=(0, 1.57),
        method="bounded",
        options={"xatol": 1e-10},
    )
    scales = best(search.x if search.fun < deviance(*best(0)) - 1e-8 else 0)
    alpha, inverse, _, _ = _least_squares(sums, (scales[0] / scales[1]) ** 2)
    information = approx_hess3(scales, lambda point: deviance(*point) / 2, epsilon=1e-3 * scales[1])
    inner = scales > 0
    scale_cov = np.zeros((2, 2))
    scale_cov[np.ix_(inner, inner)] = inverse_information(information[inner][:, inner])
    return np.append(alpha, scales), block_diag(scales[1] ** 2 * inverse, scale_cov)
