"""Each period's loss beside the long-run law of that period's own book."""

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._errors import PDLGDError, listing
from ...data.calendar import with_horizon
from ...inference.history_check import COLUMNS, LEVELS, HistoryCheck
from ...numerics import Array
from ...numerics.quadrature import wide_lattice
from ..fit import LoanFit
from ..panel import LossRows
from ..portfolio.book import Book
from ..portfolio.limit import LossSurface
from ..process import Process

_SEED = 0  # the draws serve as a quadrature rule, which must not change from run to run
_TYPICAL = 32  # loans that stand for a book's spread of PDs


def check_history(fit: LoanFit, record: Array | None) -> HistoryCheck:
    notes = []
    if record is None and fit.data is None:
        raise PDLGDError("This saved fit holds no check against history. Fit again, and save that.")
    if record is None:
        raise PDLGDError("This fit has no law to check against history, as it did not converge.")
    frame = pd.DataFrame(record.T, fit.periods, COLUMNS, copy=True)
    if fit.process.has_lgd and (sums := fit.lgd_sums) is not None:
        if len(unknown := fit.periods[(sums[1] == 0) & (record[0] > 0)]):
            notes.append(
                f"The defaults of {listing(unknown, 3)} have no LGD, and count at the model's own. "
                "Those periods test the default rate alone."
            )
        if fit.info.counts.open_workouts:
            notes.append("Open workouts count at the loss that the fit expects of them.")
    frame = with_horizon(frame, fit.process.designs.periods_per_year)
    return HistoryCheck(frame, notes, fit.process.has_lgd)


def track_record(fit: LoanFit) -> Array | None:
    """A row for each of `COLUMNS`. Without its data, a fit has the one that it was saved with."""
    if fit.data is None or fit.findings.track_record is not None:
        return fit.findings.track_record
    if not np.isfinite(fit.estimate.llf):
        return None
    process, panel, rng = fit.process, fit.data.panel, np.random.default_rng(_SEED)
    defaults = panel.pd.period_defaults
    totals, counts = fit.completed if process.has_lgd else (defaults, defaults)
    dispersion = _dispersion(process, panel.lgd, rng) if process.has_lgd else 0.0
    rows = []
    for period, (fallen, count) in enumerate(zip(defaults, counts, strict=True)):
        book = Book.of_period(fit.population, period, rng, hindsight=True)
        book = book.with_known_lgds(process, panel.lgd, rng)
        # The observed LGD is the mean of those recorded, and the fewer they are, the noisier.
        noise = dispersion * (fallen / count if fallen and count else 1)
        rate, loss, *quantiles = _long_run(process, book, noise, rng)
        observed = fallen / panel.pd.period_trials[period]
        lgd = totals[period] / count if count else loss / max(rate, 1e-300)
        rows.append([observed, rate, observed * lgd, loss, *quantiles])
    return np.transpose(rows)


def _long_run(
    process: Process, book: Book, dispersion: float, rng: np.random.Generator
) -> list[float]:
    """The mean default rate and loss, and the loss's quantiles, for so many equal obligors.

    Given the factors, the defaults are binomial and their mean LGD is beta, each with the mean and
    variance that the book gives it. So the cost does not grow with the number of defaults.
    """
    loans = book.scores(process)
    surface = LossSurface(process, loans, book.shares, coarse=True)
    risk = book.ead * process.default_probability(loans.threshold)
    if not risk.any():
        return [0.0] * (2 + len(LEVELS))

    f, h, weights = wide_lattice()
    size = book.ead.sum()
    expected = size * surface.default_rate(f)
    trials = np.round(expected / _defaulters_pd(process, loans.threshold, risk, f))
    trials = np.maximum(trials, np.ceil(expected - 1e-6)).clip(1)
    defaults, thinning = _many_defaults(rng, trials.astype(np.int64), expected / trials)
    lgd = surface.lgd(*surface.factors(f, h))
    if dispersion:
        lgd, precision = lgd.clip(1e-9, 1 - 1e-9), np.maximum(defaults / dispersion - 1, 1e-3)
        lgd = rng.beta(lgd * precision, (1 - lgd) * precision)
    losses = defaults * lgd / size
    worst = np.argsort(-losses)
    tails = np.cumsum((weights * thinning)[worst]) / len(worst)
    quantiles = losses[worst[np.searchsorted(tails, 1 - np.array(LEVELS))]]
    return [risk.sum() / size, surface.mean, *quantiles]


def _many_defaults(rng: np.random.Generator, trials: Array, chance: Array) -> tuple[Array, Array]:
    """Binomial counts and their weights. Half are drawn high, to fill a small book's tail."""
    chance = chance.clip(1e-300, 1 - 1e-12)
    raised = np.minimum(chance + 2 * np.sqrt(chance * (1 - chance) / trials), (1 + chance) / 2)
    counts = rng.binomial(trials, np.where(np.arange(len(trials)) % 2, raised, chance))
    log_ratio = counts * np.log(raised / chance) + (trials - counts) * (
        np.log1p(-raised) - np.log1p(-chance)
    )
    return counts, 2 * expit(-log_ratio)


def _defaulters_pd(process: Process, threshold: Array, risk: Array, f: Array) -> Array:
    """sum(p^2) / sum(p) given F: the chance of the binomial that has the book's variance."""
    order = np.argsort(threshold)
    places = (np.arange(_TYPICAL) + 0.5) / _TYPICAL * risk.sum()
    typical = threshold[order[np.searchsorted(np.cumsum(risk[order]), places)]]
    grid = np.linspace(f[0], f[-1], 200)
    chances = process.default_probability(typical, grid[:, None]).clip(1e-100)
    tilts = chances / process.default_probability(typical)
    return np.exp(np.interp(f, grid, np.log((tilts * chances).sum(axis=1) / tilts.sum(axis=1))))


def _dispersion(process: Process, losses: LossRows, rng: np.random.Generator) -> float:
    """An LGD's variance given its factor, over the most that its mean allows."""
    rows = rng.choice(len(losses.lgd), 10_000, p=losses.weights / losses.weights.sum())
    lgds = process.family.draw(rng, losses.exog[rows] @ process.alpha)
    return float(lgds.var() / max(lgds.mean() * (1 - lgds.mean()), 1e-12))
