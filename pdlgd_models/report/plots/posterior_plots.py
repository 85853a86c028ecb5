"""The picture of a posterior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import PDLGDError, check_choice
from ...display.canvas import COLOURS, axes, plain_text
from ...inference.posterior.priors import QUANTILES
from ...inference.posterior.results import Posterior, posterior_sample
from ...numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ACROSS, _MOST, _BINS = 3, 9, 30


def posterior(
    posterior: Posterior, ax: "Axes | None" = None, *, names: Sequence[str] | None = None
) -> "Figure":
    """Each parameter's posterior, with its prior and its estimate.

    Parameters
    ----------
    posterior : Posterior
        From a fit's `posterior`.
    ax : Axes, optional
        Where to draw; its space is divided among the parameters. By default, a new figure.
    names : list of str, optional
        The parameters wanted. By default, up to nine of those whose prior is not flat.

    Returns
    -------
    Figure
        The figure that holds the axes.
    """
    if not isinstance(posterior, Posterior):
        raise PDLGDError("This picture takes what a fit's posterior() returns.")
    priors = posterior_sample(posterior).priors
    proper = [name for name, prior in priors.items() if prior.quantiles is not None]
    wanted = [names] if isinstance(names, str) else names or (proper or [*priors])[-_MOST:]
    for name in wanted:
        check_choice("drawn parameter", name, priors)
    down, across = -(-len(wanted) // _ACROSS), min(len(wanted), _ACROSS)
    whole = axes(ax, 0.6 + 1.9 * down)
    figure, cells = whole.figure, whole.get_subplotspec().subgridspec(down, across)
    whole.remove()
    for name, cell in zip(wanted, cells, strict=False):
        panel = axes(figure.add_subplot(cell))
        draws = posterior.draws[name].to_numpy()
        _draw(panel, draws, priors[name].quantiles, posterior.fit.params[name])
        panel.set_title(plain_text(name), loc="left", fontsize="medium")
    keys: dict[str, Any] = {}
    for panel in figure.axes[-len(wanted) :]:
        lines, labels = panel.get_legend_handles_labels()
        keys |= dict(zip(labels, lines, strict=True))
    figure.legend(keys.values(), keys, loc="outside upper right", ncols=3, frameon=False)
    return figure


def _draw(ax: Any, draws: Array, prior: Array | None, estimate: float) -> None:
    """Draw one parameter, over the range of its posterior, its estimate and most of its prior."""
    ends = [*np.quantile(draws, [0.001, 0.999]), *([] if np.isnan(estimate) else [estimate])]
    if prior is not None:  # a prior far wider than the posterior would leave that a spike
        reach = np.ptp(ends)
        ends += [
            *np.interp([0.01, 0.99], QUANTILES, prior).clip(min(ends) - reach, max(ends) + reach)
        ]
    edges = np.linspace(min(ends), max(ends), _BINS + 1)
    width = edges[1] - edges[0]
    heights = np.histogram(draws, edges)[0] / len(draws) / width
    ax.stairs(heights, edges, fill=True, color=COLOURS[0], alpha=0.45, label="Posterior")
    if prior is not None:
        heights = np.diff(np.interp(edges, prior, QUANTILES)) / width
        ax.plot(edges[1:] - width / 2, heights, "--", color="0.25", label="Prior")
    if not np.isnan(estimate):
        ax.axvline(estimate, color=COLOURS[1], label="Estimate")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
