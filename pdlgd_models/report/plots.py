"""Pictures. Each takes an optional matplotlib `ax` and returns the figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._errors import PDLGDError, check_choice, check_level
from ..aggregate.results import AggregateResults
from ..data.calendar import horizon
from ..factor.model import FactorModel
from ..inference.results import Results, fit_of
from ..loan.process import Scores
from ..loan.results import LoanResults, loan_fit_of, require_lgd
from ..numerics import Array
from ..risk.distribution import LossDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#0b5394", "#d55e00", "#009e73", "#7b4f9d", "#666666", "#cc79a7")
_STYLES = ("-", "--", "-.", ":")


def _axes(ax: "Axes | None", height: float = 4.2) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _style(place: int) -> dict[str, str]:
    """Lines differ in dash as well as colour, for print."""
    return {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _STYLES[place % len(_STYLES)]}


def _text(label: Any) -> str:
    """A user's label, kept out of matplotlib's math mode and in its legends."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def _finish(ax: Any, title: str, x: str, y: str, percent: str = "") -> "Figure":
    from matplotlib.ticker import FuncFormatter

    ax.set(xlabel=_text(x), ylabel=_text(y))
    ax.set_title(title, loc="left")
    for axis in percent:
        getattr(ax, f"{axis}axis").set_major_formatter(
            FuncFormatter(lambda value, _: f"{100 * value:.6g}%")
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax.figure


def _label_periods(ax: Any, periods: pd.Index) -> None:
    places = np.arange(0, len(periods), int(np.ceil(len(periods) / 6)))
    ax.set_xticks(places, [_text(label) for label in periods.astype(str)[places]])


def default_rate_against_lgd(
    results: LoanResults | AggregateResults, ax: "Axes | None" = None
) -> "Figure":
    """Each period's default rate and mean LGD, with the curve that the default factor traces.

    Parameters
    ----------
    results : results
        A fit with an LGD side, and with its data.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    ax = _axes(ax)
    if isinstance(results, AggregateResults):
        rates, model = results.rates, results.factor_model
        x, y, sizes = rates["default_rate"], rates["lgd"], np.full(len(rates), 16.0)
        levels = np.linspace(0.002, 0.998, 60)
        curve = model.default_rate(ndtri(levels)), np.array([model.downturn_lgd(q) for q in levels])
    else:
        require_lgd(results, "This picture")
        table = results.diagnostics().by_period().dropna()
        x, y = table["observed_dr"], table["observed_lgd"]
        sizes = 12 + 110 * (table["lgds"] / table["lgds"].max()).to_numpy()
        curve = _factor_curve(results)
    shown = curve[0] <= 1.15 * x.max()
    ax.scatter(x, y, s=sizes, color=_COLOURS[0], alpha=0.6, linewidths=0, label="Periods")
    ax.plot(
        curve[0][shown],
        curve[1][shown],
        color=_COLOURS[1],
        label="Fit, as only the default factor moves",
    )
    return _finish(
        ax,
        "Default rate against LGD",
        f"Default rate over {horizon(results.periods_per_year)}",
        "Mean LGD",
        "xy",
    )


def _factor_curve(results: LoanResults) -> tuple[Array, Array]:
    """The whole sample's default rate and mean LGD at values of F."""
    fit = loan_fit_of(results)
    panel, process, factors = fit.sample.panel, fit.process, np.linspace(-3, 3, 41)
    threshold = process.threshold(panel.pd.exog)
    location = np.nanquantile(process.location(panel.lgd.exog), (np.arange(50) + 0.5) / 50)
    rates = [
        np.average(process.default_probability(threshold, f), weights=panel.pd.trials)
        for f in factors
    ]
    lgds = [process.mean_lgd(Scores(np.zeros(50), location), f).mean() for f in factors]
    return np.array(rates), np.array(lgds)


def factors(results: Results, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Figure":
    """The two factors over time, with their bands.

    Parameters
    ----------
    results : results
        A fit.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    alpha : float
        One less the confidence level.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    ax, frame, z = _axes(ax), results.factors, ndtri(1 - check_level(alpha, "alpha") / 2)
    time = np.arange(len(frame))
    labels = {"F": "Default factor F", "G": "LGD factor G"}
    for place, name in enumerate(frame.columns.intersection(list(labels))):
        mean, reach = frame[name], z * frame[f"{name}_sd"]
        ax.plot(time, mean, label=labels[name], **_style(place))
        ax.fill_between(
            time, mean - reach, mean + reach, color=_COLOURS[place], alpha=0.15, linewidth=0
        )
    ax.axhline(0, color="0.7", linewidth=0.8)
    _label_periods(ax, frame.index)
    return _finish(
        ax, f"Factors, with {1 - alpha:.0%} bands", "", "Standard deviations; high is bad"
    )


def coefficients(
    fits: Mapping[str, Results], ax: "Axes | None" = None, *, names: Sequence[str] | None = None
) -> "Figure":
    """Estimates of several fits with their 95% Wald intervals.

    Parameters
    ----------
    fits : dict
        Results, by the name to show.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    names : list of str, optional
        The parameters wanted. By default, all.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    names = list(names or dict.fromkeys(name for fit in fits.values() for name in fit.params.index))
    ax = _axes(ax, 1.5 + 0.27 * len(names))
    for place, (label, fit) in enumerate(fits.items()):
        height = np.arange(len(names)) + 0.6 * ((place + 0.5) / len(fits) - 0.5)
        limits, colour = fit.conf_int().reindex(names), _style(place)["color"]
        ax.hlines(height, limits[0], limits[1], color=colour)
        ax.plot(
            fit.params.reindex(names),
            height,
            "osD^"[place % 4],
            color=colour,
            markersize=4,
            label=_text(label),
        )
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.set_yticks(range(len(names)), [_text(name) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    return _finish(ax, "Estimates, with 95% intervals", "", "")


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
    ax = _axes(ax)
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
            label=f"{_text(label)}: VaR {var:.2%}",
            **_style(place),
        )
        ax.plot(var, 1 - q, "o", color=_style(place)["color"])
    ax.axhline(1 - q, color="0.7", linewidth=0.8)
    ax.set_yscale("log")
    return _finish(
        ax,
        f"Loss distribution and its {100 * q:g}% VaR",
        f"Loss over {horizons}, as a share of exposure",
        "Chance of a larger loss",
        "xy",
    )


def profile(
    results: Results, name: str | None = None, ax: "Axes | None" = None, *, alpha: float = 0.05
) -> "Figure":
    """The profile likelihood of a parameter, by default the factors' correlation.

    Parameters
    ----------
    results : results
        A maximum-likelihood fit, with its data.
    name : str, optional
        The parameter.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    alpha : float
        One less the confidence level.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    name = name or (fit_of(results).dependence if "G" in results.factors else "w")
    low, high = results.conf_int(alpha, "profile", names=[name]).iloc[0]
    if np.isnan(low + high):
        raise PDLGDError(f"{name} has no profile likelihood in this fit.")
    ends = np.clip(
        [low - 0.3 * (high - low), high + 0.3 * (high - low)],
        *fit_of(results).traits(name).reachable,
    )
    heights = results.profile(name, np.linspace(ends[0], ends[1], 31)) - results.llf
    ax = _axes(ax)
    ax.plot(heights.index, heights, color=_COLOURS[0])
    ax.axvspan(
        low,
        high,
        color=_COLOURS[0],
        alpha=0.12,
        linewidth=0,
        label=f"{1 - alpha:.0%} interval: {low:.2f} to {high:.2f}",
    )
    ax.plot(results.params[name], 0, "o", color=_COLOURS[1], label="Estimate")
    ax.set_ylim(max(np.nanmin(heights), -8) - 0.2, 0.4)
    return _finish(ax, "Profile likelihood", name, "Log-likelihood less its maximum")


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
    ax = _axes(ax)
    x = np.linspace(
        min(0, float(model.potential_loss.ppf(0.001))),
        max(1, float(model.account_lgd.ppf(0.999))),
        300,
    )
    laws = {
        "Potential loss, all accounts": model.potential_loss,
        "LGD, defaulted accounts": model.account_lgd,
    }
    for place, (label, law) in enumerate(laws.items()):
        ax.plot(x, law.cdf(x), label=f"{label}: mean {law.mean():.1%}", **_style(place))
    return _finish(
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
    ax = _axes(ax)
    shades = ["#d6e4f2", "#8fb4d9", _COLOURS[0]]
    ax.contourf(x, y, density, [*levels, 2 * ranked[0]], colors=shades)
    for shade, share in zip(shades[::-1], (50, 90, 99), strict=True):
        ax.fill([], [], color=shade, label=f"{share}% of periods")
    return _finish(ax, "Joint density", "Default rate", "Portfolio LGD", "xy")


def forecast(
    results: LoanResults | AggregateResults,
    steps: int = 12,
    ax: "Axes | None" = None,
    *,
    which: str = "loss_rate",
    alpha: float = 0.05,
) -> "Figure":
    """The history of "default_rate", "lgd" or "loss_rate", and its forecast with a band.

    Parameters
    ----------
    results : results
        A fit with autoregressive factors, and with its data.
    steps : int
        How many periods ahead.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    which : {"loss_rate", "default_rate", "lgd"}
        The portfolio's quantity. With no LGD side, the loss rate is the default rate.
    alpha : float
        One less the band's probability.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    table = results.forecast(steps, alpha)
    rates = results.rates if isinstance(results, AggregateResults) else _observed_rates(results)
    which = "default_rate" if which == "loss_rate" and which not in rates else which
    check_choice("which", which, list(rates))
    ahead, history = table[which], rates[which]
    ax, time = _axes(ax), len(history) + np.arange(steps)
    ax.plot(np.arange(len(history)), history, label="Observed", **_style(0))
    ax.plot(time, ahead["median"], label="Median forecast", **_style(1))
    ax.fill_between(
        time,
        ahead["lower"],
        ahead["upper"],
        color=_COLOURS[1],
        alpha=0.2,
        linewidth=0,
        label=f"{1 - alpha:.0%} band",
    )
    _label_periods(ax, history.index.append(ahead.index))
    return _finish(
        ax, "Forecast", "", {"lgd": "LGD"}.get(which, which.replace("_", " ").capitalize()), "y"
    )


def _observed_rates(results: LoanResults) -> pd.DataFrame:
    table = results.diagnostics().by_period()
    rates = pd.DataFrame({"default_rate": table["observed_dr"]})
    if "observed_lgd" in table:
        rates["lgd"] = table["observed_lgd"]
        rates["loss_rate"] = rates["default_rate"] * rates["lgd"].where(
            rates["default_rate"] > 0, 0
        )
    return rates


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
    ax = _axes(ax)
    for place, (label, values) in enumerate(lines.items()):
        name = f"{lines.columns.name} = {label:.4g}" if lines.columns.name else label
        ax.plot(
            values.index,
            values,
            marker=".",
            label=_text(name) if lines.shape[1] > 1 else None,
            **_style(place),
        )
    return _finish(
        ax,
        "Sensitivity",
        lines.index.name or "",
        (column or table.attrs.get("quantity", "")).replace("_", " "),
    )
