"""What was read, for the user to see: printed, plotted, in a notebook or in a workbook."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ._notes import Note, warnings_first
from .data.description import DataDescription
from .display.canvas import COLOURS, finish, label_periods, panels, plain_text
from .display.cells import percent, shown
from .display.tables import Printable, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COUNTS = {"at_risk": "At risk", "defaults": "Defaults", "prepaid": "Prepaid", "lgds": "LGDs"}
_RATES = {"default_rate": "Default rate", "loss_rate": "Loss rate"}
_LGDS = {"mean_lgd": "Mean LGD", "share_zero": "At 0", "share_one": "At 1", "share_open": "Open"}
_MOST_MACRO_PANELS = 4
PANEL_HEIGHT = 1.5  # in inches


class DescribeResult(Printable):
    """The data by period, and how each input was read.

    Attributes
    ----------
    frame : DataFrame
        A row for each period: `at_risk`, `defaults` and `default_rate`. With LGDs, their number
        `lgds`, their mean as recorded `mean_lgd`, and `share_zero` and `share_one` of them at or
        beyond those ends. With workouts, `share_open` of those. Then each macro term as joined.
        Counts and means are weighted. Rate series have `default_rate`, `loss_rate` and `mean_lgd`.
    facts : dict
        How each input was read, in words.
    left_out : DataFrame
        By reason, the `rows` that were left out, and the `defaults` among them where that is known.
        Those are weighted, and the rows are not.
    notes : list of str
        What the checks found, with the warnings first.
    """

    def __init__(self, description: DataDescription, notes: Sequence[Note]) -> None:
        self._description = description
        terms = description.macro_terms
        self.frame = description.table.frame
        if terms is not None:
            clashes = {
                name: f"{name} (macro)" for name in terms if name in _COUNTS | _RATES | _LGDS
            }
            self.frame = self.frame.join(terms.rename(columns=clashes))
        self.facts = dict(description.facts)
        self.left_out = pd.DataFrame(
            [(part.count, part.defaults) for part in description.left_out],
            pd.Index([part.reason for part in description.left_out], name="reason"),
            ["rows", "defaults"],
        )
        self.notes = warnings_first(notes)

    def summary(self) -> Summary:
        """The tables, ready to print or export.

        Returns
        -------
        Summary
            The table by period, how it was read, what was left out, and the notes.
        """
        facts = self.facts if len(self.left_out) else self.facts | {"Left out": "nothing"}
        counts = {
            "Rows" if self._description.tape is None else "Loans": self.left_out["rows"],
            "Defaults": shown(self.left_out["defaults"], ",.0f"),
        }
        tables = [
            Table.of("", self._by_period()),
            Table.of_facts(facts),
            Table.of("Left out", pd.DataFrame(counts).rename_axis(None)),
        ]
        return Summary("The data, as read", tables, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each period's figures, in panels one above another.

        Parameters
        ----------
        ax : Axes, optional
            The space to divide into those panels. By default, a new figure.

        Returns
        -------
        Figure
            The figure that holds them.
        """
        names = panels_of(self)
        places = panels(ax, len(names), 1, PANEL_HEIGHT * len(names))
        for name, panel in zip(names, places, strict=True):
            self._draw(panel, name)
            label_periods(panel, self.frame.index)
            panel.tick_params(labelbottom=panel is places[-1])
            panel.set_xlim(-1, len(self.frame))
            title = plain_text((_COUNTS | _RATES | _LGDS).get(name, name))
            finish(panel, title, "", "", "y" if name in _RATES | _LGDS else "")
        return places[0].figure

    def _draw(self, panel: Any, name: str) -> None:
        places, values = np.arange(len(self.frame)), self.frame[name].to_numpy(float)
        if name in _COUNTS | _RATES:
            panel.bar(places, values, 0.85, color=COLOURS[4 if name == "at_risk" else 0])
        else:
            panel.plot(places, values, ".-", color=COLOURS[1 if name == "mean_lgd" else 2], ms=4)
        if name == "at_risk":
            panel.yaxis.set_major_formatter("{x:,.0f}")

    def _by_period(self) -> pd.DataFrame:
        """Return the frame with its headers in words, and its figures marked with their formats."""
        columns = {}
        for name, values in self.frame.items():
            if name in _COUNTS:
                columns[_COUNTS[name]] = shown(
                    values, ",.0f" if (values % 1 == 0).all() else ",.1f"
                )
            elif name in _RATES:
                columns[_RATES[name]] = percent(values)
            elif name in _LGDS:
                columns[_LGDS[name]] = percent(values, 1)
            else:
                columns[name] = shown(values, _four_digits(values))
        table = pd.DataFrame(columns).rename_axis("Period")
        if isinstance(table.index, pd.DatetimeIndex) and table.index.is_normalized:
            return table.set_axis(pd.Index(table.index.date, name="Period"))
        return table


class TapeDescription(DescribeResult, str):
    """A tape's description, for a panel's `attrs`.

    It is also its own text, because pandas copies and compares attrs, and writes them to Parquet.
    """

    def __new__(cls, description: DataDescription, notes: Sequence[Note]) -> Self:
        return str.__new__(cls, DescribeResult(description, notes).as_text())

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._description, self.notes

    def __deepcopy__(self, _: Any) -> Self:
        return self


def description_in(result: DescribeResult) -> DataDescription:
    return result._description


def panels_of(result: DescribeResult) -> list[str]:
    """Name the columns that the picture shows, each in a panel of its own."""
    frame = result.frame
    terms = [name for name in frame if name not in _COUNTS | _RATES | _LGDS]
    figures = [name for name in ("at_risk", "default_rate", "mean_lgd") if name in frame]
    return figures + terms[:_MOST_MACRO_PANELS]


def _four_digits(values: pd.Series) -> str:
    """Choose a format that shows four digits of the largest value."""
    size = values.abs().max()
    return f",.{int(np.clip(3 - np.floor(np.log10(size)), 0, 8)) if size > 0 else 0}f"
