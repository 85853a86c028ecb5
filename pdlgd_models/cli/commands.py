"""One function for each command, named after it. Each returns the exit status.

`arguments.py` says what each command is for, and which flags it takes. `evaluate` and `losses`
have files of their own.
"""

from argparse import Namespace
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import pandas as pd

from .._errors import PDLGDError, attempt, check_choice, counted, warn
from .._notes import prefixed
from ..aggregate.categories import fit_categories
from ..analysis.comparison import against_one_cycle
from ..analysis.downturn import class_of
from ..data.columns import rows_of
from ..data.periods.calendar import horizon
from ..data.portfolio import exposures
from ..describing import PANEL_HEIGHT, panels_of
from ..display.tables import Summary
from ..inference.lrtest import statement_of
from ..inference.posterior.results import Posterior
from ..loan.models import SeparatePDLGD
from ..loan.projection.results import sheets_of
from ..loan.results import LoanResults, loan_fit_of, require_lgd
from ..report.document import write_report
from ..report.tables.capital import estimation_risk_summary
from ..report.tables.comparison import Comparison
from ..report.tables.robustness import robustness
from ..simulation import PanelTruth, monte_carlo
from ..tape.panel import panel_from_loans
from . import against_history, inputs, provisions, series
from .evaluation import evaluate as evaluate
from .losses import losses as losses
from .output import emit, fit_record, write_picture, write_table
from .posterior import capital_record, posterior_of, posterior_record
from .report import model_to_describe, report_inputs, source_of
from .table import table_options, write_table_of
from .wording import with_flags

_STEPS = 8
_LEVEL = 0.999
_FORECAST = "Forecast, with 95% bands"


def panel(arguments: Namespace) -> int:
    columns = {name: getattr(arguments, name) for name in ("start", "default", "end", "prepaid")}
    names = None if arguments.by is None else [*columns.values(), *set(arguments.by) - {"age"}]
    statuses = {name: getattr(arguments, f"{name}_values") for name in ("default", "prepaid")}
    as_written = [columns[name] for name, values in statuses.items() if values]
    tape = inputs.table(arguments, arguments.data, "sheet", names, ["age"], as_written)
    rows = panel_from_loans(
        tape,
        **columns,
        default_values=statuses["default"],
        prepaid_values=statuses["prepaid"],
        freq=arguments.freq,
        until=inputs.day_or_period(arguments, arguments.until),
        by=arguments.by,
    )
    summary = rows.attrs.pop("description").summary()
    # The warnings have been printed already.
    summary.notes = [
        with_flags(note, vars(arguments)) for note in summary.notes if not note.is_warning
    ]
    inputs.say(summary.as_text())
    write_table(rows, arguments.output)
    flags = "--time period" if arguments.by is None else "--time period --trials at_risk"
    inputs.say(
        f"Wrote {counted(len(rows), 'row')}, with {counted(rows['default'].sum(), 'default')}, for "
        f"{rows['period'].min()} to {rows['period'].max()}. Fit them with {flags}."
    )
    return 0


def describe(arguments: Namespace) -> int:
    described = model_to_describe(arguments).describe()
    summary = inputs.labelled(arguments, described.summary())
    record = {
        "periods": described.frame.rename(str),
        "facts": described.facts,
        "left_out": described.left_out,
        "notes": described.notes,
    }
    if arguments.plot:
        write_picture(described.plot, arguments.plot, PANEL_HEIGHT * len(panels_of(described)))
    emit(arguments, [summary], record)
    return 0


def compare(arguments: Namespace) -> int:
    if not arguments.robustness:
        own = ["portfolio", "portfolio_sheet", "ead", "level", "jobs"]
        inputs.refuse(arguments, own, "needs --robustness")
    of_table = table_options(arguments)
    model = inputs.loan_model(arguments, arguments.data)
    fits = inputs.both_fits(model, arguments.dynamics, arguments.lgd_method)
    comparison = Comparison(fits)
    try:
        test = asdict(comparison.lr_test)
    except PDLGDError:
        test = None
    record: dict[str, Any] = {name: fit_record(fit) for name, fit in fits.items()}
    record["lr_test"] = test
    summaries = [inputs.labelled(arguments, comparison.summary())]
    if arguments.segment:
        of_segments = attempt(against_one_cycle, loan_fit_of(fits["Joint"]))
        if isinstance(of_segments, str):
            record["segment_test"], statement = None, of_segments + "."
        else:
            record["segment_test"], statement = asdict(of_segments), statement_of(of_segments)
        summaries[0].notes.insert(1, prefixed("Segments against none (Joint). ", statement))
    if posterior := posterior_of(arguments, fits["Joint"]):
        summaries.append(inputs.labelled(arguments, posterior.summary()))
        record["posterior"] = posterior_record(posterior)
    if arguments.robustness:
        portfolio = inputs.portfolio(arguments, [model], arguments.data)
        level = _LEVEL if arguments.level is None else arguments.level
        jobs = -1 if arguments.jobs is None else arguments.jobs or None
        checked = robustness(model, portfolio, ead=arguments.ead, q=level, n_jobs=jobs)
        summaries.append(inputs.labelled(arguments, checked.summary(), before_last=True))
        record |= {"robustness": checked.frame, "verdict": checked.verdict}
    write_table_of(arguments, fits | ({"Posterior": posterior} if posterior else {}), of_table)
    emit(arguments, summaries, record)
    return not all(fit.converged for fit in fits.values())


def fit(arguments: Namespace) -> int:
    if arguments.parameter_uncertainty and not arguments.dynamics:
        raise PDLGDError("--parameter-uncertainty is for the forecast, which needs --dynamics ar1.")
    options = {
        "fixed": dict(arguments.fix),
        "cov_type": arguments.cov_type,
        "dynamics": arguments.dynamics,
    }
    results: LoanResults
    if arguments.data and arguments.pd and not arguments.lgd:
        results = inputs.probit_model(arguments, arguments.data).fit(**options)
    elif arguments.model == "separate":
        model = SeparatePDLGD.like(inputs.loan_model(arguments, arguments.data))
        results = model.fit(lgd_method=arguments.lgd_method, **options)
    elif arguments.lgd_method != "ml":
        raise PDLGDError("--lgd-method needs --model separate.")
    else:
        results = inputs.loan_model(arguments, arguments.data).fit(**options)
    summaries = [inputs.labelled(arguments, results.summary())]
    record = fit_record(results)
    if arguments.profile:
        record["profile"] = results.conf_int(method="profile").set_axis(["lower", "upper"], axis=1)
        summaries.append(Summary.of("95% profile intervals", record["profile"]))
    if posterior := posterior_of(arguments, results):
        summaries.append(inputs.labelled(arguments, posterior.summary()))
        record["posterior"] = posterior_record(posterior)
    if arguments.dynamics and results.converged:
        drawn = posterior or arguments.parameter_uncertainty
        forecast = results.forecast(_STEPS, parameter_uncertainty=drawn, rng=arguments.seed)
        record["forecast"] = _by_rate(forecast)
        title = f"{_FORECAST}, for the last period's book"
        summaries.append(Summary.of(title, record["forecast"], *forecast.attrs.get("notes", [])))
    if arguments.save:
        (posterior or results).save(arguments.save)
    emit(arguments, summaries, record)
    return not results.converged


def aggregate(arguments: Namespace) -> int:
    rates = series.rate_series(arguments)
    method = arguments.method or ("mle" if arguments.dynamics or arguments.posterior else "moments")
    if len(rates.columns.unique(0)) > 1:
        inputs.refuse(arguments, ["save", "rho_a", "posterior"], "needs one --category")
        table = fit_categories(
            rates,
            method,
            delta2=arguments.delta2,
            transform=arguments.transform,
            dynamics=arguments.dynamics,
        )
        hint = (
            f"The PD is for {table.attrs['horizon']}. Choose one with --category for its standard "
            "errors, moments and capital."
        )
        emit(
            arguments,
            [Summary.of(f"Estimates by category ({method})", table, hint)],
            {"categories": table},
        )
        return 0
    results = series.series_model(arguments, rates).fit(method, dynamics=arguments.dynamics)
    posterior = posterior_of(arguments, results)
    span = horizon(results.periods_per_year)
    check = results.history_check()
    sound, notes = against_history.for_series(results)
    tables = {"moments": ("Model against observed moments", results.moments_table())}
    if sound:
        tables["capital"] = f"Capital under each transform, over {span}", sound.capital_table()
    if results.converged and arguments.dynamics:
        forecast = results.forecast(_STEPS, parameter_uncertainty=posterior)
        title = f"{_FORECAST} that allow for estimation error" if posterior else _FORECAST
        tables["forecast"] = title, _by_rate(forecast)
    if arguments.rho_a:
        tables["sensitivity"] = "Sensitivity to rho_a", results.sensitivity(arguments.rho_a)
    if arguments.save:
        (posterior or results).save(arguments.save)
    history = check.summary()
    others = {name: Summary.of(title, frame) for name, (title, frame) in tables.items()}
    # The notes on which fit gives the capital go with that table, or else with the check.
    others.get("capital", history).notes += notes
    summaries = [inputs.labelled(arguments, results.summary()), history, *others.values()]
    record = fit_record(results) | {name: frame for name, (_, frame) in tables.items()}
    record["history"] = {"passed": check.passed, "notes": [check.verdict, *notes]}
    if posterior:
        capital = posterior.capital(_LEVEL)
        summaries += [posterior.summary(), estimation_risk_summary(capital, _LEVEL)]
        record["posterior"] = posterior_record(posterior)
        record["estimation_risk"] = capital_record(capital)
    emit(arguments, summaries, record)
    return not results.converged


def predict(arguments: Namespace) -> int:
    results, book, saved = provisions.fit_and_book(arguments)
    against_history.doubts(results)
    options = {"stress": arguments.stress, "rho": arguments.rho, "ahead": arguments.ahead}
    options["long_run"] = arguments.long_run
    wanted = ["pd", "lgd", "loss"] if loan_fit_of(results).fitted_model.has_lgd else ["pd"]
    predictions = {which: results.predict(book, which, **options) for which in wanted}
    figures = pd.DataFrame(predictions)
    if arguments.ead:
        require_lgd(results, "--ead")
        figures["expected_loss"] = figures["loss"] * exposures(book, arguments.ead)
    if (blank := figures.isna().any(axis=1).to_numpy()).any():
        warn(f"Some figures are empty in {rows_of(book, blank, show=False)}, which lack a value.")
    if posterior := posterior_of(arguments, results, saved):
        for which in wanted:
            found = results.get_prediction(book, which, parameter_uncertainty=posterior, **options)
            figures[[f"{which}_lower", f"{which}_upper"]] = found.conf_int().to_numpy()
    write_table(provisions.with_figures(book, figures), arguments.output)
    when = (
        "through the cycle"
        if arguments.ahead is None
        else f"{counted(arguments.ahead, 'period')} ahead"
    )
    if arguments.stress is not None:
        systematic = "F and the macro terms" if arguments.long_run else "F"
        when += f", at the {arguments.stress} quantile of {systematic}"
    if economy := predictions[wanted[-1]].attrs.get("economy"):
        when += f", and for {economy}"
    inputs.say(
        f"Wrote {counted(len(book), 'row')}. The figures are for "
        f"{horizon(results.periods_per_year)}, {when}."
    )
    return not results.converged


def project(arguments: Namespace) -> int:
    if not arguments.against:
        inputs.refuse(arguments, provisions.OF_AGAINST, "needs --against")
    scenarios = provisions.scenarios(arguments)
    results, book, saved = provisions.fit_and_book(arguments)
    options = provisions.projection_options(arguments, book)
    if posterior := posterior_of(arguments, results, saved):
        options["parameter_uncertainty"] = posterior
    projection = results.project(book, scenarios, long_run=arguments.long_run, **options)
    projection.notes += against_history.doubts(results)
    summary = inputs.labelled(arguments, projection.summary(arguments.by))
    record = provisions.projection_record(arguments, projection)
    if arguments.by_loan:
        figures = projection.by_loan.drop(columns="ead")
        write_table(provisions.with_figures(book, figures), arguments.by_loan)
    summaries = [summary]
    if check := provisions.compared(arguments, projection):
        summaries.append(inputs.labelled(arguments, check.summary()))
        record["against"] = provisions.check_record(check)
    emit(arguments, summaries, record, partial(sheets_of, projection))
    return not results.converged


def validate(arguments: Namespace) -> int:
    truth: Any
    if arguments.data:
        inputs.refuse(
            arguments, ["truth"], "cannot be given with DATA, whose joint fit is the truth"
        )
        truth = inputs.loan_model(arguments, arguments.data).fit(dynamics=arguments.dynamics)
    else:
        inputs.refuse(
            arguments,
            [
                "pd",
                "lgd",
                "lgd_data",
                "weights",
                "macro",
                "obligor",
                "periods_per_year",
                *inputs.WORKOUTS,
            ],
            "needs a DATA file; state a design with --truth",
        )
        numeric = [f.name for f in fields(PanelTruth) if not f.name.endswith(("slopes", "family"))]
        for name, _ in arguments.truth:
            check_choice("--truth name", name, numeric)
        truth = PanelTruth(**dict(arguments.truth), lgd_family=arguments.lgd_family)
        inputs.say(
            f"No file given: using a simulated example, {truth.periods} periods of "
            f"{truth.obligors:,} obligors."
        )
    if arguments.dynamics and "reml" in arguments.estimators:
        raise PDLGDError("REML takes periods as independent. Leave it out, or --dynamics.")
    study = monte_carlo(
        truth,
        [f"{name}_ar1" if arguments.dynamics else name for name in arguments.estimators],
        arguments.nsim,
        interval=arguments.interval,
        rng=arguments.seed,
        n_jobs=arguments.jobs or None,
    )
    emit(
        arguments,
        [study.summary()],
        {
            "estimates": study.summary_frame(),
            "runs": study.runs_frame(),
            "failures": study.failures,
        },
    )
    return 0


def report(arguments: Namespace) -> int:
    given = report_inputs(arguments)
    write_report(
        arguments.output,
        **given,
        ead=arguments.ead,
        obligor=arguments.obligor,
        q=arguments.level,
        asset_class=arguments.asset_class,
        nsim=arguments.nsim,
        rng=arguments.seed,
        title=arguments.title,
        source=source_of(arguments),
        excel=arguments.excel,
        horizon=arguments.horizon,
        n_jobs=arguments.jobs or None,
    )
    subject = given["model"].fit if isinstance(given["model"], Posterior) else given["model"]
    if not (arguments.asset_class or class_of(subject)):
        inputs.say("Basel's figures assume corporate exposures. Name the class with --asset-class.")
    inputs.say(f"Wrote {arguments.output}.")
    return 0


def _by_rate(forecast: pd.DataFrame) -> pd.DataFrame:
    """Rearrange a forecast to have a row for each rate and period."""
    return forecast.T.stack().unstack(1).drop(columns="mean")
