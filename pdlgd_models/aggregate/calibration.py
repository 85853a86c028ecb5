"""Likelihood ratios of an autoregressive fit to rate series, calibrated as for loan-level data."""

import numpy as np
from scipy.special import ndtri

from ..inference.estimate import Estimate
from ..inference.persistent import PersistentCalibration, chain_targets, level_target
from ..inference.surrogate import GaussianSurrogate
from ..numerics.chain import greatest_correlation
from ..numerics.normal import complement
from .sample import SeriesSample

_CHAIN = ("alpha", "beta", "theta_s", "phi_a", "phi_b")
_EXACT = 1e-8  # the variance of a factor's noise, as a share of its own


def for_persistence(sample: SeriesSample, estimate: Estimate) -> dict[str, PersistentCalibration]:
    """The probit of the default rate is linear in its factor, and the LGD is taken to be so.

    Then `pd` and `delta1` are the two levels, and `alpha` and `beta` the two scales.
    """
    values, free = dict(zip(estimate.names, estimate.values, strict=True)), estimate.free
    alpha, beta, theta_s, *phi = (values[name] for name in _CHAIN)
    sizes = np.array([alpha / complement(alpha), beta / complement(beta)])[:, None]
    factors = sample.likelihood.filtered(estimate.values)[1][:, ::2].T
    levels = np.eye(2)[:, [name in free for name in ("pd", "delta1")]]
    r = np.clip(theta_s / greatest_correlation(*phi), -1, 1)
    model = GaussianSurrogate(
        sample.series.steps,
        sizes * factors,
        np.broadcast_to(_EXACT * sizes**2, factors.shape),
        np.repeat(levels[:, None], factors.shape[1], axis=1),
        np.array([*sizes[:, 0], r, *np.arctanh(phi)]),
        np.array([name in free for name in _CHAIN]),
    )
    targets = dict(zip(_CHAIN, chain_targets(), strict=True))
    targets["pd"] = level_target(ndtri(values["pd"]) / complement(alpha), levels[0], 0.0, True)
    targets["delta1"] = level_target(0.0, levels[1], 0.0, False)
    return {name: PersistentCalibration(model, targets[name]) for name in free}
