"""Fits side by side, and loss distributions side by side."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, message_of
from ..._notes import prefixed
from ...analysis import comparison
from ...display.cells import number, stars_for
from ...display.tables import Printable, Summary, Table, note_owners
from ...inference.estimate import Status
from ...inference.lrtest import LikelihoodRatioTest, statement_of
from ...inference.results import Results, description_of, fit_of, notes_of
from ...risk.distribution import LossDistribution, describe_scenarios


def compare(models: Mapping[str, Any], *, levels: Sequence[float] = (0.99, 0.999)) -> Any:
    """Put fits side by side, or loss distributions.

    Parameters
    ----------
    models : dict
        Results, or loss distributions, by the name to show.
    levels : list of float
        For loss distributions, the levels of VaR and expected shortfall.

    Returns
    -------
    Comparison or LossComparison
        Print it, or export it.

    Examples
    --------
    >>> bonds = pm.datasets.load_bond_panel()  # simulated
    >>> fit = pm.JointPDLGD.from_formula("default ~ rating", "lgd ~ 1", bonds, time="year").fit()
    >>> separate = pm.SeparatePDLGD.like(fit.model).fit()
    >>> round(pm.compare({"Separate": separate, "Joint": fit}).lr_test.statistic, 1)
    7.8
    """
    if not isinstance(models, Mapping) or not models:
        raise PDLGDError(
            'compare takes a dict, as in compare({"Separate": separate, "Joint": joint}).'
        )
    named = {str(name): model for name, model in models.items()}
    if all(isinstance(model, LossDistribution) for model in named.values()):
        return LossComparison(named, levels)
    if not all(isinstance(model, Results) for model in named.values()):
        raise PDLGDError(
            "compare takes either fitted results or loss distributions. Call fit() first."
        )
    return Comparison(named)


class Comparison(Printable):
    """Estimates side by side. Print it, or export it."""

    def __init__(self, fits: Mapping[str, Results]) -> None:
        self._fits = dict(fits)

    @property
    def frame(self) -> pd.DataFrame:
        """Each model's estimates and standard errors, and the last model less the first.

        Between LGD families, parameters that are on the LGD's index have no difference.
        """
        names = [name for labels in self._blocks.values() for name in labels]
        return comparison.estimates(self._fits, names)

    @property
    def statistics(self) -> pd.DataFrame:
        """Each model's log-likelihood and information criteria."""
        return comparison.statistics(self._fits)

    @property
    def lr_test(self) -> LikelihoodRatioTest:
        """The likelihood-ratio test, of independence if two of the fits differ just in that.

        Of several such pairs, one with autoregressive factors comes first. For a fit with segments
        and one without, it tests the segments, and allows for their shares' boundary. Raises
        `PDLGDError` if the fits are not nested, are of different LGD families, or are not on the
        same data.
        """
        return self._tested[1]

    @cached_property
    def _tested(self) -> tuple[tuple[str, str], LikelihoodRatioTest]:
        return comparison.nested_test(self._fits)

    def summary(self) -> Summary:
        """The table, with the test and each fit's caveats.

        Returns
        -------
        Summary
            To print, display or export.
        """
        frame = self.frame
        headers = ["", *(part for label in self._fits for part in (f"{label}   ", "se"))]
        first, *others = self._fits
        less = {"difference": f"{others[-1]} - {first}"} if others else {}
        headers += less.values()
        tables = []
        for title, labels in self._blocks.items():
            rows = []
            for name, label in labels.items():
                row = [label, *self._cells(name)]
                if others:
                    row.append(_difference(frame.at[name, "difference"], frame.at[name, first]))
                rows.append(row)
            tables.append(Table(title, headers, rows, frame.loc[list(labels)].rename(columns=less)))
        implied = pd.DataFrame(
            {label: description_of(fit).implied() for label, fit in self._fits.items()}
        )
        tables += [
            Table.of("Implied", implied),
            Table.of("Fit", self.statistics.dropna(how="all"), 2),
        ]
        return Summary("Comparison of estimates", tables, self._notes())

    def _notes(self) -> list[str]:
        families = comparison.families(self._fits)
        mixed = len(set(families.values())) > 1
        notes = self._family_notes(families) if mixed else []
        of_segments = comparison.segment_tests(self._fits)
        try:
            pair, test = self._tested
        except PDLGDError as refusal:
            if not of_segments:
                notes.append(message_of(refusal))
        else:
            statement, named = statement_of(test), mixed or bool(of_segments)
            if test not in of_segments.values():
                notes.append(prefixed(f"{' and '.join(pair)}: ", statement) if named else statement)
        for pair, test in of_segments.items():
            notes.append(
                prefixed(f"Segments against none ({' and '.join(pair)}). ", statement_of(test))
            )
        notes.append("Stars: *** p < 0.01, ** p < 0.05, * p < 0.1, by the Wald test of 0.")
        owners = note_owners({label: notes_of(fit) for label, fit in self._fits.items()})
        for note, labels in owners.items():
            shared = len(labels) == len(self._fits)
            notes.append(note if shared else prefixed(f"{', '.join(labels)}: ", note))
        return notes

    @property
    def _blocks(self) -> dict[str, dict[str, str]]:
        """All the fits' blocks of parameters. Titles that differ only in brackets are merged."""
        merged: dict[str, dict[str, str]] = {}
        titles: dict[str, str] = {}
        for fit in self._fits.values():
            for title, labels in description_of(fit).blocks.items():
                stem = title.partition(" (")[0]
                merged.setdefault(stem, {}).update(labels)
                titles[stem] = title if titles.get(stem, title) == title else stem
        return {titles[stem]: labels for stem, labels in merged.items()}

    def _family_notes(self, families: Mapping[str, str]) -> list[str]:
        named = [name if name == label else f"{name} ({label})" for label, name in families.items()]
        scales = "Their LGD coefficients, b1 and b2 are on scales of their own."
        notes = [f"LGD families: {', '.join(named)}. {scales}"]
        gaps = comparison.aic_above_lowest({label: self._fits[label] for label in families})
        if gaps is None:
            notes.append(
                "The fits are not on the same data, treated alike, so their AICs do not compare."
            )
        elif len(gaps) > 1:
            best, *rest = gaps
            behind = ", ".join(f"{label} {gaps[label]:+.1f}" for label in rest)
            notes.append(f"{best} has the lowest AIC; then {behind}.")
        return notes

    def _cells(self, name: str) -> list[str]:
        """Write each fit's estimate of a parameter, with its stars, and then its standard error."""
        cells = []
        for fit in self._fits.values():
            status = fit.status.get(name)
            if status is None:
                cells += ["", ""]
                continue
            stars = ""
            if fit_of(fit).parameter_info(name).has_z_test:
                stars = stars_for(fit.pvalues[name])
            error = f"({number(fit.bse[name])})" if status == Status.ESTIMATED else status
            cells += [number(fit.params[name]) + stars.ljust(3), error]
        return cells


def _difference(gap: float, estimate: float) -> str:
    """Write a difference to the precision of the estimate beside it."""
    if 1e-3 <= abs(estimate) < 1e7 and not np.isnan(gap):
        return f"{round(gap, 4) + 0:.4f}"
    return number(gap)


class LossComparison(Printable):
    """Loss distributions side by side. Print it, or export it."""

    def __init__(
        self, distributions: Mapping[str, LossDistribution], levels: Sequence[float]
    ) -> None:
        self._distributions = dict(distributions)
        self._frames = {
            name: losses.summary_frame(levels) for name, losses in distributions.items()
        }

    @property
    def frame(self) -> pd.DataFrame:
        """Each model's figures, Monte Carlo errors and infinite-portfolio values, as shares."""
        return comparison.loss_figures(self._frames)

    def summary(self) -> Summary:
        """The table, in percent of total exposure.

        Returns
        -------
        Summary
            To print, display or export.
        """
        percent = 100 * self.frame
        headers = ["", *(part for name in self._frames for part in (name, "error", "infinite"))]
        rows = []
        for label, figures in percent.iterrows():
            row = [label]
            for name in self._frames:
                error = figures[f"{name} mc_error"]
                infinite = figures[f"{name} infinite_portfolio"]
                row += [number(figures[name], 3), f"({error:.4f})", number(infinite, 3)]
            rows.append(row)
        notes = [
            "'error' is the Monte Carlo standard error; 'infinite' is an infinitely fine "
            "portfolio's value, by numerical integration."
        ]
        if len({losses.horizon for losses in self._distributions.values()} - {"one period"}) > 1:
            notes.append("The horizons differ, so these figures cannot be compared as they stand.")
        for name, losses in self._distributions.items():
            economy = f"; for {losses.economy}" if losses.economy else ""
            notes.append(
                f"{name}: {describe_scenarios(losses)}; total exposure "
                f"{losses.total_exposure:,.10g}{economy}."
            )
        return Summary(
            "Loss distribution, percent of exposure", [Table("", headers, rows, percent)], notes
        )
