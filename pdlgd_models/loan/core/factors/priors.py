"""The default priors of the factors' parameters, and the values that they can take together.

Shapes: B full vectors, as the rows of a matrix (B, n).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...._notes import Note
from ....inference.posterior.priors import (
    Prior,
    correlation_prior,
    loading_prior,
    persistence_priors,
)
from ....numerics import Array
from ....numerics.chain import Chain, greatest_correlation
from ..parameters import Layout
from .segmented import SegmentedFactors, stem_of
from .structure import FactorStructure

_BETWEEN_LOADINGS = 0.5
CYCLE_PARAMETERS = ("w", "phi_f")
LGD_SHIFT_SCALE = 0.5  # in logits: of b1, and of what one sd of a macro term adds to the index


def factor_priors(layout: Layout, unit: float, years: float) -> dict[str, Prior]:
    """Return the priors for an LGD family with this `unit`, and a period of so many `years`."""
    from scipy.stats import halfnorm, uniform

    scale, persistences = LGD_SHIFT_SCALE * unit, layout.names[layout["phi"]]
    by_stem = {
        "w": loading_prior("w", 0.08),
        "b1": Prior(f"Half-normal, scale {scale:g}", halfnorm(scale=scale)),
        **dict.fromkeys(SegmentedFactors.SHARES, Prior("Uniform", uniform())),
        **dict.fromkeys(SegmentedFactors.CORRELATIONS, correlation_prior(bool(persistences))),
        **dict(zip(persistences, persistence_priors(years), strict=False)),
    }
    return {name: by_stem[stem_of(name)] for name in layout.names if stem_of(name) in by_stem}


def between_loadings(priors: Mapping[str, Prior], scored: Sequence[str], scores: Array) -> Array:
    """Return what correlating the segments' loadings adds to the log density of `scores` (B, k).

    If their default priors were independent, many segments together would pin the mean loading to
    the prior's, whatever the data. So the scores of one side's are equally correlated normals.
    """
    added = np.zeros(len(scores))
    for names in _linked_loadings(priors):
        own, r = scores[:, [scored.index(name) for name in names]], _BETWEEN_LOADINGS
        squares, total = (own**2).sum(axis=1), own.sum(axis=1)
        added += (squares - (squares - total**2 * r / (1 + (len(names) - 1) * r)) / (1 - r)) / 2
    return added


def notes_on_loadings(priors: Mapping[str, Prior]) -> list[Note]:
    """Say that the segments' loadings are not independent before the data, if they are not."""
    if not _linked_loadings(priors):
        return []
    finding = (
        "The default priors take the segments' loadings to be alike: on the normal scale, any two "
        f"on one side have a correlation of {_BETWEEN_LOADINGS}."
    )
    return [Note(finding)]


def _linked_loadings(priors: Mapping[str, Prior]) -> list[list[str]]:
    by_side = [
        [name for name, prior in priors.items() if stem_of(name) == loading and not prior.is_given]
        for loading in FactorStructure.LOADINGS
    ]
    return [names for names in by_side if len(names) > 1]


def complete_factors(layout: Layout, values: Array, drawn: set[str], relative: set[str]) -> Array:
    """Turn the shocks' correlation into rho, in place, if rho is among the `relative` parameters.
    The same goes for rho_own.

    Mark the rows (B,) whose factors' parameters can hold together. `drawn` are those that vary.
    """
    w, b1, correlations = (values[:, layout[block]] for block in ("w", "b1", "rho"))
    names, phi, most = layout.names[layout["rho"]], values[:, layout["phi"]].T, np.ones(len(values))
    if len(phi):
        held = correlations[:, [name not in drawn for name in names]]
        if (np.abs(held) == 1).all(axis=0).any():  # one factor has one persistence
            phi[:] = phi[0 if "phi_f" in drawn else 1]
        most = greatest_correlation(*phi)
    correlations[:, [name in relative for name in names]] *= most[:, None]
    shares = values[:, [layout.at(name) for name in drawn & {*SegmentedFactors.SHARES}]]
    in_range = [w >= 0, w < 1, b1 >= 0, shares >= 0, shares <= 1, np.abs(phi.T) < 1]
    in_range.append(np.abs(correlations) <= most[:, None] + 1e-12)
    return np.all(np.hstack(in_range), axis=1)


def factor_chains(layout: Layout, values: Array) -> Chain:
    """Return the AR(1) factors themselves, with unit variances, for all the rows at once."""
    ones = np.ones(len(values))
    phi_f, phi_g = values[:, layout["phi"]].T
    return Chain(phi_f, phi_g, ones, values[:, layout.at("rho")], ones)


def stressed_indexes(
    layout: Layout, values: Array, threshold: Array, location: Array, f: float
) -> tuple[Array, Array]:
    """Return for each row a loan's probit given F, and the mean of its LGD's index.

    With segments that is only roughly so, at their mean loadings and correlation.
    """
    w, b1, rho = (values[:, layout[block]].mean(axis=1) for block in ("w", "b1", "rho"))
    return (threshold + w * f) / np.sqrt(1 - w**2), location + b1 * rho * f
