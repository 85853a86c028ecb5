"""The protocol between a model's fit and the inference that every model shares.

Profile intervals, likelihood-ratio tests, the bootstrap and influence all work by fitting again,
with parameters held or on other data. `Fit` lists what they need of a model to do so.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self

import numpy as np
import pandas as pd

from .._notes import Note
from ..numerics import Array
from .estimate import Estimate
from .intervals import REAL, Calibration

# A refit starts afresh, or from this fit; or from this fit, with no look for other peaks.
Start = Literal["cold", "warm", "near"]


@dataclass(frozen=True)
class ParameterInfo:
    """What inference must know of one parameter.

    `span` is its range, given any values that the fit holds. `calibration` is the small-sample
    distribution of its likelihood ratio, or None where chi-squared serves.
    """

    span: tuple[float, float] = REAL
    reachable: tuple[float, float] = REAL  # the most extreme values at which it can be held
    calibration: Calibration | None = None
    # For a loading whose 0 takes other parameters out of the model: the size of loading that the
    # whole sample can just tell from 0. For any other parameter, 0.
    resolution: float = 0.0
    if_absent: float = 0.0  # the value that it has in a model which lacks it
    part_of: str = ""  # for one segment's parameter, the one that a model without segments has

    @property
    def has_z_test(self) -> bool:
        """Whether a z test of 0 has a meaning. It has none where the range starts at 0."""
        return self.span[0] != 0


@dataclass(frozen=True)
class Need:
    """What a quick refit must get right: its `estimates`, or else only its log-likelihood.

    A log-likelihood that is surely `below` this value need not be right either.
    """

    estimates: bool
    below: float = -math.inf


ESTIMATES, LOG_LIKELIHOOD = Need(estimates=True), Need(estimates=False)


@dataclass(frozen=True)
class Resampler:
    """A bootstrap scheme. `draw` makes one sample, and returns the same estimator's fit to it."""

    label: str
    draw: Callable[[np.random.Generator], "Fit"]


@dataclass(frozen=True)
class Description:
    """The contents of a summary."""

    title: str
    facts: dict[str, Any]
    blocks: dict[str, dict[str, str]]  # tables by title, each with its parameters and their labels
    implied: Callable[[], dict[str, float]]  # these may need integrals
    notes: list[Note]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # any further ones, by title


class Fit(Protocol):
    """An estimator applied to data, with no presentation. No member warns but `resampler`."""

    @property
    def estimate(self) -> Estimate: ...

    @property
    def periods(self) -> pd.Index: ...

    @property
    def dependence(self) -> str:
        """The name of the parameter that is 0 when PD and LGD are independent."""

    @property
    def by_likelihood(self) -> bool: ...

    @property
    def family(self) -> str:
        """The LGD family's name, or '' if there is no choice. Families are never nested."""

    @property
    def segmentation(self) -> str:
        """What tells one division into segments from another, or '' if there are no segments."""

    @property
    def caveat(self) -> str:
        """A `Note` on why likelihood ratios may mislead on these data, or else ''."""

    @property
    def n_nuisance(self) -> int:
        """How many parameters the likelihood has besides those of the estimate."""

    @property
    def refits_together(self) -> int:
        """How many quick refits to run side by side on one worker."""

    @property
    def bare_model(self) -> Any:
        """What a bootstrap keeps of each replicate besides its estimates. It must pickle."""

    def parameter_info(self, name: str) -> ParameterInfo:
        """Describe one parameter's range, and the calibration of its likelihood ratio."""

    def idle(self, held: Mapping[str, float]) -> set[str]:
        """Name the parameters that have no effect, or no freedom, once these values are held."""

    def refit(self, fixed: dict[str, float]) -> Self:
        """Apply the same estimator exactly, with the values in `fixed` held.

        The refit serves for its estimates and its log-likelihood; its covariance may be rough.
        """

    async def quick_refit(
        self,
        fixed: dict[str, float],
        *,
        keep: Array | None = None,
        near: Self | None = None,
        start: Start = "warm",
        need: Need = ESTIMATES,
    ) -> Self:
        """Do as `refit`, to within 0.05 standard errors, for running in `numerics.lockstep`.

        `keep`, of shape (periods,), is True for the periods to use. The search starts from the
        refit `near`, or by default from this fit. The result may have no data to refit on.
        """

    def resampler(self, method: str, block_length: int | None) -> Resampler:
        """Return the "parametric" or the "block" bootstrap, or raise if the fit has no such."""

    def same_data(self, other: "Fit") -> bool:
        """Tell whether two fits are on the same data, treated the same way."""


def counted_names(fit: Fit) -> list[str]:
    """Name the estimated parameters that the fit spends a degree of freedom on."""
    idle = fit.idle(fit.estimate.fixed)
    return [name for name in fit.estimate.free if name not in idle]


def n_parameters(fit: Fit) -> int:
    """Count the fit's degrees of freedom, nuisance parameters included."""
    return len(counted_names(fit)) + fit.n_nuisance


def can_test_independence(fit: Fit) -> bool:
    """Tell whether the fit estimates the factors' correlation by maximum likelihood."""
    if fit.segmentation and fit.dependence in fit.idle(fit.estimate.fixed):
        return False
    return fit.by_likelihood and fit.dependence in fit.estimate.free


def information_criteria(fit: Fit, nobs: float) -> tuple[float, float]:
    """Return AIC = -2 llf + 2 k and BIC = -2 llf + k log(nobs), for a fit with k parameters."""
    count, deviance = n_parameters(fit), -2 * fit.estimate.llf
    return deviance + 2 * count, deviance + math.log(nobs) * count
