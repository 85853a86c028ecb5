"""S pairs of AR(1) series that share a common pair, given a Gaussian site on each in each period.

Segment s has x_s = c + o_s, where the common pair c and each own pair o_s are independent `Chain`s.
Its sites act on x_s times its two loadings. Over time, stack their tau into the block-diagonal
matrix L_s, and let K_c and K_o be the covariances of a whole path of c and of o_s.

Given c the segments are independent, so each o_s is integrated out on its own. That leaves the
segment as one site on the whole path of c:

    A_s = (I + L_s K_o)^-1        M_s = A_s L_s        m_s = A_s nu_s

With M and m the sums of those, c has the posterior covariance P = (I + K_c M)^-1 K_c, and the mean
P m. No covariance is inverted, so either may be singular. The cost grows linearly with S.

Shapes: T periods, S segments and B models. A site's field is (T S, B), with the segments of one
period side by side. The periods fall into R independent runs of L: all in one run, or without
persistence each in its own. A path has the n = 2 L entries F, G, F, G and so on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import Array
from .chain import Chain, Moments, Site, updated
from .grouped import blocks

_ELEMENTS = 2**16  # in one stack of matrices, which then stays in the processor's cache


class SharedChains(NamedTuple):
    """The two chains, whose fields are (B,) and whose persistences are equal, and the segments'
    `loadings` (B, S, 2).
    """

    common: Chain
    own: Chain
    loadings: Array

    def take(self, models: Array | slice) -> "SharedChains":
        common, own = (Chain(*(field[models] for field in vars(one).values())) for one in self[:2])
        return SharedChains(common, own, self.loadings[models])

    def batches(self, steps: Array) -> list[slice]:
        """Cut the models into as many as can be evaluated at once."""
        models, segments, _ = self.loadings.shape
        run = 1 if np.isinf(steps).all() else len(steps)
        return blocks(models, _ELEMENTS // (4 * len(steps) * run * segments))


class ChainGradient(NamedTuple):
    """The derivatives of `ChainsGivenSites.log_expectation`, with the sites held."""

    loadings: Array  # (B, S, 2)
    common: Array  # (B, 3): in ff, fg and gg
    own: Array  # (B, 3)
    phi: Array  # (B, 2)


@dataclass(frozen=True)
class _PathCovariance:
    """The covariance of a path, for the `lags` (L, L) between the periods of a run.

    Where period t is not before u, cov(x_ti, x_uj) is phi_i^(t - u) times that within a period.
    """

    chain: Chain
    lags: Array

    @cached_property
    def matrix(self) -> Array:
        """The covariance itself, (B, n, n)."""
        whole = self._decay * self._within_period[:, None, :, None, :]
        return whole.reshape(len(whole), 2 * len(self.lags), -1)

    def gradient(self, in_matrix: Array) -> tuple[Array, Array]:
        """Carry a symmetric gradient (B, n, n) to ff, fg and gg (B, 3), and to both phi (B, 2)."""
        in_matrix = in_matrix.reshape(self._decay.shape)
        (ff, gf), (fg, gg) = (in_matrix * self._decay).sum(axis=1).sum(axis=2).T
        later = np.maximum(self.lags, 0)
        slopes = later * self._powers[..., np.maximum(later - 1, 0)]
        in_decay = np.einsum("btiuj,bij->bitu", in_matrix, self._within_period)
        in_phi = 2 * (in_decay * slopes).sum(axis=(2, 3))
        return np.column_stack([ff, fg + gf, gg]), in_phi

    @cached_property
    def _powers(self) -> Array:
        """Each phi (B, 2, .) to the power of 0, 1 and so on, up to the longest lag."""
        phi = np.column_stack([self.chain.phi_f, self.chain.phi_g])
        return phi[..., None] ** np.arange(self.lags.max() + 1)

    @cached_property
    def _within_period(self) -> Array:
        chain = self.chain
        return np.transpose([[chain.ff, chain.fg], [chain.fg, chain.gg]])

    @cached_property
    def _decay(self) -> Array:
        """The powers of phi, (B, L, 2, L, 2)."""
        lags, sides = self.lags[:, None, :, None], np.arange(2)
        later_side = np.where(lags >= 0, sides[:, None, None], sides)
        powers = self._powers.reshape(len(self._powers), -1)
        return powers.take(later_side * self._powers.shape[2] + np.abs(lags), axis=1)


class ChainsGivenSites:
    """The posterior of all the series, on a calendar with these `steps` (T,).

    Those are all infinite for independent periods. The `sites` may also be (T S, 1), for all the
    models alike.
    """

    def __init__(self, chains: SharedChains, steps: Array, sites: Site) -> None:
        places = np.zeros(1) if np.isinf(steps).all() else np.cumsum(np.append(0, steps[1:]))
        self._lags = np.subtract.outer(places, places).astype(np.intp)
        self._shape = len(steps) // len(places), len(places), chains.loadings.shape[1]
        self._common, self._own = (_PathCovariance(one, self._lags) for one in chains[:2])
        self._sites = sites
        self._loadings = loadings = chains.loadings[:, None, :, None]

        # From here arrays are (B, R, S, ...), and the sites are on the series themselves.
        self._shift_nu = self._by_run(np.stack([sites.nu_f, sites.nu_g], axis=-1))
        tau = np.stack([sites.tau_ff, sites.tau_fg, sites.tau_fg, sites.tau_gg], axis=-1)
        self._shift_tau = self._by_run(tau.reshape(*tau.shape[:2], 2, 2))
        self._nu = self._shift_nu * loadings
        self._tau = self._shift_tau * loadings[..., None] * loadings[..., None, :]

        identity = np.eye(2 * len(places))
        self._k_common, self._k_own = self._common.matrix[:, None], self._own.matrix[:, None, None]
        self._own_system = identity + _blocks_times(self._tau, self._k_own)
        self._a = _inverse(self._own_system)
        self._m = _blocks_times(self._tau, _transposed(self._a))  # which is symmetric
        self._m_sum = self._m.sum(axis=2)
        self._common_system = identity + self._k_common @ self._m_sum
        self._p = _inverse(self._common_system) @ self._k_common

    @cached_property
    def log_expectation(self) -> Array:
        """The log of the mean of the product of all the sites, (B,). NaN if that has no value."""
        _, mean = self._at_own_nu
        linear = (self._nu * mean.reshape(self._nu.shape)).sum(axis=(1, 2, 3, 4))
        of_own = _log_determinant(self._own_system).sum(axis=(1, 2))
        return (linear - of_own - _log_determinant(self._common_system).sum(axis=1)) / 2

    @cached_property
    def smoothed(self) -> Moments:
        """The distribution (T S, B) of each segment's pair, before its loadings."""
        return self._as_moments(*self._marginals)

    @cached_property
    def shifts(self) -> Moments:
        """The same after the loadings."""
        (mean, covariance), loadings = self._marginals, self._loadings
        scaled = covariance * loadings[..., None] * loadings[..., None, :]
        return self._as_moments(mean * loadings, scaled)

    @property
    def cavities(self) -> Moments:
        """The `shifts` given every site but their own."""
        return updated(self.shifts, Site(*(-field for field in self._sites)))

    def covariance_times(self, columns: Array) -> Array:
        """Multiply q `columns` (T S, B, 2, q) by the posterior covariance of all the shifts."""
        loadings = self._loadings[..., None]
        scaled = self._by_run(columns) * loadings
        _, moved = self._solved(scaled.reshape(*self._a.shape[:-1], -1))
        return self._by_site(moved.reshape(scaled.shape) * loadings)

    @property
    def gradient(self) -> ChainGradient:
        """With a = (I + L K)^-1 nu and W = (I + L K)^-1 L for all the segments together, the
        derivative in their covariance K is (a a' - W) / 2. That in a loading is the posterior mean
        of the derivative of the sites' log.
        """
        residual, _ = self._at_own_nu
        total, m, m_sum = residual.sum(axis=2), self._m, self._m_sum
        in_common = total @ _transposed(total) - m_sum + m_sum @ self._p @ m_sum
        # With the segments stacked, each sum over them is one product.
        residuals, stacked = residual[..., 0], (*m.shape[:2], -1, m.shape[-1])
        in_own = _transposed(residuals) @ residuals
        in_own += _transposed(m.reshape(stacked)) @ (self._p[:, :, None] @ m).reshape(stacked)
        common, phi_of_common = self._common.gradient(in_common.sum(axis=1) / 2)
        own, phi_of_own = self._own.gradient((in_own - m_sum).sum(axis=1) / 2)

        mean, covariance = self._marginals
        products = covariance + mean[..., None] * mean[..., None, :]
        pulled_back = (self._shift_tau * self._loadings[..., None, :] * products).sum(axis=-1)
        in_loadings = (self._shift_nu * mean - pulled_back).sum(axis=(1, 3))
        return ChainGradient(in_loadings, common, own, phi_of_common + phi_of_own)

    def standardized_common(self, correlation: Array) -> Moments:
        """Return the common pair's distribution (T, B), with each series in its own prior sds.

        A series whose sd is 0 is still known through its `correlation` (B,) with the other.
        """
        chain, ones = self._common.chain, np.ones(len(correlation))
        unit = Chain(chain.phi_f, chain.phi_g, ones, correlation, ones)
        prior = _PathCovariance(unit, self._lags).matrix[:, None]
        sds = np.tile(np.sqrt([chain.ff, chain.gg]).T, len(self._lags))[:, None, :, None]
        nu = sds * (self._a @ self._nu_as_paths).sum(axis=2)
        tau = sds * self._m_sum * _transposed(sds)
        covariance = _inverse(np.eye(tau.shape[-1]) + prior @ tau) @ prior
        f, g = (covariance @ nu).reshape(len(ones), -1, 2).T
        (ff, fg), (_, gg) = _diagonal_blocks(covariance).reshape(len(ones), -1, 2, 2).T
        return Moments(f, g, ff, fg, gg)

    def correlations(self, side: int) -> tuple[Array, Array]:
        """Return one side's posterior correlations, for the first model: between the segments of a
        period (R, L, S, S), and between the periods of a segment (R, S, L, L).
        """
        a, p = self._a[0], self._p[0][:, None]
        on_common = _transposed(a)[..., side::2, :]
        over_time = (on_common @ p + self._k_own[0][..., side::2, :]) @ a[..., side::2]
        in_period = np.swapaxes(on_common @ p, 1, 2) @ on_common.transpose(0, 2, 3, 1)
        sd = np.sqrt(np.maximum(np.diagonal(over_time, axis1=2, axis2=3), 1e-100))
        by_period = _transposed(sd)
        return (
            in_period / by_period[..., None] / by_period[..., None, :],
            over_time / sd[..., None] / sd[..., None, :],
        )

    @property
    def _nu_as_paths(self) -> Array:
        return self._nu.reshape(*self._a.shape[:-1], 1)

    @cached_property
    def _at_own_nu(self) -> tuple[Array, Array]:
        return self._solved(self._nu_as_paths)

    def _solved(self, nu: Array) -> tuple[Array, Array]:
        """For columns of nu (B, R, S, n, q), return the `gradient`'s a and the posterior mean."""
        messages = self._a @ nu
        common = (self._p @ messages.sum(axis=2))[:, :, None]
        residual = messages - self._m @ common
        return residual, common + self._k_own @ residual

    @cached_property
    def _marginals(self) -> tuple[Array, Array]:
        """The means (B, R, S, L, 2), and the blocks (B, R, S, L, 2, 2) on the diagonal of each
        segment's covariance, which is (A' P + K_o) A.
        """
        _, mean = self._at_own_nu
        left = _transposed(self._a) @ self._p[:, :, None] + self._k_own
        rows = (*self._nu.shape, -1)
        covariance = left.reshape(rows) @ _transposed(_transposed(self._a).reshape(rows))
        return mean.reshape(self._nu.shape), covariance

    def _as_moments(self, mean: Array, covariance: Array) -> Moments:
        mean, covariance = self._by_site(mean), self._by_site(covariance)
        entries = (covariance[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1)))
        return Moments(mean[..., 0], mean[..., 1], *entries)

    def _by_run(self, values: Array) -> Array:
        """Rearrange (T S, B, ...) as (B, R, S, L, ...)."""
        values = values.reshape(*self._shape, *values.shape[1:])
        return values.transpose(3, 0, 2, 1, *range(4, values.ndim))

    def _by_site(self, values: Array) -> Array:
        """Undo `_by_run`."""
        values = values.transpose(1, 3, 2, 0, *range(4, values.ndim))
        return values.reshape(-1, *values.shape[3:])


def _transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def _blocks_times(diagonal: Array, matrices: Array) -> Array:
    """Multiply `matrices` (..., n, n) from the left by those with these blocks (..., L, 2, 2)."""
    size = matrices.shape[-1]
    product = diagonal @ matrices.reshape(*matrices.shape[:-2], -1, 2, size)
    return product.reshape(*product.shape[:-3], size, size)


def _diagonal_blocks(matrices: Array) -> Array:
    """Take the blocks (..., L, 2, 2) from the diagonal of `matrices` (..., n, n)."""
    periods = matrices.shape[-1] // 2
    return np.einsum("...titj->...tij", matrices.reshape(*matrices.shape[:-2], periods, 2, -1, 2))


def _inverse(matrices: Array) -> Array:
    """Invert a stack of matrices. One that is singular, as at a wild trial step, gives NaN."""
    if matrices.shape[-1] == 2:  # ten times quicker than LAPACK
        adjugate = _transposed(matrices[..., ::-1, ::-1]) * [[1, -1], [-1, 1]]
        return adjugate / _determinant_of_two(matrices)[..., None, None]
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)


def _log_determinant(matrices: Array) -> Array:
    """Return the logs of the determinants, and NaN for any that is negative."""
    if matrices.shape[-1] == 2:
        return np.log(_determinant_of_two(matrices))
    sign, size = np.linalg.slogdet(matrices)
    return np.where(sign > 0, size, np.nan)


def _determinant_of_two(matrices: Array) -> Array:
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
