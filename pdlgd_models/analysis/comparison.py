"""Fits side by side, and loss distributions side by side."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from ..inference.cells import number
from ..inference.estimate import Status
from ..inference.fit import Fit
from ..inference.lrtest import LikelihoodRatioTest, likelihood_ratio
from ..inference.results import Results, description_of, fit_of
from ..inference.tables import Printable, Summary, Table, note_owners
from ..risk.distribution import LossDistribution, describe_scenarios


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
        columns: dict[str, pd.Series] = {}
        for label, fit in self._fits.items():
            columns |= {label: fit.params, f"{label} se": fit.bse}
        frame = pd.DataFrame(columns).reindex(names)
        first, last = next(iter(self._fits)), next(reversed(self._fits))
        if first == last:
            return frame
        difference = frame[last] - frame[first]
        if len({self._families.get(first), self._families.get(last)} - {None}) > 1:
            difference = difference.mask(frame.index.str.fullmatch("lgd_.*|b1|b2"))
        return frame.assign(difference=difference)

    @property
    def statistics(self) -> pd.DataFrame:
        """Each model's log-likelihood and information criteria."""
        rows = {label: [fit.llf, fit.aic, fit.bic] for label, fit in self._fits.items()}
        return pd.DataFrame(rows, index=["Log-likelihood", "AIC", "BIC"])

    @property
    def lr_test(self) -> LikelihoodRatioTest:
        """The likelihood-ratio test, of independence if two of the fits differ just in that.

        Of several such pairs, one with autoregressive factors comes first. Raises `PDLGDError` if
        the fits are not nested, are of different LGD families, or are not on the same data.
        """
        return self._tested[1]

    @cached_property
    def _tested(self) -> tuple[tuple[str, str], LikelihoodRatioTest]:
        tests, refusal = [], PDLGDError("No likelihood-ratio test: it needs two fits.")
        fits = {label: fit_of(results) for label, results in self._fits.items()}
        pairs = combinations(fits, 2)
        for pair in sorted(pairs, key=lambda pair: not all(_has_dynamics(fits[n]) for n in pair)):
            one, other = (fits[label] for label in pair)
            try:
                tests.append((pair, likelihood_ratio(one, other)))
            except PDLGDError as error:
                refusal = error
            else:
                if tests[-1][1].null == f"{one.dependence} = 0":
                    return tests[-1]
        if len(tests) > 1:
            raise PDLGDError(
                "No likelihood-ratio test: several pairs are nested. Compare two at a time."
            )
        if not tests:
            raise refusal
        return tests[0]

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
            rows = [
                [
                    label,
                    *self._cells(name),
                    *_difference(frame.loc[name]),
                ]
                for name, label in labels.items()
            ]
            tables.append(Table(title, headers, rows, frame.loc[list(labels)].rename(columns=less)))
        implied = pd.DataFrame(
            {label: description_of(fit).implied() for label, fit in self._fits.items()}
        )
        tables += [
            Table.of("Implied", implied),
            Table.of("Fit", self.statistics.dropna(how="all"), 2),
        ]
        mixed = len(set(self._families.values())) > 1
        try:
            test = f"{' and '.join(self._tested[0])}: " * mixed + str(self.lr_test)
        except PDLGDError as refusal:
            test = str(refusal)
        notes = self._family_notes() if mixed else []
        notes += [test, "Stars: *** p < 0.01, ** p < 0.05, * p < 0.1, by the Wald test of 0."]
        owners = note_owners({label: fit.notes for label, fit in self._fits.items()})
        notes += [
            note if len(labels) == len(self._fits) else f"{', '.join(labels)}: {note}"
            for note, labels in owners.items()
        ]
        return Summary("Comparison of estimates", tables, notes)

    @property
    def _blocks(self) -> dict[str, dict[str, str]]:
        """Those that differ only in their brackets, as the LGD families' do, become one."""
        merged: dict[str, dict[str, str]] = {}
        titles: dict[str, str] = {}
        for fit in self._fits.values():
            for title, labels in description_of(fit).blocks.items():
                stem = title.partition(" (")[0]
                merged.setdefault(stem, {}).update(labels)
                titles[stem] = title if titles.get(stem, title) == title else stem
        return {titles[stem]: labels for stem, labels in merged.items()}

    @property
    def _families(self) -> dict[str, str]:
        return {label: name for label, fit in self._fits.items() if (name := fit_of(fit).family)}

    def _family_notes(self) -> list[str]:
        fits = {label: self._fits[label] for label in self._families}
        named = [
            name if name == label else f"{name} ({label})" for label, name in self._families.items()
        ]
        scales = "Their LGD coefficients, b1 and b2 are on scales of their own."
        notes = [f"LGD families: {', '.join(named)}. {scales}"]
        first, *others = map(fit_of, fits.values())
        ranked = sorted((fit.aic, label) for label, fit in fits.items() if fit.converged)
        if not all(first.same_data(other) for other in others):
            notes.append(
                "The fits are not on the same data, treated alike, so their AICs do not compare."
            )
        elif len(ranked) > 1:
            (least, best), *rest = ranked
            behind = ", ".join(f"{label} {aic - least:+.1f}" for aic, label in rest)
            notes.append(f"{best} has the lowest AIC; then {behind}.")
        return notes

    def _cells(self, name: str) -> list[str]:
        cells = []
        for fit in self._fits.values():
            status = fit.status.get(name)
            if status is None:
                cells += ["", ""]
                continue
            tested = fit_of(fit).parameter_info(name).span[0] != 0
            stars = "*" * int(np.sum(fit.pvalues[name] < np.array([0.01, 0.05, 0.1]))) * tested
            error = f"({number(fit.bse[name])})" if status == Status.ESTIMATED else status
            cells += [number(fit.params[name]) + stars.ljust(3), error]
        return cells


def _has_dynamics(fit: Fit) -> bool:
    return any(name.startswith("phi_") for name in fit.estimate.names)


def _difference(row: pd.Series) -> list[str]:
    """To the precision of the estimates beside it."""
    if row.index[-1] != "difference":
        return []
    gap = row.iloc[-1]
    return [
        f"{round(gap, 4) + 0:.4f}"
        if 1e-3 <= abs(row.iloc[0]) < 1e7 and abs(gap) >= 0
        else number(gap)
    ]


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
        suffixes = {
            "estimate": "",
            "mc_error": " mc_error",
            "infinite_portfolio": " infinite_portfolio",
        }
        return pd.DataFrame(
            {
                name + suffix: frame[kind]
                for name, frame in self._frames.items()
                for kind, suffix in suffixes.items()
            }
        )

    def summary(self) -> Summary:
        """The table, in percent of total exposure.

        Returns
        -------
        Summary
            To print, display or export.
        """
        percent, names = 100 * self.frame, list(self._frames)
        headers = ["", *(part for name in names for part in (name, "error", "infinite"))]
        rows = [
            [
                label,
                *(
                    f"({value:.4f})" if place % 3 == 1 else number(value, 3)
                    for place, value in enumerate(values)
                ),
            ]
            for label, *values in percent.itertuples(name=None)
        ]
        notes = [
            "'error' is the Monte Carlo standard error; 'infinite' is an infinitely fine "
            "portfolio's value, by quadrature."
        ]
        if len({losses.horizon for losses in self._distributions.values()} - {"one period"}) > 1:
            notes.append("The horizons differ, so these figures cannot be compared as they stand.")
        for name, losses in self._distributions.items():
            notes.append(
                f"{name}: {describe_scenarios(losses)}; total exposure "
                f"{losses.total_exposure:,.10g}."
            )
        return Summary(
            "Loss distribution, percent of exposure", [Table("", headers, rows, percent)], notes
        )
