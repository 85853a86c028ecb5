"""An evaluation's picture: the ROC curve, and calibration by period and by group."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...display.canvas import COLOURS, finish, label_periods, panels, plain_text
from ...scoring.discrimination import Ranking
from .calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HEIGHT = 7.0  # in inches
_COLUMNS = {"PD": ("pd", "default_rate"), "LGD": ("lgd", "realised_lgd")}
_MOST_LABELS = 12


def draw_evaluation(
    ranking: Ranking, calibrations: dict[str, Calibration], alpha: float, ax: "Axes | None"
) -> "Figure":
    """Draw four panels. Without LGDs, the last is left out."""
    places = panels(ax, 2, 2, HEIGHT)
    band = f"{100 * (1 - alpha):g}% range"
    _roc(places[0], ranking)
    by_period = calibrations["PD"].by_period
    _calibration(places[1], by_period, "PD", band)
    label_periods(places[1], by_period.index)
    figure = finish(places[1], "PD by period", "", "Default rate", "y")
    for place, (side, calibration) in zip(places[2:], calibrations.items(), strict=False):
        table = calibration.by_group
        _calibration(place, table, side, None)
        labelled = np.arange(0, len(table), -(-len(table) // _MOST_LABELS))
        labels = [plain_text(label) for label in table.index[labelled]]
        place.set_xticks(labelled, labels, rotation=40, ha="right", fontsize="small")
        grouped = "band" if table.index.name == side else plain_text(table.index.name)
        finish(place, f"{side} by {grouped}", "", "Default rate" if side == "PD" else "LGD", "y")
    if "LGD" not in calibrations:
        places[3].remove()
    return figure


def _roc(ax: Any, ranking: Ranking) -> None:
    ax.plot([0, 1], [0, 1], ":", color=COLOURS[4])
    if not np.isnan(value := ranking.auc.value):
        ax.plot(*ranking.roc, color=COLOURS[0], label=f"AUC {value:.3f}")
    finish(ax, "ROC curve", "Survivors above the cut-off", "Defaults above it", "xy")


def _calibration(ax: Any, table: pd.DataFrame, side: str, band: str | None) -> None:
    """Draw each row's range, prediction and outcome. With the `band`'s name, add a legend."""
    places, (predicted, realised) = np.arange(len(table)), _COLUMNS[side]
    labels = [band, "Predicted", "Realised"] if band else [None] * 3
    heights = table["upper"] - table["lower"]
    ax.bar(places, heights, 0.7, table["lower"], color=COLOURS[0], alpha=0.2, label=labels[0])
    ax.plot(places, table[predicted], "_", ms=10, mew=2, color=COLOURS[0], label=labels[1])
    ax.plot(places, table[realised], "o", ms=4, color=COLOURS[1], label=labels[2], clip_on=False)
    if band:
        ax.margins(y=0.4)  # room for the legend, whose dot could otherwise pass for a period's
    ax.set_xlim(-0.7, len(table) - 0.3)
    ax.set_ylim(bottom=min(0, table[realised].min()))
