"""The command `losses`: loss distributions, downturn LGDs, and capital with estimation risk."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import PDLGDError
from ..analysis.downturn import USUAL_CLASS, class_of, downturn_table
from ..display.tables import Summary
from ..loan.results import LoanResults
from ..predictive import SCENARIOS_A_DRAW, WITH_RISK
from ..report.tables.capital import (
    downturn_summary,
    estimation_risk_summary,
    segment_capital_summary,
)
from ..report.tables.comparison import LossComparison
from ..risk.accuracy import simulate_enough
from ..risk.distribution import LossDistribution
from . import against_history, inputs
from .output import emit
from .posterior import Saved, capital_record, posterior_of


def losses(arguments: Namespace) -> int:
    fits, notes, saved = _fits(arguments)
    portfolio = inputs.portfolio(arguments, fits.values(), arguments.data)
    if portfolio is None:
        raise PDLGDError("--portfolio must be given: a table with a row for each loan.")
    past = arguments.past_defaults and inputs.table(arguments, arguments.past_defaults, None, None)
    top = max(arguments.levels)
    last = list(fits)[-1]
    posterior = posterior_of(arguments, fits[last], saved)

    def simulate(results: Any, **options: Any) -> LossDistribution:
        importance = top if arguments.importance else None
        options = _loss_options(arguments, results) | options
        return results.simulate_losses(portfolio, importance=importance, **options)

    drawn = {"parameter_uncertainty": True} if arguments.parameter_uncertainty else {}
    distributions = {
        name: simulate_enough(partial(simulate, results, **drawn), arguments.levels, arguments.nsim)
        for name, results in fits.items()
    }
    comparison = LossComparison(distributions, arguments.levels)
    asset_class = arguments.asset_class or class_of(fits[last])
    downturn = downturn_table(
        fits[last],
        portfolio,
        ead=arguments.ead,
        q=top,
        asset_class=asset_class or USUAL_CLASS,
        past_defaults=past,
        long_run=arguments.long_run,
    )
    summaries = [
        inputs.labelled(arguments, comparison.summary()),
        downturn_summary(downturn, top, asset_class, last),
    ]
    summaries[0].notes[:0] = notes
    if not (plain := arguments.ahead is None and arguments.horizon in (None, 1)):
        summaries[-1].notes.append(
            "This table is through the cycle, whatever --ahead and --horizon."
        )
    record = {
        "losses": comparison.frame,
        "downturn": downturn,
        "notes": notes,
        "horizon": downturn.attrs["horizon"] if plain else distributions[last].horizon,
    }
    if posterior:
        capital = _capital(arguments, posterior, portfolio, top)
        summaries.insert(1, estimation_risk_summary(capital, top))
        summaries[0].notes.append(
            f"This table is at the estimates. The next adds estimation risk to the fit {last!r}."
        )
        record["estimation_risk"] = capital_record(capital)
    if getattr(fits[last], "segments", None) is not None:
        record["segments"] = distributions[last].by_segment(top)
        summaries.append(segment_capital_summary(record["segments"], top, last))
    if posterior and arguments.by:
        count = arguments.nsim or SCENARIOS_A_DRAW * len(posterior.draws)
        distributions[WITH_RISK] = simulate(fits[last], nsim=count, parameter_uncertainty=posterior)
    if arguments.by:
        shares = {name: own.contributions(top, arguments.by) for name, own in distributions.items()}
        record["contributions"] = pd.DataFrame(shares)
        title = (
            f"Expected shortfall at {100 * top:g}% over {record['horizon']}, percent of exposure"
        )
        summaries.append(Summary.of(title, 100 * record["contributions"]))
    emit(arguments, summaries, record)
    return not all(results.converged for results in fits.values())


def _fits(arguments: Namespace) -> tuple[dict[str, Any], list[Any], Saved | None]:
    """Load the fits, or make them. Return them by name, with any doubts of their long run, and
    the file that the last one came from.
    """
    if not arguments.fit:
        fits = inputs.both_fits(inputs.loan_model(arguments, arguments.data), arguments.dynamics)
        return fits, against_history.for_loans(arguments, fits), None
    inputs.refuse(arguments, inputs.OF_FITTING, "cannot be given with --fit")
    stems = [Path(path).stem for path in arguments.fit]
    labels = stems if len(set(stems)) == len(stems) else arguments.fit
    files = {
        label: Saved.read(path, arguments.new_segments)
        for label, path in zip(labels, arguments.fit, strict=True)
    }
    fits = {label: saved.fit for label, saved in files.items()}
    notes = [note for name, fit in fits.items() for note in against_history.doubts(fit, name)]
    return fits, notes, files[list(files)[-1]]


def _capital(
    arguments: Namespace, posterior: Any, portfolio: pd.DataFrame, q: float
) -> pd.DataFrame:
    """Return the posterior's table of capital. A rate series' is for an infinitely fine book."""
    if not isinstance(posterior.fit, LoanResults):
        return posterior.capital(q)
    options = _loss_options(arguments, posterior.fit)
    return posterior.capital(portfolio, q, nsim=arguments.nsim, **options)


def _loss_options(arguments: Namespace, results: Any) -> dict[str, Any]:
    """Turn the flags of `losses` into keyword arguments of `simulate_losses`."""
    options = {"ead": arguments.ead, "rng": arguments.seed, "n_jobs": arguments.jobs or None}
    of_loans = {
        "obligor": arguments.obligor,
        "ahead": arguments.ahead,
        "horizon": 1 if arguments.horizon is None else arguments.horizon,
        "long_run": arguments.long_run,
    }
    if isinstance(results, LoanResults):
        return options | of_loans
    inputs.refuse(arguments, [*of_loans, "parameter_uncertainty"], "needs a loan-level fit")
    return options
