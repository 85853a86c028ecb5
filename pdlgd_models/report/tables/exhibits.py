"""The report's tables, with headers in words and shares in percent."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from ..._notes import prefixed
from ...aggregate.results import AggregateResults
from ...analysis.capital import JOINT, SEPARATE
from ...analysis.robustness import FitGrid
from ...data.periods.calendar import horizon_remarks
from ...display.cells import Shown, percent, percent_decimals, shown
from ...display.tables import Summary, Table, note_owners
from ...inference.estimate import Status
from ...inference.history_check import HistoryCheck
from ...inference.results import Results, description_of, notes_of
from ...loan.core.factors.segmented import stem_of
from ...loan.results import LoanResults
from ...loan.validation.backtest import LEVELS, Backtest
from ...loan.validation.diagnostics import Diagnostics
from ..text import words

_FACTS = {
    "PD formula": "Defaults, as a formula",
    "LGD formula": "LGDs, as a formula",
    "Periods": "Periods",
    "Horizon": "A period's PD covers",
    "Observations": "Observations",
    "Workouts": "Workouts",
}
_BLOCKS = {
    "PD (probit)": "Defaults: above 0 raises the PD, on the probit scale",
    "PD": "Defaults",
    "LGD": "LGDs",
    "Dependence": "Variation",
}
_HEADERS = {
    "at_risk": "At risk",
    "lgds": "LGDs",
    "observed_dr": "Observed default rate",
    "predicted_dr": "Long-run default rate",
    "fitted_dr": "Fitted default rate",
    "observed_lgd": "Observed LGD",
    "predicted_lgd": "Long-run LGD",
    "fitted_lgd": "Fitted LGD",
    "corrected_lgd": "LGD with open workouts",
    "observed_loss": "Observed loss",
}
_COUNTS = ("at_risk", "lgds")
_MOST_INFLUENTIAL = 5


def sample(fit: LoanResults | AggregateResults, elsewhere: Collection[str] = ()) -> Summary:
    """Show what was fitted, with those of the fit's notes that are not given `elsewhere`."""
    facts = description_of(fit).facts
    table = Table.of_facts({label: facts[name] for name, label in _FACTS.items() if name in facts})
    # A fit's own figures are for one period, but the report's capital need not be.
    on_horizon = horizon_remarks(fit.periods_per_year) if fit.periods_per_year else []
    notes = [note for note in notes_of(fit) if note not in [*elsewhere, *on_horizon]]
    return Summary("The sample", [table], notes)


def history(check: HistoryCheck) -> Summary:
    """Show the check against history without its verdict, which the finding gives."""
    summary = check.summary()
    summary.title = "The leading fit against what happened"
    summary.notes.remove(check.verdict)
    summary.notes.append(
        "These means are for one period, over the books of the past. So they can differ from the "
        "finding's figures."
    )
    return summary


def robustness(grid: FitGrid, lead: tuple[str, str], book: str) -> Summary:
    """Show every fit in the grid. `lead` is the leading one's key, and `book` is in words."""
    frame = grid.frame.drop(columns="note")
    columns = {
        "AIC above the lowest": shown(frame["aic"] - frame["aic"].min(), ".1f"),
        "Correlation": shown(frame["rho"], ".2f"),
        "p-value": shown(frame["pvalue"], ".3f"),
        "Systematic capital, joint": percent(frame["capital"], 2),
        "Systematic capital, separate": percent(frame["capital_separate"], 2),
        "History": np.select([frame["aic"].isna(), frame["passed"]], ["no fit", "passes"], "fails"),
    }
    labels = [words.row_fit_label(key) + (" (leads)" if key == lead else "") for key in frame.index]
    others = {words.fit_label(key): row.notes for key, row in grid.rows.items()}
    own = others.pop(words.fit_label(lead))
    notes = [
        f"Each row is a distribution for the LGD, with periods that are independent or persistent. "
        f"Capital is over {grid.frame.attrs['horizon']}, for {book}. Systematic capital leaves "
        "out the risk of single defaults, which the finding's economic capital includes."
    ] + [
        prefixed(f"{words.opening('; '.join(owners))}: ", note)
        for note, owners in note_owners(others).items()
        if note not in own
    ]
    if grid.wanted.periods > 1:
        notes[0] += " It is simulated, with a Monte Carlo error of up to 1% of itself."
    body = Table.of("", pd.DataFrame(columns, frame.index).set_axis(labels))
    return Summary("The models that were tried", [body], notes)


def estimates(fits: Mapping[str, Results], *notes: str) -> Summary:
    """Show the fits' estimates. A separate and a joint fit also get their difference."""
    paired = list(fits) == [SEPARATE, JOINT]
    blocks: dict[str, dict[str, str]] = {}
    for fit in fits.values():
        for title, labels in description_of(fit).blocks.items():
            blocks.setdefault(title, {}).update(labels)
    tables = []
    for title, names in blocks.items():
        rows = [_estimate_row(name, list(fits.values()), paired) for name in names]
        headers = [part for label in fits for part in (label, "Standard error")]
        if paired:
            headers.append("Joint less separate")
        frame = pd.DataFrame(rows, list(map(words.parameter, names)), headers, object)
        scale = title.partition("(")[2].rstrip(")")
        tables.append(
            Table.of(_BLOCKS.get(title, f"LGDs: above 0 raises the LGD ({scale})"), frame)
        )
    return Summary("Parameters", tables, notes)


def _estimate_row(name: str, fits: list[Results], paired: bool) -> list[object]:
    def cell(value: float) -> float:
        return Shown(value, ".2%") if name in words.SHARES else value

    row: list[object] = []
    for fit in fits:
        status = fit.status.get(name, "")
        error = cell(fit.bse[name]) if status == Status.ESTIMATED else status
        row += [cell(fit.params.get(name, np.nan)), error]
    if paired:
        first, second = (fit.params.get(name, np.nan) for fit in fits)
        gap = second - first
        row.append(
            Shown(gap, ".4f") if abs(first) >= 1e-3 and name not in words.SHARES else cell(gap)
        )
    return row


def intervals(fit: Results, limits: pd.DataFrame) -> Summary:
    """Show profile `limits` from `conf_int`, and the asset correlation's, from those of w."""
    frame = limits.set_axis(["From", "To"], axis=1)
    frame.insert(0, "Estimate", fit.params)
    squared = (frame.loc[[name for name in frame.index if stem_of(name) == "w"]] ** 2).T
    squared = squared.apply(percent, decimals=1).T.rename(
        lambda name: "Asset correlation" + name[1:]
    )
    frame = pd.concat([frame.apply(shown, form=".2f").rename(words.parameter), squared])
    return Summary("95% profile intervals", [Table.of("", frame)])


def influence(frame: pd.DataFrame, turning: pd.Index) -> Summary:
    """Show the most influential periods, those that change the verdict, and rho's extremes."""
    decisive = turning[:_MOST_INFLUENTIAL]
    most = frame.nlargest(_MOST_INFLUENTIAL, "largest_shift").index
    rho = frame["rho"].dropna()
    extremes = [rho.idxmin(), rho.idxmax()] if rho.nunique() > 1 else []  # the finding names them
    rows = frame[frame.index.isin([*most, *decisive, *extremes])]
    columns = {
        "Estimate that moves most": rows["moves"].map(_short, na_action="ignore"),
        "By, in standard errors": shown(rows["largest_shift"], ".1f"),
        "Correlation": shown(rows["rho"], ".2f"),
    }
    if "lr_pvalue" in rows:
        columns["p-value"] = shown(rows["lr_pvalue"], ".3f")
        columns["Verdict changes"] = rows.index.isin(turning)
    table = Table.of("", pd.DataFrame(columns).rename_axis("Period left out"))
    return Summary("The periods that matter most", [table])


def calibration(diagnostics: Diagnostics) -> Summary:
    """Show the fit's ranking, the shape of its errors, and its figures by class."""
    shape = diagnostics.normality(ends=True)
    serial = diagnostics.autocorrelation()
    facts = {
        "Ranking": f"a default had a higher PD than a survivor in {diagnostics.auc:.0%} of pairs, "
        "where chance gives 50%",
        "Shape of LGDs": f"their errors have a skewness of {shape['skew']:z.2f} and a kurtosis of "
        f"{shape['kurtosis']:.2f}, where a right shape gives 0 and 3 "
        f"({words.chance(shape['pvalue'])})",
    }
    if abs(diagnostics.auc - 0.5) < 1e-9:  # all have one PD
        del facts["Ranking"]
    for name, (value, pvalue) in serial.dropna().iterrows():
        facts[f"Runs in {'defaults' if name == 'F' else 'LGDs'}"] = (
            f"what the fit leaves unexplained has a correlation of {value:z.2f} with the period "
            f"before, where it should have none ({words.chance(pvalue)})"
        )
    classes = {"Defaults": diagnostics.by_grade(), "LGDs": diagnostics.lgd_by_grade()}
    tables = [Table.of(title, _worded(frame)) for title, frame in classes.items() if len(frame) > 1]
    note = (
        "Long-run figures use the loans' characteristics alone, and fitted ones each period's "
        "factors too."
    )
    if any(frame.index.name in ("PD band", "LGD band") for frame in classes.values()):
        note += " A band is a tenth of the loans, from the lowest figure to the highest."
    notes = [note] if tables else []
    return Summary("The fit against its data", [Table.of_facts(facts), *tables], notes)


def backtest(result: Backtest) -> Summary:
    """Show each model's log score, and how often its forecast VaR was exceeded."""
    scores = result.summary_frame()
    columns = {"Forecasts": scores["forecasts"], "Log score": shown(scores["log score"], ",.1f")}
    columns |= {
        f"Above the {words.level(q)} VaR": scores[f"above {words.level(q)}"] for q in LEVELS
    }
    notes = ["The log score is the log-likelihood of what happened; higher is better."]
    notes += [note for note in result.summary().notes if "Kupiec" not in note]
    return Summary("Backtest, one period ahead", [Table.of("", pd.DataFrame(columns))], notes)


def by_period(check: HistoryCheck, diagnostics: Diagnostics | None = None) -> Summary:
    """Show each period's loss, against the expected loss and the VaR of its own book.

    The section on data has the counts behind them.
    """
    history = check.frame.rename_axis("Period")
    frame, loss = history[["observed_dr", "observed_loss"]], history["observed_loss"]
    if diagnostics is not None:
        frame = frame.join(diagnostics.by_period().filter(["corrected_lgd"]))
    frame = _worded(frame)
    frame["Times its expected loss"] = shown(loss / history["expected_loss"], ".1f")
    frame["Share of its 99.9% VaR"] = percent(loss / history["var_99.9"], 0)
    return Summary("Period by period", [Table.of("", frame)])


def _worded(frame: pd.DataFrame) -> pd.DataFrame:
    """Put the headers in words, and give like quantities the same decimals."""
    cells = {}
    for name, column in frame.items():
        alike = frame.filter(regex="_dr$" if name.endswith("_dr") else "loss").mean()
        decimals = 1 if name.endswith("_lgd") else max(2, percent_decimals(alike))
        cells[_HEADERS[name]] = (
            shown(column, ",.0f") if name in _COUNTS else percent(column, decimals)
        )
    return pd.DataFrame(cells).rename_axis(words.term(str(frame.index.name)))


def _short(name: str) -> str:
    return words.PARAMETERS.get(name) or words.parameter(name, with_side=True)


def span(low: float, high: float) -> str:
    """Write an interval, with '?' for a limit that is not known. It is '' if neither is."""
    ends = ["?" if np.isnan(end) else f"{end:z.2f}" for end in (low, high)]
    return "" if ends == ["?", "?"] else " to ".join(ends)
