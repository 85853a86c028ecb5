"""The commands and their own flags."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any, NoReturn

from .._version import __version__
from . import flags


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee {self.prog} --help.\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="pdlgd",
        description="Estimate PD and LGD together, and see what it does to capital.",
        epilog="With no file, a command runs on a simulated example.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pdlgd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, purpose: str, groups: list[Any], files: str | None = "?"
    ) -> ArgumentParser:
        """Add a command with these groups of shared flags. `files` is DATA's `nargs`."""
        sub = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()[0]}{purpose[1:]}.",
            allow_abbrev=False,
        )
        sub.add_argument(
            "data", nargs=files, metavar="DATA", help="CSV, Excel, Parquet, Stata or SAS"
        )
        for group in (*groups, flags.file):
            group(sub)
        return sub

    command(
        "panel", "turn a tape with one row a loan into a panel, or counts", [flags.tape], files=None
    )

    describe = command(
        "describe",
        "show the data by period and how they were read, before any fitting",
        [flags.loan, flags.series, flags.output],
        files="*",
    )
    flags.plot(describe.add_argument)

    compare = command(
        "compare", "fit the separate and the joint model, side by side", [flags.loan, flags.output]
    )
    flags.method(compare.add_argument)
    flags.posterior(compare, "add the joint model's posterior", seed=True)
    flags.estimation_table(compare)
    add = compare.add_argument_group("robustness").add_argument
    add("--robustness", action="store_true", help="add every LGD family under both dynamics")
    flags.book(add)
    add("--level", type=float, metavar="Q", help="of capital; default 0.999")
    add("--jobs", type=int, metavar="N", help="workers; default: every core")

    fit = command(
        "fit",
        "fit one loan-level model; without --lgd, the PD side alone",
        [flags.loan, flags.output],
    )
    fit.add_argument("--model", choices=["joint", "separate"], help="default: joint")
    flags.method(fit.add_argument)
    fit.add_argument(
        "--fix",
        type=flags.assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a parameter",
    )
    fit.add_argument("--cov-type", choices=["hessian", "cluster"], default="hessian")
    fit.add_argument("--profile", action="store_true", help="add profile-likelihood intervals")
    fit.add_argument(
        "--parameter-uncertainty",
        action="store_true",
        help="allow for estimation error in the forecast that --dynamics ar1 prints",
    )
    fit.add_argument(
        "--seed", type=flags.count, default=0, metavar="N", help="of those draws; default 0"
    )
    fit.add_argument("--save", metavar="FILE", help="write the fit, and any posterior, as JSON")
    flags.posterior(fit, "add the posterior, and allow for it in any forecast")

    aggregate = command(
        "aggregate", "fit the factor model to rate series", [flags.series, flags.output], files="*"
    )
    aggregate.add_argument("--time", metavar="COL", help="the column of periods in your own table")
    flags.length(aggregate.add_argument)
    aggregate.add_argument(
        "--method",
        choices=["moments", "mle"],
        help="default: moments; mle with --dynamics or --posterior",
    )
    flags.dynamics(aggregate.add_argument)
    aggregate.add_argument(
        "--rho-a", type=float, nargs="+", metavar="R", help="add the sensitivity to these"
    )
    aggregate.add_argument(
        "--save", metavar="FILE", help="write the fit, and any posterior, as JSON"
    )
    flags.posterior(aggregate, "add the posterior, and capital with estimation risk", seed=True)

    losses = command(
        "losses",
        "simulate a portfolio's losses under each model",
        [flags.loan, flags.portfolio, flags.output],
    )
    losses.add_argument(
        "--fit", action="append", default=[], metavar="FILE", help="a saved fit, in place of DATA"
    )
    losses.add_argument("--levels", type=float, nargs="+", default=[0.99, 0.999], metavar="Q")
    losses.add_argument(
        "--ahead",
        type=flags.count,
        metavar="N",
        help="start N periods after the last; default: any time",
    )
    losses.add_argument(
        "--horizon", type=flags.count, metavar="N", help="periods of loss; default 1"
    )
    losses.add_argument(
        "--importance",
        action=BooleanOptionalAction,
        default=True,
        help="aim the scenarios at the top level, as by default",
    )
    losses.add_argument(
        "--parameter-uncertainty", action="store_true", help="draw the parameters too"
    )
    losses.add_argument(
        "--past-defaults", metavar="FILE", help="with --ead too, for the EBA's reference value"
    )
    losses.add_argument("--by", metavar="COL", help="split the expected shortfall by this column")
    flags.long_run(losses.add_argument, "average over their whole history")
    flags.random(losses, None, "scenarios")
    flags.posterior(losses, "add the last model's capital with estimation risk")

    predict = command(
        "predict", "add each loan's PD, LGD and loss to a portfolio", [flags.loan, flags.one_fit]
    )
    add = predict.add_argument_group("prediction").add_argument
    add(
        "--ahead", type=flags.count, metavar="N", help="N periods after the last; default: any time"
    )
    add("--stress", type=float, metavar="Q", help="at this quantile of the default factor")
    flags.long_run(add, "average over their whole history")
    flags.table(add)
    flags.posterior(predict, "add each figure's 95%% limits", seed=True)

    project = command(
        "project",
        "project expected losses over loans' lives, under macro scenarios",
        [
            flags.loan,
            flags.one_fit,
            flags.projection,
            flags.projection_output,
            flags.against,
            flags.output,
        ],
    )
    flags.long_run(project.add_argument, "let the losses, and not the terms, return to their mean")
    flags.posterior(project, "add a band for estimation error, from the posterior", seed=True)

    evaluate = command(
        "evaluate",
        "validate a saved fit on later data: calibration, discrimination and stability",
        [flags.later_data, flags.evaluation, flags.output],
    )
    flags.random(evaluate, 20_000, "outcomes behind the tests of the cycle", parallel=False)
    flags.posterior(evaluate, "allow for estimation error by the posterior saved with the fit")

    validate = command(
        "validate",
        "run a Monte Carlo study on your design or a stated one",
        [flags.loan, flags.output],
    )
    validate.add_argument(
        "--truth",
        type=flags.assignment,
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="in place of DATA: periods, obligors, pd, w, b1, b2, rho, phi_f, ...",
    )
    validate.add_argument(
        "--estimators",
        nargs="+",
        default=["pooled", "separate", "joint"],
        choices=["joint", "separate", "reml", "pooled"],
    )
    validate.add_argument("--interval", choices=["wald", "profile"], default="wald")
    flags.random(validate, 200, "simulated samples")

    report = command(
        "report",
        "write an HTML report on loan-level data or rate series",
        [flags.loan, flags.series, flags.portfolio, flags.projection],
        files="*",
    )
    report.add_argument(
        "--fit", metavar="FILE", help="a saved fit to lead with; add its DATA for the whole report"
    )
    report.add_argument(
        "-o", "--output", default="pdlgd_report.html", metavar="FILE", help="default: %(default)s"
    )
    report.add_argument("--excel", metavar="FILE", help="also write the tables to a workbook")
    report.add_argument(
        "--level", type=float, default=0.999, metavar="Q", help="of capital; default %(default)s"
    )
    report.add_argument("--title", default="Do defaults and losses move together?")
    flags.random(report, None, "scenarios", parallel=False)
    report.add_argument(
        "--horizon", type=flags.count, metavar="N", help="periods of loss; default: those of a year"
    )
    flags.posterior(report, "give capital with estimation risk, as by default", default=True)
    add = report.add_argument_group("validation").add_argument
    add("--later", metavar="FILE", help="later data, in the form of DATA, to validate the fit on")
    add("--later-sheet", metavar="NAME", help="their worksheet")
    add("--later-lgd-data", metavar="FILE", help="their LGDs, if those have a table of their own")
    add("--by", metavar="COL", help="give their calibration by this column; default: by band")
    return parser
