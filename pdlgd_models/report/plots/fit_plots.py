"""Pictures of fits."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._errors import PDLGDError, check_choice, check_count, check_level
from ...aggregate.results import AggregateResults
from ...data.periods.calendar import horizon
from ...display.canvas import COLOURS, axes, finish, label_periods, line_style, plain_text
from ...factor.model import FactorModel
from ...inference.results import Results, fit_of, require_data
from ...loan.core.fitted_model import LinearPredictors
from ...loan.results import LoanResults, loan_fit_of, require_lgd
from ...loan.validation.diagnostics import fitted_index
from ...numerics import Array
from ...numerics.grouped import blocks
from ..text.words import PARAMETERS
from .segment_plots import segment_factors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_LABELS = 7


def default_rate_against_lgd(
    results: LoanResults | AggregateResults, ax: "Axes | None" = None
) -> "Figure":
    """Each period's default rate and mean LGD, with the curve that the default factor traces.

    The periods that lost most are labelled.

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
    ax = axes(ax)
    if isinstance(results, AggregateResults):
        x, y = results.rates["default_rate"], results.rates["lgd"]
        sizes = np.full(len(x), 16.0)
        curve_x = curve_y = np.empty(0)
        if results.converged:
            curve_x, curve_y = _series_curve(results.factor_model)
    else:
        require_lgd(results, "This picture")
        table = results.diagnostics().by_period().dropna()
        x, y = table["observed_dr"], _mean_lgds(table)
        sizes = 12 + 110 * (table["lgds"] / table["lgds"].max()).to_numpy()
        curve_x, curve_y = _factor_curve(results)
    shown = curve_x <= 1.15 * x.max()
    ax.scatter(x, y, s=sizes, color=COLOURS[0], alpha=0.6, linewidths=0, label="Periods")
    _name_worst(ax, x, y)
    ax.plot(
        curve_x[shown],
        curve_y[shown],
        color=COLOURS[1],
        label="Fit, as only the default factor moves" if shown.any() else None,
    )
    return finish(
        ax,
        "Default rate against LGD",
        f"Default rate over {horizon(results.periods_per_year)}",
        "The period's mean LGD",
        "xy",
    )


def _name_worst(ax: "Axes", rate: pd.Series, lgd: pd.Series) -> None:
    """Label the worst period of each crisis, and its other bad ones where there is room."""
    loss = (rate * lgd).fillna(0).to_numpy()
    spots = np.column_stack([(v - v.min()) / (v.max() - v.min() or 1) for v in (rate, lgd)])
    named: list[int] = []
    bad = loss >= np.median(loss)
    extremes = [loss.argmax(), rate.argmax(), np.where(bad, lgd.fillna(-1), -1).argmax()]
    for place in dict.fromkeys([*extremes, *np.argsort(-loss)]):
        apart = (np.abs(spots[named] - spots[place]) > [0.1, 0.14]).any(axis=1).all()
        # Of many short periods, neighbours would only repeat the year.
        alone = all(abs(place - other) > len(loss) // 40 for other in named)
        worst = loss[place] >= np.quantile(loss, 0.75) or place in extremes
        if worst and apart and alone and len(named) < _MOST_LABELS and lgd.notna().iloc[place]:
            named.append(int(place))
            spot = rate.iloc[place], lgd.iloc[place]
            label = plain_text(rate.index[place])
            line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.6}
            ax.annotate(
                label, spot, (5, 11), textcoords="offset points", size="small", arrowprops=line
            )
    ax.margins(0.07, 0.1)


def _mean_lgds(by_period: pd.DataFrame) -> pd.Series:
    """Return each period's mean LGD, with any open workouts at their expected loss.

    Without those, the last periods would look better than they are.
    """
    return by_period["corrected_lgd" if "corrected_lgd" in by_period else "observed_lgd"]


def _series_curve(model: FactorModel) -> tuple[Array, Array]:
    """Return the model's default rates and mean LGDs over a range of the default factor."""
    levels = np.linspace(0.002, 0.998, 60)
    return model.default_rate(ndtri(levels)), np.array([model.downturn_lgd(q) for q in levels])


def _factor_curve(results: LoanResults) -> tuple[Array, Array]:
    """Return the whole sample's default rates and mean LGDs over a range of F."""
    fit = loan_fit_of(results)
    panel, fitted_model = fit.sample.panel, fit.fitted_model.typical_segment
    factors = np.linspace(-3, 3, 41)
    threshold = fitted_model.threshold(panel.pd.exog)
    location = np.nanquantile(
        fitted_model.location(panel.lgd.covariates), (np.arange(50) + 0.5) / 50
    )
    rates = [
        np.average(fitted_model.default_probability(threshold, f), weights=panel.pd.trials)
        for f in factors
    ]
    lgds = [
        fitted_model.mean_lgd(LinearPredictors(np.zeros(50), location), f).mean() for f in factors
    ]
    return np.array(rates), np.array(lgds)


def lgd_histogram(
    fits: LoanResults | Mapping[str, LoanResults], ax: "Axes | None" = None, *, bins: int = 20
) -> "Figure":
    """The observed LGDs, and the shares that each fit expects of those same defaults.

    LGDs of exactly 0 and 1 have bars of their own. A fit uses each default's covariates, and its
    period's estimated factor.

    Parameters
    ----------
    fits : results or dict
        One loan-level fit with its data, or several on the same LGDs by the name to show.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    bins : int
        How many bins between 0 and 1.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    named = fits if isinstance(fits, Mapping) else {"Fit": fits}
    if not named or not all(isinstance(fit, LoanResults) for fit in named.values()):
        raise PDLGDError("lgd_histogram takes a loan-level fit, or a dict of them.")
    for results in named.values():
        require_lgd(results, "This picture")
        require_data(results, "This picture")
    first, *others = map(loan_fit_of, named.values())
    if any(other.info.digest != first.info.digest for other in others):
        raise PDLGDError(
            "The fits are not on the same LGDs, treated the same way. Draw them apart."
        )
    losses = first.sample.panel.lgd
    width = 1 / check_count("bins", bins, 2)
    edges = np.arange(1, bins) / bins
    kind = np.searchsorted(edges, losses.lgd) + (losses.lgd > 0) + (losses.lgd == 1)
    observed = np.bincount(kind, losses.weights, len(edges) + 3) / losses.weights.sum()
    x = np.array([-width, *(np.append(edges, 1) - width / 2), 1 + width])
    ax = axes(ax)
    shades = np.where((x < 0) | (x > 1), "0.7", "0.85").tolist()
    ax.bar(x, observed, 0.92 * width, color=shades)
    ax.fill([], [], color="0.85", label="Observed")
    for place, (label, results) in enumerate(named.items()):
        fit = loan_fit_of(results)
        style = line_style(place) | {"marker": "osD^"[place % 4]}
        eta = fitted_index(fit)
        weights = fit.sample.panel.lgd.weights
        expected = np.zeros(len(x))
        for rows in blocks(len(eta), 2**14):
            family = fit.fitted_model.family.at_time(fit.sample.panel.lgd.log_time[rows])
            expected += weights[rows] @ family.bin_chances(edges, eta[rows])
        # The gaps part the two ends from the curve between them.
        line = (np.insert(v, [1, -1], np.nan) for v in (x, expected / weights.sum()))
        ax.plot(*line, markersize=3.5, linewidth=1.2, label=plain_text(label), **style)
    ax.set_xticks(
        [x[0], 0.25, 0.5, 0.75, x[-1]], ["exactly 0", "25%", "50%", "75%", "exactly 100%"]
    )
    return finish(ax, "Observed and fitted LGDs", "LGD", "Share of LGDs", "y")


def history(results: LoanResults | AggregateResults, ax: "Axes | None" = None) -> "Figure":
    """Each period's loss, with the long-run mean and VaR that `history_check` holds it against.

    Parameters
    ----------
    results : results
        A fit. With no LGD side, the loss is the default rate.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    frame = results.history_check().frame
    ax = axes(ax)
    time = np.arange(len(frame))
    ax.bar(time, frame["observed_loss"], color="0.7", label="Observed")
    lines = {"expected_loss": "Expected", "var_99": "99% VaR", "var_99.9": "99.9% VaR"}
    for place, (name, label) in enumerate(lines.items()):
        if frame[name].notna().any():
            ax.plot(time, frame[name], label=label, **line_style(place))
    label_periods(ax, frame.index)
    figure = finish(ax, "Losses against the fit", "", f"Loss over {frame.attrs['horizon']}", "y")
    ax.margins(y=0.15)
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="upper center")
    return figure


def factors(results: Results, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Figure":
    """The two factors over time, with their bands.

    With segments there is a panel for each factor, which shows the common one and each segment's.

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
    ax = axes(ax)
    frame = results.factors
    z = ndtri(1 - check_level(alpha, "alpha") / 2)
    if isinstance(results, LoanResults) and results.segments is not None:
        return segment_factors(ax, frame, list(results.segments.index), z, alpha)
    time = np.arange(len(frame))
    labels = {"F": "Default factor F", "G": "LGD factor G"}
    for place, name in enumerate(frame.columns.intersection(list(labels))):
        mean = frame[name]
        reach = z * frame[f"{name}_sd"]
        ax.plot(time, mean, label=labels[name], **line_style(place))
        ax.fill_between(
            time, mean - reach, mean + reach, color=COLOURS[place], alpha=0.15, linewidth=0
        )
    ax.axhline(0, color="0.7", linewidth=0.8)
    label_periods(ax, frame.index)
    title = "Factors"
    if (frame.filter(like="_sd") > 0).any(axis=None):
        title += f", with {1 - alpha:.0%} bands"
    return finish(ax, title, "", "Standard deviations; high is bad")


def coefficients(
    fits: Results | Mapping[str, Results],
    ax: "Axes | None" = None,
    *,
    names: Sequence[str] | Mapping[str, str] | None = None,
) -> "Figure":
    """Estimates of several fits with their 95% Wald intervals.

    A row too small or too large to read is multiplied by a power of ten, which its label gives.

    Parameters
    ----------
    fits : results or dict
        One fit, or several by the name to show.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    names : list or dict, optional
        The parameters wanted, or a label for each of them. By default, all.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    fits = fits if isinstance(fits, Mapping) else {"Fit": fits}
    wanted = names or [name for fit in fits.values() for name in fit.params.index]
    labels = wanted if isinstance(wanted, Mapping) else {name: name for name in wanted}
    rows = [
        fit.conf_int().set_axis(["lower", "upper"], axis=1).assign(value=fit.params).reindex(labels)
        for fit in fits.values()
    ]
    reach = pd.concat(rows, axis=1).abs().replace([0, np.inf], np.nan).max(axis=1).fillna(1)
    scales = (10 ** -np.floor(np.log10(reach / 0.3))).mask(reach.between(0.15, 5), 1)
    ax = axes(ax, 1.5 + 0.27 * len(labels))
    for place, (label, own) in enumerate(zip(fits, rows, strict=True)):
        height = np.arange(len(labels)) + 0.6 * ((place + 0.5) / len(fits) - 0.5)
        limits = own.mul(scales, axis=0)
        colour = line_style(place)["color"]
        ax.hlines(height, limits["lower"], limits["upper"], color=colour)
        ax.plot(
            limits["value"],
            height,
            "osD^"[place % 4],
            color=colour,
            markersize=4,
            label=plain_text(label),
        )
    ax.axvline(0, color="0.7", linewidth=0.8)
    ticks = [
        labels[name] if by == 1 else f"{labels[name]} (x {by:,.10g})" for name, by in scales.items()
    ]
    ax.set_yticks(range(len(ticks)), map(plain_text, ticks), fontsize="small")
    ax.set_ylim(len(ticks) - 0.5, -0.5)
    return finish(ax, "Estimates, with 95% intervals", "", "")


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
    from scipy.interpolate import PchipInterpolator

    name = name or (
        fit_of(results).dependence if "G" in results.factors else _first_loading(results)
    )
    low, high = results.conf_int(alpha, "profile", names=[name]).loc[name]
    if np.isnan(low + high):
        raise PDLGDError(f"{name} has no profile likelihood in this fit.")
    ends = np.clip(
        [low - 0.3 * (high - low), high + 0.3 * (high - low)],
        *fit_of(results).parameter_info(name).reachable,
    )
    # The limits are among the points, so that the curve meets them at the interval's own heights.
    marked = np.clip([low, results.params[name], high], *ends)
    even = np.linspace(ends[0], ends[1], 10)
    apart = np.abs(even[:, None] - marked).min(axis=1) > np.ptp(ends) / 50
    places = np.union1d(marked, even[apart | np.isin(even, ends)])
    heights = (results.profile(name, places) - results.llf).dropna()
    if len(heights) > 2 and ends[0] < ends[1]:  # each point is a refit, so there are few
        fine = np.union1d(np.linspace(heights.index[0], heights.index[-1], 100), heights.index)
        heights = pd.Series(PchipInterpolator(heights.index, heights)(fine), fine)
    ax = axes(ax)
    ax.plot(heights.index, heights, color=COLOURS[0])
    ax.axvspan(
        low,
        high,
        color=COLOURS[0],
        alpha=0.12,
        linewidth=0,
        label=f"{1 - alpha:.0%} interval: {low:.2f} to {high:.2f}",
    )
    ax.plot(results.params[name], 0, "o", color=COLOURS[1], label="Estimate")
    ax.set_ylim(max(np.nanmin(heights), -8) - 0.2, 0.4)
    label = f"{PARAMETERS[name]} ({name})" if name in PARAMETERS else name
    return finish(ax, "Profile likelihood", label, "Log-likelihood less its maximum")


def _first_loading(results: Results) -> str:
    return next(name for name in results.params.index if name == "w" or name.startswith("w["))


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
    ahead, past = table[which], rates[which]
    ax = axes(ax)
    time = len(past) + np.arange(steps)
    ax.plot(np.arange(len(past)), past, label="Observed", **line_style(0))
    ax.plot(time, ahead["median"], label="Median forecast", **line_style(1))
    ax.fill_between(
        time,
        ahead["lower"],
        ahead["upper"],
        color=COLOURS[1],
        alpha=0.2,
        linewidth=0,
        label=f"{1 - alpha:.0%} band",
    )
    label_periods(ax, past.index.append(ahead.index))
    return finish(
        ax, "Forecast", "", {"lgd": "LGD"}.get(which, which.replace("_", " ").capitalize()), "y"
    )


def _observed_rates(results: LoanResults) -> pd.DataFrame:
    table = results.diagnostics().by_period()
    rates = pd.DataFrame({"default_rate": table["observed_dr"]})
    if "observed_lgd" in table:
        rates["lgd"] = _mean_lgds(table)
        rates["loss_rate"] = rates["default_rate"] * rates["lgd"].where(
            rates["default_rate"] > 0, 0
        )
    return rates
