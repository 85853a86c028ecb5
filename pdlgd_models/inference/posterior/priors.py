"""Prior distributions: the defaults that all models share, and a user's in their place.

The sampler never moves a parameter itself. It moves the parameter's *score*, the standard normal
that has the same quantile in the prior. So every proper prior is a standard normal to the sampler,
whatever its shape and range, and only its quantile function is needed. Under a flat prior the score
is the quantity in which the prior is flat.

Shapes: B sets of values, each of all n parameters, and k scores.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..._errors import PDLGDError, suggestion
from ..._notes import Note, option, phrase
from ..._phrases import FIXED
from ...numerics import Array
from ...numerics.importance import sobol_points
from ..estimate import Estimate, Status

Span = tuple[float, float]

QUANTILES = np.linspace(0.0025, 0.9975, 399)  # at which a prior is tabulated
_MOST_OUTSIDE = 0.01  # of a user's prior; a smaller share outside the range is cut off
_PRIOR_DRAWS = 2**14
_EXAMPLE = phrase("scipy.stats.uniform(0.1, 0.4)", "uniform(0.1,0.5)")


class Scale(NamedTuple):
    """A rising map from the quantity that a prior describes to the parameter, and its inverse."""

    to_value: Callable[[Array], Array]
    from_value: Callable[[Array], Array]


def _root_of_expit(x: Array) -> Array:
    return np.sqrt(expit(x))


def _logit_of_square(loading: Array) -> Array:
    return logit(loading**2)


def _power(exponent: float, x: Array) -> Array:
    return np.maximum(x, 0) ** exponent


PLAIN = Scale(np.positive, np.positive)


@dataclass(frozen=True)
class Prior:
    """One parameter's prior, in `words` and as a frozen SciPy `distribution` on a `scale`.

    With no distribution it is flat on that scale. A `relative` prior is for the parameter's share
    of what the other parameters leave possible, as the shocks' correlation is for rho. One that
    `is_given` is the user's.
    """

    words: str
    distribution: Any = None
    scale: Scale = PLAIN
    relative: bool = False
    is_given: bool = False

    @property
    def is_flat(self) -> bool:
        return self.distribution is None

    @property
    def normal(self) -> tuple[float, float] | None:
        """The mean and the sd, if the parameter itself is normal. A flat prior has no limit to its
        sd. Any other gives None.
        """
        if self.scale != PLAIN:
            return None
        if self.is_flat:
            return 0.0, np.inf
        if getattr(getattr(self.distribution, "dist", None), "name", "") != "norm":
            return None
        return float(self.distribution.mean()), float(self.distribution.std())

    def value(self, score: Array) -> Array:
        """Return the parameter at each score."""
        if self.is_flat:
            return self.scale.to_value(score)
        # Each tail is reached from its own end, which keeps its precision.
        tail, upper = ndtr(-np.abs(score)), score > 0
        quantity = np.empty(len(score))
        quantity[~upper] = self.distribution.ppf(tail[~upper])
        quantity[upper] = self.distribution.isf(tail[upper])
        return self.scale.to_value(quantity)

    def score(self, value: Array) -> Array:
        """Return the score at each value of the parameter; infinite outside the prior's range."""
        with np.errstate(divide="ignore"):
            quantity = self.scale.from_value(value)
        if self.is_flat:
            return quantity
        if normal := self.normal:
            return (value - normal[0]) / normal[1]
        return ndtri(self.distribution.cdf(quantity))


FLAT = Prior("flat")
FLAT_IN_LOG = Prior("flat in its log", scale=Scale(np.exp, np.log))
FLAT_IN_PROBIT = Prior("flat in its probit", scale=Scale(ndtr, ndtri))


def loading_prior(name: str, typical_square: float) -> Prior:
    """Return the prior of a loading, whose square is a correlation within one side."""
    from scipy.stats import norm

    words = f"logit({name}^2) ~ Normal(logit {typical_square:g}, 1)"
    return Prior(words, norm(logit(typical_square), 1), Scale(_root_of_expit, _logit_of_square))


def persistence_priors(years: float) -> tuple[Prior, Prior]:
    """Return the priors of the default factor's and the LGD factor's persistence, over a period
    that lasts so many `years`.
    """
    from scipy.stats import beta

    scale = Scale(partial(_power, years), partial(_power, 1 / years))
    of_defaults = Prior("Beta(2.5, 1.5) over a year", beta(2.5, 1.5), scale)
    return of_defaults, Prior("Beta(1.5, 1.5) over a year", beta(1.5, 1.5), scale)


def correlation_prior(persistent: bool) -> Prior:
    """Return the prior of the factors' correlation, or if they are `persistent`, their shocks'."""
    from scipy.stats import beta

    words = "2 Beta(2, 2) - 1" + (" for the shocks" if persistent else "")
    return Prior(words, beta(2, 2, loc=-1, scale=2), relative=persistent)


def normal_prior(sd: float) -> Prior:
    """Return a normal prior about 0."""
    from scipy.stats import norm

    return Prior(f"Normal(0, {sd:.3g})", norm(0, sd))


def years_apart(of_labels: float | None, stated: float | None) -> tuple[float, list[Note]]:
    """Return the years between periods, and a note if a year had to be assumed.

    Both arguments are periods in a year: as the labels show, and as the user `stated`. The labels
    come first, because annualised quarterly rates are stated to have 1 and still lie a quarter
    apart. For the same reason, a stated 1 is no proof that periods are years.
    """
    if of_labels:
        return 1 / of_labels, []
    if stated and stated != 1:
        return 1 / stated, []
    finding = (
        "The labels do not show how far apart the periods are, so the priors on persistence "
        "assume that they are a year apart."
    )
    remedy = (
        "If they are closer, label them with dates or quarters, or give "
        + option("periods_per_year")
        + ". Otherwise the capital may be too low."
    )
    return 1, [Note(finding, remedy)]


def given_priors(given: Any, estimate: Estimate, spans: Callable[[str], Span]) -> dict[str, Prior]:
    """Check a user's `priors` against a fit's parameters and their ranges."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise PDLGDError(
            f"priors is a dict of SciPy distributions by parameter, not {given!r:.60}."
        )
    status = dict(zip(estimate.names, estimate.status, strict=True))
    for name in given:
        if name not in status:
            raise PDLGDError(f"priors names no parameter {name!r}. {suggestion(name, status)}")
        if status[name] is Status.FIXED:
            raise PDLGDError(
                f"{name} is held at {estimate.by_name[name]:g}, so it cannot have a prior. Fit "
                "without holding it, or leave the prior out."
            )
    return {name: _checked(name, own, spans(name)) for name, own in given.items()}


def refuse_priors(given: Mapping[str, Prior], free: Sequence[str]) -> None:
    """Raise an error if a user's prior is for a parameter that is not among the `free` ones."""
    for name in given:
        if name not in free:
            raise PDLGDError(
                f"{name} cannot have a prior: this fit sets it aside, as the data or the values "
                "held leave it undetermined. To give it a value, hold it with " + FIXED + "."
            )


class _Renamed:
    """One of SciPy's newer random variables, such as ``Normal()``, under a frozen one's names."""

    def __init__(self, variable: Any) -> None:
        self.cdf, self.ppf, self.isf = variable.cdf, variable.icdf, variable.iccdf


def _checked(name: str, given: Any, span: Span) -> Prior:
    from scipy.stats import rv_continuous, rv_histogram

    family = getattr(given, "dist", None)
    if isinstance(family, rv_continuous):
        keywords = (f"{key}={np.round(value, 6)}" for key, value in given.kwds.items())
        arguments = [*(str(np.round(value, 6)) for value in given.args), *keywords]
        prior = Prior(f"{family.name}({', '.join(arguments)})", given)
    elif isinstance(given, rv_histogram):
        prior = Prior("a histogram", given)
    elif (
        not isinstance(given, type)
        and hasattr(given, "icdf")
        and np.all(np.isfinite(given.pdf(given.median())))
    ):
        prior = Prior(str(given), _Renamed(given))
    else:
        raise PDLGDError(
            f"The prior for {name} must be a continuous SciPy distribution with its parameters, "
            "such as " + _EXAMPLE + f", and not {given!r:.40}. To hold a value, use " + FIXED + "."
        )
    quartiles = np.array([prior.distribution.ppf(q) for q in (0.25, 0.75)])
    if quartiles.shape != (2,) or not quartiles[0] < quartiles[1]:
        raise PDLGDError(
            f"The prior for {name}, {prior.words}, is not a single distribution with a positive "
            "variance. Check its parameters."
        )
    low, high = prior.distribution.cdf(np.array(span, dtype=float))
    if (outside := 1 - (high - low)) > _MOST_OUTSIDE:
        hint = phrase(" SciPy's uniform(a, b) runs from a to a + b.", "")
        raise PDLGDError(
            f"The prior for {name} puts {outside:.0%} of its weight outside the range of {name}, "
            f"which is {span[0]:g} to {span[1]:g}. Give one within that."
            + (hint if prior.words.startswith("uniform") else "")
        )
    return Prior(f"{_plainly(prior)}, as given", prior.distribution, is_given=True)


def _plainly(prior: Prior) -> str:
    """Describe a user's prior. SciPy's second argument of a uniform is easily misread."""
    if prior.words.startswith("uniform"):
        return "Uniform from {:g} to {:g}".format(*prior.distribution.support())
    if normal := prior.normal:
        return "Normal({:g}, {:g})".format(*normal)
    return prior.words


@dataclass(frozen=True)
class JointPrior:
    """The priors of all the parameters that are drawn, which are independent of each other.

    `values` (n,) has every parameter in `names`, and is used for those that have no prior.
    ``complete(values, relative)`` turns the `relative` columns of values (B, n) into the parameters
    themselves, in place. It marks the sets of values that can hold together, and the prior is cut
    to those.
    """

    names: list[str]
    values: Array
    priors: Mapping[str, Prior]
    complete: Callable[[Array, set[str]], Array]

    def at(self, scores: Array, names: Sequence[str]) -> tuple[Array, Array]:
        """Return the values (B, n) at the scores (B, k) of these parameters, and the log density
        (B,) of the scores.
        """
        values, log_density = np.tile(self.values, (len(scores), 1)), np.zeros(len(scores))
        with np.errstate(all="ignore"):
            for name, score in zip(names, scores.T, strict=True):
                prior = self.priors[name]
                values[:, self.names.index(name)] = prior.value(score)
                log_density -= 0 if prior.is_flat else score**2 / 2
            relative = {name for name in names if self.priors[name].relative}
            possible = self.complete(values, relative) & np.isfinite(values).all(axis=1)
        return values, np.where(possible, log_density, -np.inf)

    def starting_scores(self, names: Sequence[str]) -> Array:
        """Return scores (B, k) from which a search may start: those of `values`, kept out of the
        priors' tails, and a spread of others in case that point is impossible.
        """
        spread = _even_scores(32, len(names))
        scores = np.empty((len(spread) + 2, len(names)))
        for column, name in enumerate(names):
            prior = self.priors[name]
            scores[:, column] = prior.score(self.values[[self.names.index(name)]])
            if not prior.is_flat:
                scores[:, column] = [scores[0, column].clip(-2, 2), 0, *spread[:, column]]
        return scores

    def quantiles(self) -> dict[str, Array]:
        """Return each proper prior's `QUANTILES`, for the parameter itself."""
        names = [name for name, prior in self.priors.items() if not prior.is_flat]
        values, log_density = self.at(_even_scores(_PRIOR_DRAWS, len(names)), names)
        if (possible := np.isfinite(log_density)).any():
            values = values[possible]
        return {name: np.quantile(values[:, self.names.index(name)], QUANTILES) for name in names}


def _even_scores(count: int, size: int) -> Array:
    """Return independent standard normals (count, size) that are evenly spread, and not random."""
    points = sobol_points(count, max(size, 1))
    return ndtri(points[:, :size] + 0.5 / count)
