"""What a posterior's summary shows, and its notes on what the data did to the priors.

Both notes read a parameter's score (see `priors`), which has a mean m of 0 and an sd s of 1 before
the data. If the prior is right, then over all the samples that it could give, m has the variance
1 - s^2. So m over the root of that is a z statistic for a conflict between the prior and the data.
"""

import math

import numpy as np
import pandas as pd

from ..._errors import listing
from ..._notes import Note, option
from ...display.cells import number
from ...display.tables import Summary, Table
from ..fit import Description, Fit
from .sampling import PosteriorSample, PriorFigures

_HARDLY_NARROWER, _HARDLY_SHIFTED = 0.8, 0.5  # a score's posterior sd, and its mean
_CONFLICT = 2.81  # a z statistic that a right prior passes once in two hundred
_LEAST_VARIANCE = 0.25  # of m; where the data hardly narrow a prior, 1 - s^2 is too rough to use
_FAR_BEYOND = 4  # standard errors; over few periods they are too small for a lower bar


def posterior_summary(
    fit: Fit,
    description: Description,
    sample: PosteriorSample,
    frame: pd.DataFrame,
    alpha: float,
    notes: list[Note],
) -> Summary:
    """Lay out `frame`, from `Posterior.summary_frame`, in the blocks of the fit's own summary."""
    facts = {
        "Periods": description.facts["Periods"],
        "Draws": f"{sample.count:,}, as good as {sample.ess:,.0f} independent ones",
    }
    if fit.dependence in sample.priors:
        facts[f"Probability that {fit.dependence} > 0"] = _chance(
            chance_positive(sample, fit.dependence), sample.count
        )
    headers = ["", "prior", "from", "to", "estimate", "posterior", "from", "to", "sd"]
    shown = frame[[*frame.columns.drop("sd"), "sd"]]
    tables = [Table.of_facts(facts)]
    for title, labels in description.blocks.items():
        rows = []
        for name, label in labels.items():
            prior, *cells = (number(value, _digits(shown.loc[name])) for value in shown.loc[name])
            if name not in sample.priors:
                prior = "fixed" if name in fit.estimate.fixed else "set aside"
            rows.append([label, prior or "flat", *cells])
        tables.append(Table(title, headers, rows, shown.loc[list(labels)]))
    proper = {name: own.words for name, own in sample.priors.items() if own.quantiles is not None}
    reading = Note(
        "The prior and the posterior are each shown by their median and their "
        f"{100 * (1 - alpha):g}% interval."
    )
    priors = Note(f"Priors: {'; '.join(f'{name}: {words}' for name, words in proper.items())}.")
    return Summary(
        f"Posterior: {description.title}", tables, [*notes, reading, *([priors] if proper else [])]
    )


def chance_positive(sample: PosteriorSample, name: str) -> float:
    """Return the posterior probability that a parameter is above 0."""
    return float((sample.values[: sample.count, sample.names.index(name)] > 0).mean())


def least_chance(count: int) -> float:
    """Return the least probability that so many draws can show. None show a certainty."""
    return max(0.001, 3 / count)


def _chance(chance: float, count: int) -> str:
    least = least_chance(count)
    if least <= chance <= 1 - least:
        return f"{chance:.1%}"
    return f"below {least:.1%}" if chance < least else f"above {1 - least:.1%}"


def _digits(row: pd.Series) -> int:
    """Return three decimals, or four where the posterior is so narrow as to need more."""
    return 4 if 0 < row["sd"] < 0.005 else 3


def prior_notes(fit: Fit, sample: PosteriorSample) -> list[Note]:
    """Say where the data conflict with a prior, and which priors they hardly moved."""
    estimate, notes, unmoved = fit.estimate, [], []
    errors = dict(zip(estimate.names, np.sqrt(np.diag(estimate.shown_cov)), strict=True))
    for name, prior in sample.priors.items():
        if prior.score is None:
            continue
        mean, sd = prior.score
        if side := _side_of_conflict(name, prior, estimate.by_name[name], errors[name]):
            finding = (
                f"The data conflict with the prior for {name}: they favour {side} values than it "
                "expects, and the posterior is a compromise."
            )
            notes.append(
                Note(finding, "If it does not suit this book, use " + option("priors") + ".")
            )
        elif sd > _HARDLY_NARROWER and abs(mean) < _HARDLY_SHIFTED:
            unmoved.append(name)
    if unmoved:
        rests = "Its posterior is" if len(unmoved) == 1 else "Their posteriors are"
        notes.append(
            Note(f"The data hardly moved {listing(unmoved, 10)}. {rests} mostly the prior.")
        )
    return notes


def _side_of_conflict(name: str, prior: PriorFigures, estimate: float, error: float) -> str | None:
    """Apply the module's test, and return "higher", "lower" or None.

    A prior with hard limits keeps the score from showing how far off the data are, so an estimate
    far beyond all of the prior counts too. A persistence's does not: a short sample often gives
    one near -1, with a small standard error, where the likelihood is in fact almost flat.
    """
    assert prior.score is not None and prior.quantiles is not None
    mean, sd = prior.score
    if abs(mean) > _CONFLICT * math.sqrt(max(1 - sd**2, _LEAST_VARIANCE)):
        return "higher" if mean > 0 else "lower"
    above, below = estimate - prior.quantiles[-1], prior.quantiles[0] - estimate
    if max(above, below) > _FAR_BEYOND * error and not name.startswith("phi_"):
        return "higher" if above > 0 else "lower"
    return None
