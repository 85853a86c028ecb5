"""The tables of economic capital and of downturn LGDs."""

import pandas as pd

from ...analysis.capital import JOINT, SEPARATE, Capital, RiskFigures
from ...analysis.downturn import USUAL_CLASS
from ...analysis.headline import Headline
from ...display.cells import percent, percent_decimals, shown
from ...display.tables import Summary, Table
from ..text import words

WEIGHTS = (
    "Every mean of the book's LGDs weights a loan by its exposure times its PD, so weaker loans "
    "count for more."
)


def headline_table(headline: Headline) -> Table:
    """Tabulate the figures that open a report."""
    capital, risk, long_run = headline.capital, headline.risk, headline.long_run
    baseline = "Separate model" if capital.baseline == SEPARATE else "Without the correlation"
    tails = {
        "Joint model, at the estimates": capital.tail(JOINT),
        "Joint model, with estimation risk": None
        if isinstance(risk, str)
        else risk.predictive.tail,
        f"{baseline}, at the estimates": capital.tail(capital.baseline),
    }
    if not isinstance(long_run, str):
        tails["Long run, at the estimates"] = long_run.at_estimates
        tails["Long run, with estimation risk"] = long_run.with_risk
    rows = {name: [*tail, tail.capital] for name, tail in tails.items() if tail is not None}
    headers = ["Expected loss", f"{words.level(capital.q)} VaR", "Economic capital"]
    shares, decimals = pd.DataFrame(rows, headers).T, words.capital_decimals(capital)
    frame = shares.apply(percent, decimals=decimals)
    if capital.exposure is not None:
        form = words.amount_format(capital)
        amounts = capital.exposure * shares["Economic capital"]
        frame[f"As an amount, of {capital.exposure:{form}}"] = shown(amounts, form)
    if headline.worst:
        worst = pd.Series(headline.worst.loss, frame.index[:1])
        frame[words.opening(words.worst_label(headline))] = percent(worst, decimals)
    caption = f"Over {capital.horizon}, as shares of exposure, for {headline.book}"
    return Table.of(caption, frame)


def capital_summary(capital: Capital, *notes: str) -> Summary:
    """Tabulate each model's LGDs and losses, and what ignoring the correlation changes."""
    frame = pd.DataFrame({name: _column(own, capital.q) for name, own in capital.figures.items()})
    frame[f"{capital.baseline} less joint"] = frame[capital.baseline] - frame[JOINT]
    lgds = frame.loc[["Mean LGD", "Downturn LGD"]]
    losses = frame.drop(index=lgds.index)
    decimals = words.capital_decimals(capital)
    tables = [
        Table.of("Share of defaulted exposure", lgds.apply(percent, decimals=1)),
        Table.of("Share of exposure", losses.apply(percent, decimals=decimals)),
    ]
    if capital.exposure is not None:
        form = words.amount_format(capital)
        amounts = (capital.exposure * losses).apply(shown, form=form)
        tables.append(Table.of(f"Amounts, of {capital.exposure:{form}}", amounts))
    return Summary(f"LGD and economic capital, over {capital.horizon}", tables, notes)


def _column(figures: RiskFigures, q: float) -> dict[str, float]:
    column = {
        "Mean LGD": figures.mean_lgd,
        "Downturn LGD": figures.downturn_lgd,
        "Expected loss": figures.expected_loss,
        **{f"{words.level(level)} VaR": var for level, var in figures.value_at_risk.items()},
        f"{words.level(q)} expected shortfall": figures.expected_shortfall,
        "Economic capital": figures.economic_capital,
    }
    if figures.systematic_capital is not None:
        column["Systematic capital"] = figures.systematic_capital
    return column


def downturn_summary(
    table: pd.DataFrame, q: float, asset_class: str | None, model: str = "", *, periods: int = 1
) -> Summary:
    """Present a frame from `downturn_table`, with the name of its `model` if that is given.

    An `asset_class` of None means that none was named, and the frame is for `USUAL_CLASS`. Beside
    capital for several `periods`, its stressed loss of one period would mislead, and is left out.
    """
    decimals = max(2, percent_decimals(table["capital"]))
    columns = {
        "LGD": percent(table["lgd"], 1),
        "Stressed less expected loss": percent(table["capital"], decimals),
        "Basel requirement": percent(table["basel_capital"], 2),
        "Risk weight": percent(table["risk_weight"], 0),
    }
    horizon = table.attrs["horizon"]
    basel_class = (
        f"Basel's figures are for {words.ASSET_CLASSES[asset_class or USUAL_CLASS]}, with the PD "
        "of one year, Basel III floors and, where it applies, a maturity of 2.5 years."
    )
    if asset_class is None:
        basel_class += " No class was named, so confirm that this is the right one."
    notes = [
        f"The stressed loss is that LGD times the default rate over {horizon} that "
        f"only {words.level(round(1 - q, 12))} of periods exceed, in an infinitely fine portfolio.",
        "'This model' is the mean LGD when the default factor is stressed. 'Witzany' stresses the "
        "LGD factor itself to the same level. 'Frye-Jacobs' is a formula that needs no data on how "
        "LGDs vary. 'Loss quantile' is the LGD that gives this model's systematic capital for one "
        "period.",
        *table.attrs["notes"],
        basel_class,
    ]
    if periods > 1:
        del columns["Stressed less expected loss"]
        notes[0] = (
            f"The downturn is the worst period in {words.one_in(1 - q)}, and lasts {horizon}."
        )
    title = f"Which downturn LGD? ({model})" if model else "Which downturn LGD?"
    return Summary(title, [Table.of("", pd.DataFrame(columns))], notes)


def estimation_risk_summary(table: pd.DataFrame, q: float) -> Summary:
    """Present a frame from a posterior's `capital`."""
    decimals = max(2, percent_decimals(table["capital"]))
    columns = {
        "Expected loss": percent(table["expected_loss"], decimals),
        f"{words.level(q)} VaR": percent(table["var"], decimals),
        "Economic capital": percent(table["capital"], decimals),
        "Chance above the VaR": percent(table["chance_exceeded"], 2 if q < 0.9995 else 4),
    }
    title = f"Capital with and without estimation risk, over {table.attrs['horizon']}"
    return Summary(title, [Table.of("", pd.DataFrame(columns))], table.attrs["notes"])


def segment_capital_summary(table: pd.DataFrame, q: float, model: str = "") -> Summary:
    """Present a frame from `LossDistribution.by_segment`, with the name of its `model` if given."""
    decimals = max(2, percent_decimals(table["capital_alone"].iloc[:-1]))
    titles = {
        "expected_loss": "Expected loss",
        "capital_alone": "Capital alone",
        "contribution": "Contribution",
        "diversification": "Diversification",
    }
    columns = {"Exposure": percent(table["exposure"], 1)}
    columns |= {title: percent(table[name], decimals) for name, title in titles.items()}
    note = (
        "All are shares of the whole exposure, and come from simulation. A segment's contribution "
        f"is its mean loss when the whole book is at its {words.level(q)} VaR, less its expected "
        "loss. The contributions add up to the book's economic capital."
    )
    title = f"Economic capital by segment, over {table.attrs['horizon']}"
    title += f" ({model})" if model else ""
    return Summary(title, [Table.of("", pd.DataFrame(columns).rename_axis(None))], [note])
