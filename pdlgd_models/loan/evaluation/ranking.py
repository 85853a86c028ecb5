"""Tests of whether the groups stand in the right relation, whatever the level of each period.

Each site's shift is estimated from its own total. What is left in a group, beyond its share of that
total, owes nothing to the cycle (docs/models.md, "Tests on later data").

Shapes: C cells, I sites, J groups, G shifts on a grid, and D draws of the parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from ...numerics import Array
from .cells import Cells

_TINY = 1e-300
_NEGLIGIBLE = 1e-8  # a share of a variance
_STEP = 0.05  # of the shift, for the slope of a mean


class RankingTest(NamedTuple):
    """Each group's `expected` total (J,) at the sites' realised levels, and two-sided p-values: of
    each group, and of them all. A p-value is NaN if there is nothing to test, as when each site has
    only one group.
    """

    expected: Array
    by_group: Array
    pvalue: float


def ranking_test(cells: Cells, errors: Array, shift_sd: float, *, of_defaults: bool) -> RankingTest:
    """Test the groups that occur in `cells`, in rising order.

    `errors` (C, D) are the shifts from the error in the coefficients, and `shift_sd` is roughly how
    far a site's shift may stray from that of all the sites together.
    """
    site, group = (np.unique(own, return_inverse=True)[1] for own in (cells.site, cells.group))

    def table(values: Array) -> Array:
        """Lay the cells out by site and group, (I, J)."""
        laid_out = np.zeros((site.max() + 1, group.max() + 1))
        laid_out[site, group] = values
        return laid_out

    def shares(values: Array) -> Array:
        return values / np.maximum(values.sum(axis=1, keepdims=True), _TINY)

    shifts = _site_shifts(cells, site, shift_sd)[site, None] + [-_STEP, 0, _STEP]
    means, variances = cells.moments(shifts)
    mean, variance, observed = table(means[:, 1]), table(variances[:, 1]), table(cells.observed)
    slope = table(np.maximum(means[:, 2] - means[:, 0], 0) / (2 * _STEP))
    total, fitted = observed.sum(axis=1, keepdims=True), mean.sum(axis=1, keepdims=True)
    expected = mean + (total - fitted) * shares(variance)
    if of_defaults:
        # Given its number of defaults, a site has only those to share out, however many were due.
        # So its variances go by D (N - D) at the observed D, as a hypergeometric count's do.
        size = table(cells.size).sum(axis=1, keepdims=True)
        scale = total * (size - total) / np.maximum(fitted * (size - fitted), _TINY)
        variance, slope = scale * variance, scale * slope
        expected = np.where(scale > 0, np.maximum(expected, 0), observed)
        residuals = _on_normal_scale(observed.sum(axis=0), expected.sum(axis=0))
    else:
        residuals = (observed - expected).sum(axis=0)

    # Estimating a site's shift takes from each group its `part` a of the site's whole error: the
    # residual is r_j = e_j - a_j sum(e), for independent e_j of variance v_j. So in each site,
    # Cov(r) = diag(v) - a v' - v a' + sum(v) a a'. An error in the coefficients passes through the
    # same map.
    part = shares(slope)
    covariance = np.diag(variance.sum(axis=0)) - part.T @ variance - variance.T @ part
    covariance += (part.T * variance.sum(axis=1)) @ part
    moved, in_site = slope[site, group, None] * errors, np.zeros((len(slope), errors.shape[1]))
    np.add.at(in_site, site, moved)
    by_draw = -part.T @ in_site
    np.add.at(by_draw, group, moved)
    testable = np.diag(covariance) > _NEGLIGIBLE * variance.sum(axis=0)
    covariance += by_draw @ by_draw.T / errors.shape[1]
    return RankingTest(expected.sum(axis=0), *_pvalues(residuals, covariance, testable))


def _site_shifts(cells: Cells, site: Array, shift_sd: float) -> Array:
    """Return the shift (I,) that suits each site's total, drawn towards that of all the sites.

    Without that pull, a site's one default would pass for a crisis.
    """
    means, variances = np.zeros((2, site.max() + 1, len(cells.shifts)))
    np.add.at(means, site, np.exp(cells.log_means))
    np.add.at(variances, site, np.exp(cells.log_variances))
    observed = np.bincount(site, cells.observed)
    common = np.interp(observed.sum(), means.sum(axis=0), cells.shifts)
    slopes = np.maximum(np.gradient(means, cells.shifts, axis=1), 0)
    scores = (observed[:, None] - means) * slopes / variances - (
        cells.shifts - common
    ) / shift_sd**2
    falling = np.minimum.accumulate(scores, axis=1)  # so that each has one root
    return np.array([np.interp(0, -own, cells.shifts) for own in falling])


def _on_normal_scale(observed: Array, expected: Array) -> Array:
    """Return the groups' observed less expected defaults (J,), adjusted for a count's skewness.

    That is the binomial deviance residual, times the count's sd. With many defaults it is the plain
    difference. With few, it keeps one default in a safe grade from looking impossible.
    """
    total = observed.sum()
    expected = np.maximum(expected, _TINY)
    others, others_expected = np.maximum(total - observed, 0), np.maximum(total - expected, _TINY)
    deviance = xlogy(observed, observed) - xlogy(observed, expected)
    deviance += xlogy(others, others) - xlogy(others, others_expected)
    variance = expected * others_expected / max(total, _TINY)
    return np.sign(observed - expected) * np.sqrt(2 * np.maximum(deviance, 0) * variance)


def _pvalues(residuals: Array, covariance: Array, testable: Array) -> tuple[Array, float]:
    """Give each `testable` residual (J,) its normal test, and them all a chi-square test."""
    by_group = np.full(len(residuals), np.nan)
    if not testable.any():
        return by_group, np.nan
    covariance = covariance[testable][:, testable]
    sds = np.sqrt(np.diag(covariance))
    scores = residuals[testable] / sds
    by_group[testable] = 2 * ndtr(-np.abs(scores))
    # The residuals add up to 0, so at least one direction has no variance.
    sizes, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
    free = sizes > 1e-3
    statistic = np.sum((scores @ axes[:, free]) ** 2 / sizes[free])
    return by_group, float(chdtrc(free.sum(), statistic))
