"""The look that all pictures share."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#0b5394", "#d55e00", "#009e73", "#7b4f9d", "#666666", "#cc79a7")
_STYLES = ("-", "--", "-.", ":")


def axes(ax: "Axes | None", height: float = 4.2) -> Any:
    """Return the axes given, or those of a new figure, without their top and right lines."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: "Axes | None", rows: int, columns: int, height: float) -> list[Any]:
    """Divide the space of the axes given, or of a new figure, into a grid of axes, row by row."""
    whole = axes(ax, height)
    figure, grid = whole.figure, whole.get_subplotspec().subgridspec(rows, columns)
    whole.remove()
    return [axes(figure.add_subplot(place)) for place in grid]


def line_style(place: int) -> dict[str, str]:
    """Return the style of the line at `place`. For print, lines differ in dash too."""
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": _STYLES[place % len(_STYLES)]}


def plain_text(label: Any) -> str:
    """Escape a user's label, so that matplotlib neither reads it as mathematics nor hides it."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def finish(ax: Any, title: str, x: str, y: str, percent: str = "") -> "Figure":
    """Add the title, labels and legend. `percent` names the axes, 'x' or 'y', that hold shares."""
    from matplotlib.ticker import FuncFormatter

    ax.set(xlabel=plain_text(x), ylabel=plain_text(y))
    ax.set_title(title, loc="left")
    for axis in percent:
        getattr(ax, f"{axis}axis").set_major_formatter(
            FuncFormatter(lambda value, _: f"{100 * value:.6g}%")
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax.figure


def label_periods(ax: Any, periods: pd.Index) -> None:
    """Label about six of the periods, which are drawn at 0, 1, 2 and so on."""
    places = np.arange(0, len(periods), int(np.ceil(len(periods) / 6)))
    ax.set_xticks(places, [plain_text(label) for label in periods.astype(str)[places]])
