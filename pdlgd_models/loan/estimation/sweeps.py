"""The sweeps of expectation propagation, whatever Gaussian model ties the sites together.

`autoregressive` derives the method, and numbers the steps that are marked here. There a site is a
period. In `segmented` it is one segment in one period.

Shapes: N sites, and n parameters in the core vector.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...numerics import Array
from ...numerics.chain import Moments, Site, log_expectation, updated
from ..core.families.conditional import ConditionalLikelihood
from ..core.parameters import Layout
from .quadrature import PeriodQuadrature, Shifts
from .site_filter import COEFFICIENTS
from .sites import TiltedMoments

_SWEEPS = 200
_UNDAMPED = 12  # after so many sweeps, a site moves only half way
_SETTLED = 2e-5  # a move of the cavities, in their own sds; llf feels its square
_ADRIFT = 0.01  # a last move beyond this leaves no likelihood, as at a wild trial step


class LastSweep(NamedTuple):
    """Where the sweeps ended, at the core vector `core`.

    `corrections` (N,) are the terms log Z - log E_cavity[S], and `move` is how far that sweep moved
    the cavities.
    """

    core: Array
    tilted: TiltedMoments
    shifts: Shifts
    corrections: Array
    move: float


class HasLikelihood(Protocol):
    @property
    def llf(self) -> float: ...


Posterior = TypeVar("Posterior", bound=HasLikelihood)


class ExpectationPropagation(ABC, Generic[Posterior]):
    """A likelihood of so many `sites`. It starts each run of sweeps from the last run's sites."""

    def __init__(
        self,
        defaults: ConditionalLikelihood,
        losses: ConditionalLikelihood,
        layout: Layout,
        sites: int,
    ) -> None:
        self._quadrature = PeriodQuadrature(defaults, losses, layout, sites)
        self._coefficients = layout.positions(*COEFFICIENTS)
        self._last: LastSweep | None = None

    @abstractmethod
    def _cavities_at(self, core: Array) -> Callable[[Site], Moments]:
        """Return the function from all the sites to their cavities."""

    @abstractmethod
    def _posterior_after(self, sweep: LastSweep) -> Posterior:
        """Return the factors' posterior, with the likelihood, at the end of a run of sweeps."""

    def expect_factor(self, f: Array) -> None:
        self._quadrature.mode[0] = f

    @np.errstate(all="ignore")
    def posterior(self, core: Array, nodes: int) -> Posterior:
        """Sweep until the cavities settle, with the later sweeps damped.

        If they never do, a small last move is accepted and counts in `error`. After a large one,
        the log-likelihood is -inf.
        """
        cavities_of, sites = self._cavities_at(core), self._expected_sites(core)
        cavities = cavities_of(sites)  # step 1
        for sweep in range(_SWEEPS):
            used = cavities
            shifts = Shifts(used.f, used.g, *used.root())
            if sweep or self._last:
                self._quadrature.mode[:] = _expected_mode(shifts, used, sites)
            integrals = self._quadrature.integrate(core, shifts, nodes)  # step 2
            tilted = TiltedMoments(integrals, shifts)  # step 3
            sites = tilted.sites if sweep < _UNDAMPED else Site(*np.add(sites, tilted.sites) / 2)
            cavities = cavities_of(sites)  # step 1, for the next sweep
            move = _distance(used, cavities)
            if not move > _SETTLED:  # which also stops at NaN
                break

        corrections = integrals.period_llf - log_expectation(used, tilted.sites)
        last = LastSweep(core, tilted, shifts, corrections, move)
        if not move < _ADRIFT:
            tilted.sites = Site(*np.full_like(sites, np.nan))
        posterior = self._posterior_after(last)
        if posterior.llf > -np.inf:  # they can settle on a negative variance
            self._last = last
        else:
            self._quadrature.mode[:] = 0
            tilted.sites = Site(*np.full_like(sites, np.nan))
        return posterior

    def converged_posterior(self, core: Array, nodes: int) -> tuple[Posterior, int, float]:
        """Try more nodes under fixed cavities, so that the sweeps' tolerance plays no part."""
        posterior = self.posterior(core, nodes)
        if self._last is None or posterior.llf == -np.inf:
            return posterior, nodes, np.inf
        finest, enough, error = self._quadrature.refined(core, self._last.shifts, nodes)
        return self.posterior(core, finest.nodes), enough, error

    def _expected_sites(self, core: Array) -> Site:
        """Return the last sites, with nu moved to first order by the change in the coefficients."""
        if self._last is None:
            return Site(*np.zeros((5, self._quadrature.mode.shape[1])))
        tilted = self._last.tilted
        change = (core - self._last.core)[self._coefficients]
        move_f, move_g = (tilted.mean_cross_derivatives @ change).T
        sites = tilted.sites
        return sites._replace(nu_f=sites.nu_f + move_f, nu_g=sites.nu_g + move_g)


def _expected_mode(shifts: Shifts, cavities: Moments, sites: Site) -> tuple[Array, Array]:
    """Return the quadrature's f and h (N,) at the mean of cavity times site."""
    mean = updated(cavities, sites)
    slope_f, slope_g = sites.gradient(mean.f, mean.g)
    return shifts.s * slope_f + shifts.a * slope_g, shifts.c * slope_g


def _distance(old: Moments, new: Moments) -> float:
    """Return the largest move of a mean or a covariance, in units of the old sds."""
    f, g = np.sqrt(np.abs([old.ff, old.gg])) + 1e-12
    return float((np.abs(np.subtract(new, old)) / [f, g, f * f, f * g, g * g]).max())
