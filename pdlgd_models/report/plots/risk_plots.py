"""Pictures of losses, and of models with given parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...display.canvas import COLOURS, axes, finish, label_periods, line_style, plain_text
from ...factor.model import FactorModel
from ...loan.projection.results import Projection, has_band
from ...risk.distribution import LossDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def loss_distribution(
    losses: LossDistribution | Mapping[str, LossDistribution],
    ax: "Axes | None" = None,
    *,
    q: float = 0.999,
) -> "Figure":
    """The chance of exceeding each loss, on a log scale that shows the tail, with VaR marked.

    Parameters
    ----------
    losses : LossDistribution or dict
        One distribution, or several by the name to show.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    q : float
        The level, such as 0.999.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    ax = axes(ax)
    named = losses if isinstance(losses, Mapping) else {"Loss": losses}
    horizons = " or ".join(dict.fromkeys(one.horizon for one in named.values()))
    for place, (label, distribution) in enumerate(named.items()):
        var = distribution.value_at_risk(q)
        tail = np.cumsum(distribution.weights[::-1])[::-1] / distribution.nsim
        shown = np.unique(
            np.searchsorted(-tail, -np.geomspace(1, (1 - q) / 5, 400)).clip(max=len(tail) - 1)
        )
        ax.plot(
            distribution.losses[shown],
            tail[shown],
            label=f"{plain_text(label)}: VaR {var:.2%}",
            **line_style(place),
        )
        ax.plot(var, 1 - q, "o", color=line_style(place)["color"])
    ax.axhline(1 - q, color="0.7", linewidth=0.8)
    ax.set_yscale("log")
    return finish(
        ax,
        f"Loss distribution and its {100 * q:g}% VaR",
        f"Loss over {horizons}, as a share of exposure",
        "Chance of a larger loss",
        "xy",
    )


def projection(losses: Projection, ax: "Axes | None" = None) -> "Figure":
    """Each scenario's discounted loss so far, with its band for estimation error if it has one.

    Parameters
    ----------
    losses : Projection
        From `project`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    ax = axes(ax)
    steps = losses.periods.index
    exposure = losses.by_loan["ead"].sum()
    marker = "." if len(steps) < 13 else ""
    bands = [losses.conf_int(steps=step) / exposure for step in steps if has_band(losses)]
    for place, (name, chance) in enumerate(losses.by_scenario["probability"].items()):
        so_far = losses.by_period["loss"].loc[name].cumsum().loc[1:] / exposure
        label = plain_text(name)
        if chance < 1:
            label += f" (weight {chance:.0%})"
        ax.plot(steps - 1, so_far, marker=marker, label=label, **line_style(place))
        if bands:
            limits = np.transpose([band.iloc[place][["lower", "upper"]] for band in bands])
            ax.fill_between(steps - 1, *limits, color=line_style(place)["color"], alpha=0.15, lw=0)
    label_periods(ax, pd.Index(losses.periods))
    ax.set_ylim(bottom=0)
    title = "Discounted expected loss"
    if bands:
        title += ", with 95% bands for estimation error"
    return finish(ax, title, "", "Loss so far, as a share of exposure", "y")


def potential_loss(model: FactorModel, ax: "Axes | None" = None) -> "Figure":
    """The distribution of potential loss over all accounts, and of LGD over those that default.

    Parameters
    ----------
    model : FactorModel
        The model to draw.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    ax = axes(ax)
    x = np.linspace(
        min(0, float(model.potential_loss.ppf(0.001))),
        max(1, float(model.account_lgd.ppf(0.999))),
        300,
    )
    distributions = {
        "Potential loss, all accounts": model.potential_loss,
        "LGD, defaulted accounts": model.account_lgd,
    }
    for place, (label, lgd) in enumerate(distributions.items()):
        ax.plot(x, lgd.cdf(x), label=f"{label}: mean {lgd.mean():.1%}", **line_style(place))
    return finish(
        ax, "Potential loss against LGD", "Loss rate", "Share of accounts at or below", "xy"
    )


def joint_density(model: FactorModel, ax: "Axes | None" = None) -> "Figure":
    """Regions that hold 50%, 90% and 99% of the periods' default rates and LGDs.

    Parameters
    ----------
    model : FactorModel
        The model to draw.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    x, y = (
        np.linspace(model.ppf(2e-5, which), model.ppf(1 - 2e-4, which), 70)
        for which in ("default_rate", "lgd")
    )
    density = model.joint_pdf(x, y[:, None])
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), [0.99, 0.9, 0.5])]
    ax = axes(ax)
    shades = ["#d6e4f2", "#8fb4d9", COLOURS[0]]
    ax.contourf(x, y, density, [*levels, 2 * ranked[0]], colors=shades)
    for shade, share in zip(shades[::-1], (50, 90, 99), strict=True):
        ax.fill([], [], color=shade, label=f"{share}% of periods")
    return finish(ax, "Joint density", "Default rate", "Portfolio LGD", "xy")


def sensitivity(
    table: pd.DataFrame, column: str | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw a table from `witzany` or from `RecoveryShockModel.sweep`.

    A table over one parameter gives a line for each column. One over two parameters gives a line
    of `column` for each value of the second.

    Parameters
    ----------
    table : DataFrame
        Indexed by the one or two parameters.
    column : str, optional
        The figure to draw.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    if column is None and "relative_to_basel" in table:
        column = "relative_to_basel"
    if table.index.nlevels == 2:
        column = column or table.columns[-1]
        lines = table[column].unstack()
    else:
        lines = table[[column]] if column else table.select_dtypes("number")
    ax = axes(ax)
    for place, (label, values) in enumerate(lines.items()):
        name = f"{lines.columns.name} = {label:.4g}" if lines.columns.name else label
        ax.plot(
            values.index,
            values,
            marker=".",
            label=plain_text(name) if lines.shape[1] > 1 else None,
            **line_style(place),
        )
    return finish(
        ax,
        "Sensitivity",
        lines.index.name or "",
        (column or table.attrs.get("quantity", "")).replace("_", " "),
    )
