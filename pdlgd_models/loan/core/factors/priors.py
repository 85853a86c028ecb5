"""The default priors of the factors' parameters, and the values that they can take together.

Shapes: B full vectors, as the rows of a matrix (B, n).
"""

import numpy as np

from ....inference.posterior.priors import (
    Prior,
    correlation_prior,
    loading_prior,
    persistence_priors,
)
from ....numerics import Array
from ....numerics.chain import Chain, greatest_correlation
from ..parameters import Layout

CYCLE_PARAMETERS = ("w", "phi_f")
LGD_SHIFT_SCALE = 0.5  # in logits: of b1, and of what one sd of a macro term adds to the index


def factor_priors(layout: Layout, unit: float, years: float) -> dict[str, Prior]:
    """Return the priors for an LGD family with this `unit`, and a period of so many `years`."""
    from scipy.stats import halfnorm

    scale, persistences = LGD_SHIFT_SCALE * unit, layout.names[layout["phi"]]
    return {
        "w": loading_prior("w", 0.08),
        "b1": Prior(f"Half-normal, scale {scale:g}", halfnorm(scale=scale)),
        "rho": correlation_prior(persistent=bool(persistences)),
        **dict(zip(persistences, persistence_priors(years), strict=False)),
    }


def complete_factors(layout: Layout, values: Array, drawn: set[str], relative: set[str]) -> Array:
    """Turn the shocks' correlation into rho, in place, if rho is among the `relative` parameters.

    Mark the rows (B,) whose factors' parameters can hold together. `drawn` are those that vary.
    """
    w, b1, rho = (values[:, layout.at(name)] for name in ("w", "b1", "rho"))
    phi, most = values[:, layout["phi"]].T, 1.0
    if len(phi):
        if "rho" not in drawn and (np.abs(rho) == 1).all():  # one factor has one persistence
            phi[:] = phi[0 if "phi_f" in drawn else 1]
        most = greatest_correlation(*phi)
    if "rho" in relative:
        rho *= most
    in_range = (w >= 0) & (w < 1) & (b1 >= 0) & (np.abs(phi) < 1).all(axis=0)
    return in_range & (np.abs(rho) <= most + 1e-12)


def factor_chains(layout: Layout, values: Array) -> Chain:
    """Return the AR(1) factors themselves, with unit variances, for all the rows at once."""
    ones = np.ones(len(values))
    phi_f, phi_g = values[:, layout["phi"]].T
    return Chain(phi_f, phi_g, ones, values[:, layout.at("rho")], ones)


def stressed_indexes(
    layout: Layout, values: Array, threshold: Array, location: Array, f: float
) -> tuple[Array, Array]:
    """Return for each row a loan's probit given F, and the mean of its LGD's index."""
    w, b1, rho = (values[:, layout.at(name)] for name in ("w", "b1", "rho"))
    return (threshold + w * f) / np.sqrt(1 - w**2), location + b1 * rho * f
