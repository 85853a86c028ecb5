"""The groups of flags that commands share.

A function of a `parser` adds a titled group to it. A function of `add`, which is some group's
`add_argument`, adds its flags to that group.
"""

from argparse import Action, ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from typing import Any

from .choices import ASSET_CLASSES, BANKS, CATEGORIES, FAMILIES, FORMATS, FREQUENCIES


def assignment(text: str) -> tuple[str, float]:
    """Parse NAME=NUMBER."""
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


def count(text: str) -> int:
    """Parse a whole number of 0 or more, which may be written as 1e6."""
    try:
        number = float(text)
        if number == int(number) >= 0:
            return int(number)
    except (ValueError, OverflowError):
        pass
    raise ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")


class _Names(Action):
    """Collects names that are separated by spaces or by commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        names = [name.strip() for text in values for name in text.split(",")]
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *names])


def tape(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the tape").add_argument
    add("--start", required=True, metavar="COL", help="the day on which a loan enters observation")
    add(
        "--default",
        required=True,
        metavar="COL",
        help="the day of default, or a flag or a status dated by --end",
    )
    statuses: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "STATUS"}
    add("--default-values", **statuses, help="the statuses that mean default")
    add("--prepaid", metavar="COL", help="like --default, for a repayment in full")
    add("--prepaid-values", **statuses, help="the statuses that mean that")
    add("--end", metavar="COL", help="the day on which it was repaid or due; empty if it is open")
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
    table(add)


def table(add: Callable[..., Any]) -> None:
    add(
        "-o",
        "--output",
        metavar="FILE",
        help=".csv, .parquet or .xlsx; default: CSV on standard output",
    )


def length(add: Callable[..., Any]) -> None:
    add(
        "--periods-per-year",
        type=float,
        metavar="N",
        help="where the labels do not show it; 1 for annualised rates",
    )


def dynamics(add: Callable[..., Any]) -> None:
    add(
        "--dynamics",
        choices=["ar1", "independent"],
        help="ar1 has autoregressive factors, for bad periods in runs",
    )


def method(add: Callable[..., Any]) -> None:
    add(
        "--lgd-method",
        choices=["ml", "reml", "pooled"],
        default="ml",
        help="for the separate model",
    )


def loan(parser: ArgumentParser) -> None:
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
    length(add)
    add("--macro", metavar="FILE", help="a table by period, for terms such as lag(x, 1)")
    add("--macro-sheet", metavar="NAME", help="its worksheet")
    add("--segment", metavar="COL", help="the column of segments, which get cycles of their own")
    add(
        "--vary",
        nargs="+",
        action=_Names,
        metavar="NAME",
        help="w, b1 or both: the loadings of which each segment has its own",
    )
    add("--lgd-family", choices=FAMILIES, help="default: logit; a report chooses")
    add("--workout-time", metavar="COL", help="from default to the end; if open, the time so far")
    add("--workout-open", metavar="COL", help="1 where the workout has not ended")
    add(
        "--lgd-bounds",
        choices=["mass", "censor", "clip", "raise"],
        default="mass",
        help="what LGDs of 0 and 1 are",
    )
    add("--lgd-limit", type=float, metavar="X", help="where to censor or clip, from each end")
    dynamics(add)
    add(
        "--missing", choices=["drop", "raise"], default="drop", help="for rows with a missing value"
    )


def series(parser: ArgumentParser) -> None:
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
    add("--start", metavar="PERIOD", help="the first period to use, or to project")
    add("--end", metavar="PERIOD", help="the last period to use")
    add(
        "--delta2", type=float, default=0.5, help="the beta LGD's second shape; default %(default)s"
    )
    add("--transform", choices=["corrected", "naive"], default="corrected")


def book(add: Callable[..., Any]) -> None:
    add("--portfolio", metavar="FILE", help="a table with a row for each loan")
    add("--portfolio-sheet", metavar="NAME", help="its worksheet")
    add("--ead", metavar="COL", help="the column of exposures; default: equal")
    new_segments(add)


def new_segments(add: Callable[..., Any]) -> None:
    add(
        "--new-segments",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="segments that the fit never saw",
    )


def one_fit(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the fit and the portfolio").add_argument
    add("--fit", metavar="FILE", help="a saved fit, in place of DATA")
    add("--model", choices=["joint", "separate"], help="default: joint")
    add("--rho", type=float, metavar="R", help="the factors' correlation; default: the fit's")
    book(add)


def projection(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("scenarios").add_argument
    add(
        "--scenarios",
        "--scenario",
        nargs="+",
        action="extend",
        metavar="[NAME=]FILE",
        help="tables by period, like --macro; one may hold several scenarios",
    )
    add("--scenario-sheet", metavar="NAME", help="their worksheet")
    add(
        "--probabilities",
        nargs="+",
        action="extend",
        metavar="[NAME=]P",
        help="their weights; default: equal",
    )
    add(
        "--reversion-years",
        type=float,
        default=2.0,
        metavar="N",
        help="for macro terms to reach their mean after a scenario; default %(default)s",
    )
    add = parser.add_argument_group("the loans; each takes a column, or one value").add_argument
    add("--remaining", metavar="COL", help="periods left")
    add("--maturity", metavar="COL", help="or else the last day")
    add("--rate", metavar="COL", help="the annual discount rate, as a fraction; default 0")
    add(
        "--prepayment",
        action="append",
        metavar="COL",
        help="the share that repays in a period; default 0. Or a saved fit of prepayments, as "
        "FILE.json; or once for each scenario, as NAME=COL",
    )
    add("--accrued-interest", action="store_true", help="add a period's interest to a default")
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
    add("--jobs", type=int, default=-1, metavar="N", help="workers; default: every core")


def projection_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to project").add_argument
    add("--start", metavar="PERIOD", help="the first period; default: the scenarios' first")
    add("--by", nargs="+", action=_Names, metavar="COL", help="add a table by these columns")
    add("--by-loan", metavar="FILE", help="write the portfolio with each loan's figures added")


def against(parser: ArgumentParser) -> None:
    title = "against what happened; --obligor names the column that links the loans"
    add = parser.add_argument_group(title).add_argument
    add("--against", metavar="FILE", help="rows of the projected periods, in the fitted form")
    add("--against-sheet", metavar="NAME", help="its worksheet")
    add("--against-lgds", metavar="FILE", help="their LGDs, if those have a table of their own")
    add("--against-scenario", metavar="NAME", help="default: all, by their probabilities")
    add("--prepaid", metavar="COL", help="the column of prepayments; default: prepaid")
    add("--ead-at-default", metavar="COL", help="default: the exposures of the loans' schedules")
    plot(add)


def later_data(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the fit and the later data").add_argument
    add("--fit", metavar="FILE", help="the saved fit to validate")
    add("--lgd-data", metavar="FILE", help="a table with a row for each LGD")
    add("--lgd-sheet", metavar="NAME", help="its worksheet")
    add("--macro", metavar="FILE", help="the macro variables, if the fit's own end too soon")
    add("--macro-sheet", metavar="NAME", help="their worksheet")
    for name in ("time", "trials", "weights", "obligor"):
        add(f"--{name}", metavar="COL", help="if that column is not named as the fit's was")
    new_segments(add)


def evaluation(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the tests").add_argument
    add("--by", metavar="COL", help="give calibration by this column; default: by band")
    add(
        "--bands",
        type=float,
        nargs="+",
        metavar="N",
        help="the number of PD bands, or the PDs at which each further one starts",
    )
    add("--alpha", type=float, default=0.05, help="their level; default %(default)s")
    add("--exact", action="store_true", help="take the parameters as exact")
    plot(add)


def plot(add: Callable[..., Any]) -> None:
    add("--plot", metavar="FILE", help="also draw a picture: .png, .svg or .pdf")


def portfolio(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("portfolio").add_argument
    book(add)
    add(
        "--asset-class",
        choices=ASSET_CLASSES,
        metavar="NAME",
        help=f"for Basel: {', '.join(ASSET_CLASSES)}; default: the Fed category's, or corporate",
    )


def file(parser: ArgumentParser) -> None:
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


def output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, help="default: text, or by the ending of --output")
    add("-o", "--output", metavar="FILE", help="write here in place of standard output")


def random(parser: ArgumentParser, nsim: int | None, noun: str, parallel: bool = True) -> None:
    add = parser.add_argument_group("simulation").add_argument
    default = f"default {nsim:,}" if nsim else "default: enough for an error of 0.5%% in capital"
    add("--nsim", type=count, default=nsim, metavar="N", help=f"{noun}; {default}")
    add("--seed", type=count, default=0, metavar="N", help="default %(default)s")
    if parallel:
        add("--jobs", type=int, default=-1, metavar="N", help="workers; default: every core")


def posterior(
    parser: ArgumentParser, effect: str, seed: bool = False, default: bool = False
) -> None:
    """`effect` says what --posterior does to this command. Some commands have a `seed` already.

    Where it is the `default`, --no-posterior turns it off.
    """
    add = parser.add_argument_group("estimation risk").add_argument
    action = BooleanOptionalAction if default else "store_true"
    add("--posterior", action=action, default=default, help=effect)
    add(
        "--priors",
        "--prior",
        nargs="+",
        action="extend",
        metavar="NAME=PRIOR",
        help='in place of a default, as in "w=uniform(0.1,0.5)"; or normal(MEAN,SD), beta(A,B), '
        "halfnormal(SCALE), lognormal(MEAN_OF_LOG,SD_OF_LOG)",
    )
    add("--draws", type=count, metavar="N", help="from the posterior; default 2,000")
    if seed:
        add("--seed", type=count, default=0, metavar="N", help="of those draws; default 0")


def estimation_table(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("estimation table").add_argument
    add("--table", metavar="FILE", help="also write one to a .tex, .md, .html, .xlsx or .txt file")
    add("--labels", nargs="+", action="extend", metavar="NAME=TEXT", help="in place of its own")
    add("--rows", nargs="+", action="extend", metavar="NAME", help="those to show; default: all")
    add("--digits", type=count, metavar="N", help="decimals; default 3")
    add("--intervals", choices=["wald", "profile"], help="in place of standard errors")
    add("--no-stars", action="store_true", help="leave out the marks of significance")
    add("--caption", metavar="TEXT", help="its title")


def long_run(add: Callable[..., Any], effect: str) -> None:
    add("--long-run", action="store_true", help=f"with macro terms, {effect}")
