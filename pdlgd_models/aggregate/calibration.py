"""The small-sample calibration of likelihood ratios, for rate series with AR(1) factors.

The probit of the default rate is linear in S_A, with slope alpha / sqrt(1 - alpha^2), and the LGD
is taken to be linear in S_B likewise. That gives a `GaussianSurrogate` with next to no noise, in
which `pd` and `delta1` set the two levels, and `alpha` and `beta` the two scales.
"""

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
    """Return the calibration of each parameter that the fit estimates, by name."""
    values = dict(zip(estimate.names, estimate.values, strict=True))
    free = estimate.free
    alpha, beta, theta_s, *phi = (values[name] for name in _CHAIN)
    scales = np.array([alpha / complement(alpha), beta / complement(beta)])
    filtered = sample.likelihood.filtered(estimate.values)[1]
    factors = np.array([filtered.s_a, filtered.s_b])
    levels = np.eye(2)[:, [name in free for name in ("pd", "delta1")]]
    r = np.clip(theta_s / greatest_correlation(*phi), -1, 1)
    model = GaussianSurrogate(
        steps=sample.series.steps,
        observed=scales[:, None] * factors,
        noise=np.broadcast_to(_EXACT * scales[:, None] ** 2, factors.shape),
        columns=np.repeat(levels[:, None], factors.shape[1], axis=1),
        estimate=np.array([*scales, r, *np.arctanh(phi)]),
        free=np.array([name in free for name in _CHAIN]),
    )
    targets = dict(zip(_CHAIN, chain_targets(), strict=True))
    pd_level, lgd_level = levels
    intercept = ndtri(values["pd"]) / complement(alpha)
    targets["pd"] = level_target(intercept, pd_level, within_sd=0.0, is_probit=True)
    targets["delta1"] = level_target(0.0, lgd_level, within_sd=0.0, is_probit=False)
    return {name: PersistentCalibration(model, targets[name]) for name in free}
