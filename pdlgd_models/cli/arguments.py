"""The commands and their flags."""

from argparse import Action, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from typing import Any, NoReturn

from .._version import __version__
from .choices import ASSET_CLASSES, BANKS, CATEGORIES, FAMILIES, FORMATS, FREQUENCIES


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee {self.prog} --help.\n")


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


def _count(text: str) -> int:
    try:
        number = float(text)
        if number == int(number) >= 0:
            return int(number)
    except (ValueError, OverflowError):
        pass
    raise ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")


class _Names(Action):
    """Names apart by spaces or by commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        names = [name.strip() for text in values for name in text.split(",")]
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *names])


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="pdlgd",
        description="Estimate PD and LGD together, and see what it does to capital.",
        epilog="With no file, a command runs on a simulated example.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pdlgd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *groups: Any, files: str | None = "?") -> ArgumentParser:
        sub = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()[0]}{purpose[1:]}.",
            allow_abbrev=False,
        )
        sub.add_argument(
            "data", nargs=files, metavar="DATA", help="CSV, Excel, Parquet, Stata or SAS"
        )
        for group in (*groups, _file_flags):
            group(sub)
        return sub

    command(
        "panel", "turn a tape with one row a loan into a panel, or counts", _tape_flags, files=None
    )

    compare = command(
        "compare", "fit the separate and the joint model, side by side", _loan_flags, _output_flags
    )
    _method_flag(compare.add_argument)
    add = compare.add_argument_group("robustness").add_argument
    add("--robustness", action="store_true", help="add every LGD family under both dynamics")
    _book_flags(add)
    add("--level", type=float, metavar="Q", help="of capital; default 0.999")
    add("--jobs", type=int, metavar="N", help="workers; default: every core")

    fit = command(
        "fit",
        "fit one loan-level model; without --lgd, the PD side alone",
        _loan_flags,
        _output_flags,
    )
    fit.add_argument("--model", choices=["joint", "separate"], help="default: joint")
    _method_flag(fit.add_argument)
    fit.add_argument(
        "--fix",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a parameter",
    )
    fit.add_argument("--cov-type", choices=["hessian", "cluster"], default="hessian")
    fit.add_argument("--profile", action="store_true", help="add profile-likelihood intervals")
    fit.add_argument("--save", metavar="FILE", help="write the fit as JSON")

    aggregate = command(
        "aggregate", "fit the factor model to rate series", _series_flags, _output_flags, files="*"
    )
    aggregate.add_argument("--time", metavar="COL", help="the column of periods in your own table")
    _length_flag(aggregate.add_argument)
    aggregate.add_argument(
        "--method", choices=["moments", "mle"], help="default: moments, or mle with --dynamics"
    )
    _dynamics_flag(aggregate.add_argument)
    aggregate.add_argument(
        "--rho-a", type=float, nargs="+", metavar="R", help="add the sensitivity to these"
    )
    aggregate.add_argument("--save", metavar="FILE", help="write the fit as JSON")

    losses = command(
        "losses",
        "simulate a portfolio's losses under each model",
        _loan_flags,
        _portfolio_flags,
        _output_flags,
    )
    losses.add_argument(
        "--fit", action="append", default=[], metavar="FILE", help="a saved fit, in place of DATA"
    )
    losses.add_argument("--levels", type=float, nargs="+", default=[0.99, 0.999], metavar="Q")
    losses.add_argument(
        "--ahead",
        type=_count,
        metavar="N",
        help="start N periods after the last; default: any time",
    )
    losses.add_argument("--horizon", type=_count, metavar="N", help="periods of loss; default 1")
    losses.add_argument(
        "--importance", action="store_true", help="aim the scenarios at the top level"
    )
    losses.add_argument(
        "--parameter-uncertainty", action="store_true", help="draw the parameters too"
    )
    losses.add_argument(
        "--past-defaults", metavar="FILE", help="with --ead too, for the EBA's reference value"
    )
    losses.add_argument("--by", metavar="COL", help="split the expected shortfall by this column")
    _random_flags(losses, 1_000_000, "scenarios")

    predict = command(
        "predict", "add each loan's PD, LGD and loss to a portfolio", _loan_flags, _one_fit_flags
    )
    add = predict.add_argument_group("prediction").add_argument
    add("--ahead", type=_count, metavar="N", help="N periods after the last; default: any time")
    add("--stress", type=float, metavar="Q", help="at this quantile of the default factor")
    _table_flag(add)

    command(
        "project",
        "project expected losses over loans' lives, under macro scenarios",
        _loan_flags,
        _one_fit_flags,
        _projection_flags,
        _output_flags,
    )

    validate = command(
        "validate",
        "run a Monte Carlo study on your design or a stated one",
        _loan_flags,
        _output_flags,
    )
    validate.add_argument(
        "--truth",
        type=_assignment,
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
    _random_flags(validate, 200, "simulated samples")

    report = command(
        "report",
        "write an HTML report on loan-level data or rate series",
        _loan_flags,
        _series_flags,
        _portfolio_flags,
        files="*",
    )
    report.add_argument(
        "-o", "--output", default="pdlgd_report.html", metavar="FILE", help="default: %(default)s"
    )
    report.add_argument("--excel", metavar="FILE", help="also write the tables to a workbook")
    report.add_argument(
        "--level", type=float, default=0.999, metavar="Q", help="of capital; default %(default)s"
    )
    report.add_argument("--title", default="Do defaults and losses move together?")
    _random_flags(report, 200_000, "scenarios", parallel=False)
    return parser


def _tape_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the tape").add_argument
    add("--start", required=True, metavar="COL", help="the day on which a loan enters observation")
    add(
        "--default",
        required=True,
        metavar="COL",
        help="the day of default, or a flag dated by --end",
    )
    add("--end", metavar="COL", help="the day on which it was repaid; empty if it is open")
    add("--freq", choices=FREQUENCIES, default="year", help="default: %(default)s")
    add(
        "--until",
        metavar="DATE",
        help="the last day observed; default: the latest start or default",
    )
    add(
        "--by",
        nargs="*",
        action=_Names,
        metavar="COL",
        help="give counts by these columns, or by age",
    )
    _table_flag(add)


def _table_flag(add: Callable[..., Any]) -> None:
    add(
        "-o",
        "--output",
        metavar="FILE",
        help=".csv, .parquet or .xlsx; default: CSV on standard output",
    )


def _length_flag(add: Callable[..., Any]) -> None:
    add(
        "--periods-per-year",
        type=float,
        metavar="N",
        help="where the labels do not show it; 1 for annualised rates",
    )


def _dynamics_flag(add: Callable[..., Any]) -> None:
    add("--dynamics", choices=["ar1"], help="autoregressive factors, for bad periods in runs")


def _method_flag(add: Callable[..., Any]) -> None:
    add(
        "--lgd-method",
        choices=["ml", "reml", "pooled"],
        default="ml",
        help="for the separate model",
    )


def _loan_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("loan-level data").add_argument
    add("--pd", metavar="FORMULA", help='such as "default ~ rating"')
    add("--lgd", metavar="FORMULA", help='such as "lgd ~ seniority"')
    add("--time", metavar="COL", help="the column of periods")
    add("--lgd-data", metavar="FILE", help="a table with a row for each LGD")
    add("--lgd-sheet", metavar="NAME", help="its worksheet")
    add("--trials", metavar="COL", help="the column that counts obligors at risk")
    add("--weights", metavar="COL", help="the column of how many times each row counts")
    add("--freq", choices=FREQUENCIES, help="group dates into these periods")
    add(
        "--obligor",
        metavar="COL",
        help="with --freq, merge a loan's rows into one a period. In a portfolio, rows that share "
        "it default together",
    )
    _length_flag(add)
    add("--macro", metavar="FILE", help="a table by period, for terms such as lag(x, 1)")
    add("--macro-sheet", metavar="NAME", help="its worksheet")
    add("--lgd-family", choices=FAMILIES, default="logit", help="default: %(default)s")
    add("--workout-time", metavar="COL", help="from default to the end; if open, the time so far")
    add("--workout-open", metavar="COL", help="1 where the workout has not ended")
    add(
        "--lgd-bounds",
        choices=["mass", "censor", "clip", "raise"],
        default="mass",
        help="what LGDs of 0 and 1 are",
    )
    add("--lgd-limit", type=float, metavar="X", help="where to censor or clip, from each end")
    _dynamics_flag(add)
    add(
        "--missing", choices=["drop", "raise"], default="drop", help="for rows with a missing value"
    )


def _series_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "rate series: Federal Reserve files, or your own table"
    ).add_argument
    add("--category", choices=CATEGORIES, metavar="NAME", help=", ".join(CATEGORIES))
    add("--banks", choices=BANKS)
    add(
        "--not-annualized",
        action="store_true",
        help="divide the Federal Reserve's charge-off rates by 4",
    )
    add("--default-rate", metavar="COL", help="in your own table")
    add("--loss-rate", metavar="COL", help="in your own table")
    add("--mean-lgd", metavar="COL", help="in your own table, in place of --loss-rate")
    add("--percent", action="store_true", help="your own table's rates are in percent")
    add("--start", metavar="PERIOD", help="the first period to use")
    add("--end", metavar="PERIOD", help="the last period to use")
    add(
        "--delta2", type=float, default=0.5, help="the beta LGD's second shape; default %(default)s"
    )
    add("--transform", choices=["corrected", "naive"], default="corrected")


def _book_flags(add: Callable[..., Any]) -> None:
    add("--portfolio", metavar="FILE", help="a table with a row for each loan")
    add("--portfolio-sheet", metavar="NAME", help="its worksheet")
    add("--ead", metavar="COL", help="the column of exposures; default: equal")


def _one_fit_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the fit and the portfolio").add_argument
    add("--fit", metavar="FILE", help="a saved fit, in place of DATA")
    add("--model", choices=["joint", "separate"], help="default: joint")
    add("--rho", type=float, metavar="R", help="the factors' correlation; default: the fit's")
    _book_flags(add)


def _projection_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("scenarios").add_argument
    add(
        "--scenarios",
        "--scenario",
        nargs="+",
        action="extend",
        metavar="[NAME=]FILE",
        help="tables like --macro, or the Federal Reserve's files",
    )
    add(
        "--probabilities",
        nargs="+",
        action="extend",
        metavar="[NAME=]P",
        help="their weights; default: equal",
    )
    add("--start", metavar="PERIOD", help="the first period; default: the scenarios' first")
    add(
        "--reversion-years",
        type=float,
        default=2.0,
        metavar="N",
        help="for macro terms to reach their mean after a scenario; default %(default)s",
    )
    add = parser.add_argument_group("the loans; each takes a column, or one value").add_argument
    add("--remaining", metavar="COL", help="periods left")
    add("--rate", metavar="COL", help="the annual discount rate, as a fraction; default 0")
    add("--prepayment", metavar="COL", help="the share that repays in a period; default 0")
    add("--stage", metavar="COL", help="1, 2 or 3; default: all take their lifetime loss")
    add("--amortization", metavar="COL", help="bullet (default), linear or annuity")
    add = parser.add_argument_group("projection").add_argument
    add(
        "--advance",
        nargs="+",
        action=_Names,
        metavar="COL[=STEP]",
        help="covariates, such as age, that rise each period",
    )
    add("--parameter-uncertainty", action="store_true", help="add a band for estimation error")
    add("--by", nargs="+", action=_Names, metavar="COL", help="add a table by these columns")
    add("--by-loan", metavar="FILE", help="write the portfolio with each loan's figures added")
    add("--jobs", type=int, default=-1, metavar="N", help="workers; default: every core")


def _portfolio_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("portfolio").add_argument
    _book_flags(add)
    add(
        "--asset-class",
        choices=ASSET_CLASSES,
        default="corporate",
        metavar="NAME",
        help="for Basel: " + ", ".join(ASSET_CLASSES),
    )


def _file_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading files; needed only when an error asks").add_argument
    add("--sheet", metavar="NAME", help="a worksheet, or a file in a zip archive")
    add(
        "--names",
        nargs="+",
        action=_Names,
        metavar="COL",
        help="DATA's columns, if it has no header",
    )
    add(
        "--text",
        nargs="+",
        action=_Names,
        default=[],
        metavar="COL",
        help="columns to keep as labels",
    )
    add("--encoding", metavar="NAME")
    add("--sep", metavar="CHARACTER")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--dayfirst", action="store_true", default=None, help="01/04/2009 is in April")
    add(
        "--monthfirst",
        action="store_false",
        dest="dayfirst",
        default=None,
        help="01/04/2009 is in January",
    )


def _output_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, help="default: text, or by the ending of --output")
    add("-o", "--output", metavar="FILE", help="write here in place of standard output")


def _random_flags(parser: ArgumentParser, nsim: int, noun: str, parallel: bool = True) -> None:
    add = parser.add_argument_group("simulation").add_argument
    add("--nsim", type=_count, default=nsim, metavar="N", help=f"{noun}; default {nsim:,}")
    add("--seed", type=_count, default=0, metavar="N", help="default %(default)s")
    if parallel:
        add("--jobs", type=int, default=-1, metavar="N", help="workers; default: every core")
