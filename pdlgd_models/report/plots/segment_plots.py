"""The picture of the common factors, and of each segment's."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...display.canvas import axes, label_periods, line_style, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 12  # segments whose lines can be told apart
_TITLES = {"F": "Default factors", "G": "LGD factors"}


def segment_factors(
    whole: Any, frame: pd.DataFrame, labels: list[str], z: float, alpha: float
) -> "Figure":
    """Replace the axes `whole` by a panel for each side of a fit's `factors`.

    The common factor has a band of `z` sds on each side, whose level is 1 - `alpha`.
    """
    sides = [name for name in _TITLES if name in frame]
    figure, cells = whole.figure, whole.get_subplotspec().subgridspec(len(sides), 1)
    whole.remove()
    time = np.arange(len(frame))
    for name, cell in zip(sides, cells, strict=True):
        ax = axes(figure.add_subplot(cell))
        mean, reach = frame[name], z * frame[f"{name}_sd"]
        ax.fill_between(time, mean - reach, mean + reach, color="0.85", linewidth=0)
        ax.plot(time, mean, color="black", linewidth=2, label=f"Common, {1 - alpha:.0%} band")
        for place, label in enumerate(labels):
            style = line_style(place) | {"label": plain_text(label)}
            if len(labels) > _MOST_NAMED:
                style = {"color": "0.5", "label": "" if place else "Segments"}
            ax.plot(time, frame[f"{name}[{label}]"], linewidth=0.9, **style)
        ax.axhline(0, color="0.7", linewidth=0.8)
        label_periods(ax, frame.index)
        ax.set_title(
            f"{_TITLES[name]}, in standard deviations; high is bad", loc="left", fontsize="medium"
        )
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small"
    )
    return figure
