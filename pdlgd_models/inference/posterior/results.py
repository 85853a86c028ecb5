"""A fit's posterior, as the user gets it."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_count, check_level, warn
from ..._notes import Note, option, phrase, warnings_first, warnings_in
from ..._parallel import Rng
from ..._progress import stage
from ...display.tables import Printable, Summary
from ..fit import Fit
from ..results import Results, description_of, fit_of, require_data, saved_form
from ..storage import write_fit
from .priors import QUANTILES, Prior, given_priors
from .record import SAMPLE
from .sampling import LEAST_DRAWS, PosteriorSample
from .summary import posterior_summary, prior_notes

DRAWS = 2000
_POSTERIOR = phrase("posterior()", "--posterior")


class Posterior(Printable):
    """What the data and the priors together say of a fit's parameters. Print it, or export it.

    Pass it as `parameter_uncertainty`, to carry estimation risk into any of the fit's figures.

    Attributes
    ----------
    draws : DataFrame
        A row for each draw, all of equal weight, and the columns of the fit's `params`. A value
        that was held is constant, and that of a class which the fit sets aside is NaN.
    ess : float
        The effective number of draws. It is below their number because some are repeated.
    fit : object
        The results that it belongs to, such as a `JointResults`.
    """

    def __init__(
        self, fit: Results, sample: PosteriorSample, given: Mapping[str, Prior] | None
    ) -> None:
        self.fit, self.ess = fit, sample.ess
        self._sample, self._given = sample, given
        self.draws = pd.DataFrame(sample.values[: sample.count], columns=sample.names, copy=True)
        not_drawn = fit.params.drop(list(sample.priors))
        self.draws[not_drawn.index[not_drawn.isna()]] = np.nan

    @property
    def notes(self) -> list[str]:
        """Every caveat that applies, as the summary prints them."""
        return [str(note) for note in posterior_notes(self)]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Credible intervals, with equal probability in each tail.

        Parameters
        ----------
        alpha : float
            One less the probability that an interval holds.

        Returns
        -------
        DataFrame
            A row for each parameter, with the limits in columns 0 and 1.
        """
        tail = check_level(alpha, "alpha") / 2
        return self.draws.quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's prior, estimate and posterior.

        Parameters
        ----------
        alpha : float
            One less the probability that an interval holds.

        Returns
        -------
        DataFrame
            The prior's median and limits, which are NaN where it is flat or `alpha` is below 0.005;
            the `estimate`; and the posterior's `median`, `sd` and limits.
        """
        limits, levels = self.conf_int(alpha), [0.5, alpha / 2, 1 - alpha / 2]
        priors = {
            name: np.interp(levels, QUANTILES, own.quantiles, left=np.nan, right=np.nan)
            for name, own in self._sample.priors.items()
            if own.quantiles is not None
        }
        columns = ["prior_median", "prior_lower", "prior_upper"]
        frame = pd.DataFrame(priors, index=columns, dtype=float).T.reindex(self.draws.columns)
        return frame.assign(
            estimate=self.fit.params,
            median=self.draws.median(),
            sd=(self.draws - self.draws.iloc[0]).std(),  # which is exactly 0 for a held value
            lower=limits[0],
            upper=limits[1],
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Priors, estimates and posterior side by side, and what the data did to the priors.

        Parameters
        ----------
        alpha : float
            One less the probability that an interval holds.

        Returns
        -------
        Summary
            To print, display or export.
        """
        return posterior_summary(
            fit_of(self.fit),
            description_of(self.fit),
            self._sample,
            self.summary_frame(alpha),
            alpha,
            posterior_notes(self),
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the draws and their fit as versioned JSON, for `pdlgd_models.load`.

        No loan rows are written.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        kind, document = saved_form(self.fit)
        write_fit(path, kind, document | {"posterior": SAMPLE.write(self._sample)})

    def _has_priors_of(self, fit: Fit) -> bool:
        """Tell whether another fit of the same data and terms has the same default priors."""
        raise NotImplementedError


def new_sample(
    results: Results,
    sampler: Callable[[Mapping[str, Prior], int, np.random.Generator], PosteriorSample],
    *,
    priors: Any,
    draws: int,
    rng: Rng,
    progress: bool,
) -> tuple[PosteriorSample, dict[str, Prior]]:
    """Check the arguments of `posterior`, run a model's `sampler`, and raise its warnings.

    Return the sample and the user's priors.
    """
    fit = fit_of(results)
    if not fit.by_likelihood:
        remedy = option("lgd_method", "ml") if fit.family else option("method", "mle")
        raise PDLGDError(
            "A posterior needs a maximum-likelihood fit, and this is one by "
            + ("REML or pooled least squares" if fit.family else "the method of moments")
            + ". Fit with "
            + remedy
            + "."
        )
    require_data(results, "A posterior")
    count = check_count("draws", draws, LEAST_DRAWS)
    given = given_priors(priors, fit.estimate, lambda name: fit.parameter_info(name).span)
    with stage("Posterior", shown=progress):
        sample = sampler(given, count, np.random.default_rng(rng))
    for note in warnings_in(sample.notes):
        warn(note)
    return sample, given


def sample_for(posterior: Posterior, fit: Fit) -> PosteriorSample:
    """Return the draws, if this is the posterior of `fit` or of the same fit made again."""
    own, other = fit_of(posterior.fit), fit.estimate
    same = (
        own.same_data(fit)
        and posterior._has_priors_of(fit)
        and (own.estimate.names, own.estimate.free) == (other.names, other.free)
        and np.allclose(own.estimate.shown, other.shown, rtol=1e-4, atol=1e-4, equal_nan=True)
    )
    if not same:
        raise PDLGDError(
            "parameter_uncertainty is the posterior of another fit, with other data, terms, macro "
            "history, length of period or held values. Use this fit's own " + _POSTERIOR + "."
        )
    for note in warnings_in(posterior._sample.notes):
        warn(note)
    return posterior._sample


def posterior_sample(posterior: Posterior) -> PosteriorSample:
    return posterior._sample


def priors_given_to(posterior: Posterior) -> Mapping[str, Prior]:
    """Return the user's priors, with which the posterior can be found again on other data."""
    if posterior._given is not None:
        return posterior._given
    if any(own.is_given for own in posterior._sample.priors.values()):
        raise PDLGDError(
            "A saved posterior describes the priors that were given, but cannot use them again. "
            "Give them to " + _POSTERIOR + " once more."
        )
    return {}


def posterior_notes(posterior: Posterior) -> list[Note]:
    """Return `posterior.notes` with each one's finding, remedy and severity."""
    fit, sample = fit_of(posterior.fit), posterior._sample
    notes = [*prior_notes(fit, sample), *sample.notes]
    if fit.caveat:
        notes.append(Note.warning(fit.caveat))
    if not fit.estimate.converged:
        notes.append(
            Note(
                "The fit did not converge. The posterior does not need it to, but do not rely on "
                "the estimates, or on figures at them."
            )
        )
    return warnings_first(notes)


def posterior_warnings(posterior: Posterior | str) -> list[Note]:
    """Return a posterior's warnings. Text, which says why there is no posterior, gives none."""
    return [] if isinstance(posterior, str) else warnings_in(posterior_notes(posterior))
