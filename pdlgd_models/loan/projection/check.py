"""Projected beside realised figures, to print, plot or export."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._notes import Note
from ...display.canvas import COLOURS, finish, label_periods, panels
from ...display.cells import Shown, shown
from ...display.tables import Printable, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL_HEIGHT = 2.3  # in inches
_TITLES = {"defaults": "Defaults", "prepayments": "Prepayments", "loss": "Losses"}


class ProjectionCheck(Printable):
    """A projection's defaults, prepayments and losses, beside those that happened.

    Attributes
    ----------
    frame : DataFrame
        A row for each projected period that the data cover. Under each of `defaults`,
        `prepayments` and `loss` are the columns `projected`, the band's `lower` and `upper`, and
        `realised`. The first two count loans, and the loss is an undiscounted amount.
    total : DataFrame
        The same over all those periods together, with a row for each of the three.
    verdict : list of str
        Whether each total fell inside its band.
    notes : list of str
        How the data were read and what the band covers, with the warnings first.
    """

    def __init__(
        self, frame: pd.DataFrame, total: pd.Series, alpha: float, notes: list[Note]
    ) -> None:
        self.frame, self._level = frame, f"{100 * (1 - alpha):g}%"
        self.total = pd.DataFrame({name: total[name] for name in _TITLES}).T
        is_empty = self.total[["projected", "realised"]].fillna(0).eq(0).all(axis=1)
        self._shown = [name for name in _TITLES if name != "prepayments" or not is_empty[name]]
        self.verdict = [
            self._sentence(name) for name in self._shown if not np.isnan(total[name, "realised"])
        ]
        self.notes: list[str] = [*notes]

    def summary(self) -> Summary:
        """A table for each figure, with the verdict and the notes.

        Returns
        -------
        Summary
            To print, display or export.
        """
        tables = []
        for name in self._shown:
            table = pd.concat([self.frame[name], self.total.loc[[name]].set_axis(["All"])])
            sides = [table["realised"] > table["upper"], table["realised"] < table["lower"]]
            columns = {
                str(column).capitalize(): shown(values, self._form(name, column))
                for column, values in table.items()
            }
            printed = pd.DataFrame(columns).assign(Outside=np.select(sides, ["above", "below"], ""))
            tables.append(Table.of(_TITLES[name], printed))
        title = f"Projected against realised, with {self._level} bands"
        return Summary(title, tables, [*self.verdict, *self.notes])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each figure's projection and band by period, with what happened.

        Parameters
        ----------
        ax : Axes, optional
            The space to divide into those panels. By default, a new figure.

        Returns
        -------
        Figure
            The figure that holds them.
        """
        places = panels(ax, len(self._shown), 1, PANEL_HEIGHT * len(self._shown))
        periods, names = (
            np.arange(len(self.frame)),
            [f"{self._level} band", "Projected", "Realised"],
        )
        for name, panel in zip(self._shown, places, strict=True):
            table = self.frame[name]
            band, projected, realised = names if panel is places[0] else [None] * 3
            heights = table["upper"] - table["lower"]
            panel.bar(periods, heights, 1, table["lower"], color=COLOURS[0], alpha=0.15, label=band)
            panel.plot(periods, table["projected"], ".-", color=COLOURS[0], ms=3, label=projected)
            panel.plot(periods, table["realised"], "o", color=COLOURS[1], ms=4, label=realised)
            panel.set_ylim(bottom=0)
            panel.yaxis.set_major_formatter("{x:,.10g}")
            label_periods(panel, self.frame.index)
            finish(panel, _TITLES[name], "", "Amount" if name == "loss" else "Loans")
        # Inside a panel, the legend's dot could pass for a period's.
        places[0].legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small"
        )
        return places[0].figure

    def _form(self, name: str, column: object) -> str:
        if name != "loss":
            return ",.1f" if column == "projected" else ",.0f"
        size = self.total.at["loss", "projected"]
        return ",.0f" if size >= 1e4 else ",.2f" if size >= 10 else ".4f"

    def _sentence(self, name: str) -> str:
        total = self.total.loc[name]
        realised, projected, lower, upper = (
            Shown(total[column], self._form(name, column))
            for column in ("realised", "projected", "lower", "upper")
        )
        where = "above" if realised > upper else "below" if realised < lower else "inside"
        return (
            f"{_TITLES[name]} came to {realised!s} against {projected!s} projected, which is "
            f"{where} the band of {lower!s} to {upper!s}."
        )


def height_of(check: ProjectionCheck) -> float:
    """Return the height of its picture, in inches."""
    return PANEL_HEIGHT * len(check._shown)
