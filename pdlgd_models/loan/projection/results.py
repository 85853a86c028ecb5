"""Expected losses by loan, period, scenario and segment."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PDLGDError, check_choice, check_count, check_level
from ..._notes import Note, option
from ..._parallel import Rng
from ...data.columns import column
from ...data.periods.calendar import horizon
from ...data.portfolio import aligned
from ...display.cells import Shown
from ...display.tables import Printable, Summary, Table
from ...display.workbook import Sheet, write_workbook
from ...numerics import Array
from ..sample.later import LaterTables
from .against import Replay
from .attribution import FIGURES, Attribution
from .band import DrawnBand, NormalBand, losses_so_far
from .check import ProjectionCheck
from .chunk import LOAN_FIGURES, STEP_FIGURES, Figures
from .contracts import IN_DEFAULT
from .realised import Columns

_BY_LOAN = [*LOAN_FIGURES, "ecl_independent"]
_AMOUNTS = ["ead", "ecl_12m", "ecl_lifetime", "ecl", "ecl_independent"]
_WEIGHTED = "Weighted"
_YEARS_SHOWN = 5
_HEADERS = {
    "probability": "Probability",
    "loans": "Loans",
    "ead": "Exposure",
    "ecl_12m": "12 months",
    "ecl_lifetime": "Lifetime",
    "ecl": "ECL",
    "coverage": "ECL / exposure",
    "ecl_independent": "ECL if uncorrelated",
}
_SHARES = ("probability", "coverage")


@dataclass(frozen=True)
class Outcome:
    """What a projection computed. The `figures` by loan end with the ECL at rho = 0."""

    probabilities: pd.Series
    periods: pd.Index
    per_year: float | None
    ead: Array
    stage: Array | None
    figures: Figures
    band: NormalBand | DrawnBand | None
    attribution: Attribution
    replay: Replay


class Projection(Printable):
    """A portfolio's expected credit loss (ECL). Print it, or export it.

    Amounts are in the exposure's currency, and discounted unless they say otherwise.

    Attributes
    ----------
    total : float
        The ECL, weighted over scenarios.
    total_independent : float
        The same with rho = 0.
    by_loan : DataFrame
        On the portfolio's index, weighted over scenarios: `ead`; the chances of default `pd_12m`
        and `pd_lifetime`; `ecl_12m`, `ecl_lifetime`, and `ecl`, the one that the stage takes; and
        `ecl_independent`.
    by_scenario : DataFrame
        Each one's `probability`, those amounts, and `coverage`, which is `ecl` over `ead`.
    by_period : DataFrame
        By scenario and step. `pd` is marginal: the share of today's exposure whose loans default
        then, so it adds up over steps. `defaulted` is what they owe at that point, and `lgd` the
        share of it that is lost. `loss` adds up to `ecl_lifetime`, and `ecl` to `ecl`;
        `loss_undiscounted` is for stress tests. Stage 3 loans, if there are any, are at step 0.
    run_off : DataFrame
        By scenario and step, the expected numbers of loans that end in `defaults` and in
        `prepayments`.
    periods : Series
        The period of each step.
    notes : list of str
        The assumptions and caveats, as the summary prints them.
    """

    def __init__(self, portfolio: pd.DataFrame, outcome: Outcome, notes: list[Note]) -> None:
        self._portfolio, self._outcome = portfolio.copy(deep=False), outcome
        self.notes: list[str] = [*notes]
        chances, (by_loan, by_step) = outcome.probabilities, outcome.figures
        steps = pd.RangeIndex(1, 1 + len(outcome.periods), name="step")
        self.periods = pd.Series(outcome.periods, steps)
        self.by_loan = self._loans(None)
        self.total, self.total_independent = self.by_loan[["ecl", "ecl_independent"]].sum().tolist()

        sums = pd.DataFrame(by_loan.sum(axis=2).T, chances.index, _BY_LOAN)
        self.by_scenario = _with_coverage(sums.assign(ead=outcome.ead.sum())[_AMOUNTS])
        self.by_scenario.insert(0, "probability", chances)

        first = int(outcome.stage is None or IN_DEFAULT not in outcome.stage)
        # Levels in the order given, so that slices work and `unstack` keeps it.
        levels = [chances.index, range(first, by_step.shape[2])]
        codes = np.indices([len(level) for level in levels]).reshape(2, -1)
        index = pd.MultiIndex(levels, list(codes), names=["scenario", "step"])
        frame = pd.DataFrame(by_step[..., first:].reshape(len(by_step), -1).T, index, STEP_FIGURES)
        frame["pd"] /= outcome.ead.sum()
        frame["lgd"] = frame["loss_undiscounted"] / frame["defaulted"]
        self.by_period = frame[["pd", "lgd", "loss", "loss_undiscounted", "ecl", "defaulted"]]
        self.run_off = frame[["defaults", "prepayments"]]

    def by_term(self, figure: str = "ecl") -> pd.DataFrame:
        """How much each macro term adds to each scenario's loss, against the first scenario.

        Where terms strengthen each other, they share that equally. A book of over 1,000 loans is
        divided as a sample of it is.

        Parameters
        ----------
        figure : {"ecl", "ecl_12m", "ecl_lifetime"}
            The loss to divide.

        Returns
        -------
        DataFrame
            A row for each term, named with its side, and a column for each scenario after the
            first. Each column adds up to that scenario's loss less the first one's.
        """
        check_choice("figure", figure, FIGURES)
        return self._outcome.attribution.against(0, figure).iloc[:, 1:]

    def by_segment(self, by: Any, scenario: Hashable | None = None) -> pd.DataFrame:
        """The amounts by any grouping of the loans. Those with no label are a group too.

        Parameters
        ----------
        by : str, list of str or array
            Columns of the portfolio, or a label for each loan.
        scenario : str, optional
            One scenario. By default they are weighted.

        Returns
        -------
        DataFrame
            The number of `loans`, the amounts of `by_loan`, and `coverage`.
        """
        book = self._portfolio
        named = isinstance(by, list | tuple) and (len(by) != len(book) or {*by} <= {*book})
        keys = [column(book, name) for name in by] if named else [aligned(book, by, "segment")]
        amounts = self._loans(scenario)[_AMOUNTS].reset_index(drop=True)
        amounts.insert(0, "loans", 1)
        labels = [key.reset_index(drop=True) for key in keys]
        return _with_coverage(amounts.groupby(labels, dropna=False, observed=True).sum())

    def conf_int(self, alpha: float = 0.05, steps: int | None = None) -> pd.DataFrame:
        """The band for estimation error, if `parameter_uncertainty` was asked for.

        It is by the delta method, on the log of the loss, or between percentiles of a bootstrap.
        It is too narrow with few cycles, covers neither the model's form nor the scenarios, and is
        no range for the realised loss.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        steps : int, optional
            Give it for `loss` up to this step, in place of the ECL.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, for each scenario, and for several their weighted sum.
        """
        chances, band = self._outcome.probabilities, self._outcome.band
        if band is None:
            raise PDLGDError(
                "A band needs project(..., " + option("parameter_uncertainty", True) + ")."
            )
        column = -1 if steps is None else min(check_count("steps", steps), len(self.periods))
        loss = losses_so_far(self._outcome.figures.by_step)[:, column]
        amounts = np.diag(loss)
        if len(loss) > 1:
            amounts = np.vstack([amounts, chances * loss])
        lower, upper = band.limits(amounts, column, check_level(alpha, "alpha"))
        names = pd.Index([*chances.index, _WEIGHTED], name="scenario", tupleize_cols=False)
        upper = np.minimum(upper, self._outcome.ead.sum())
        columns = {"estimate": amounts.sum(axis=1), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, names[: len(amounts)])

    def against(
        self,
        data: pd.DataFrame,
        scenario: Hashable | None = None,
        *,
        obligor: Hashable | None = None,
        prepaid: Hashable | None = None,
        ead: Hashable | None = None,
        lgd_data: pd.DataFrame | None = None,
        time: Hashable | None = None,
        trials: Hashable | None = None,
        weights: Hashable | None = None,
        alpha: float = 0.05,
        rng: Rng = 0,
    ) -> ProjectionCheck:
        """Set the projected defaults, prepayments and losses beside those that followed.

        To test the model and not the scenario, project on the macro path that really happened.

        Parameters
        ----------
        data : DataFrame
            Rows or counts of the projected periods, in the form that was fitted. Other periods are
            left out, and so are loans that were not in the book or were in default already.
        scenario : str, optional
            One scenario. By default they are mixed by their probabilities.
        obligor : str, optional
            The column that names each loan, in the portfolio and in `data`. By default it is looked
            for. Without one, `data` must hold the book's own loans alone. If the fit has `freq`, it
            also merges a loan's rows within a period.
        prepaid : str, optional
            The column of prepayments. By default, what the prepayment model explains, or `prepaid`.
        ead : str, optional
            The column with the exposure of one default, in `data` or else in `lgd_data`. By default
            the exposures are those of the loans' schedules.
        lgd_data, time, trials
            As in `evaluate`.
        weights : str, optional
            If `data` is a sample of the book, the column of how many loans each row stands for.
            The fit's own weights are not used, since each row of the portfolio counts once.
        alpha : float
            One less the band's probability.
        rng : int or Generator
            A seed, or a source of randomness, for the band. By default it repeats.

        Returns
        -------
        ProjectionCheck
            To print, plot or export.
        """
        tables = LaterTables(data, lgd_data, time=time, trials=trials, weights=weights)
        columns = Columns(obligor, prepaid, ead)
        return self._outcome.replay.against(
            tables, columns, self._weights(scenario), check_level(alpha, "alpha"), rng
        )

    def summary(self, by: Any = None) -> Summary:
        """The losses by scenario, stage and year, with the assumptions behind them.

        Parameters
        ----------
        by : str, list of str or array, optional
            Add a table by these segments, as in `by_segment`.

        Returns
        -------
        Summary
            To print, display or export.
        """
        outcome, scenarios = self._outcome, self.by_scenario.drop(columns="ead")
        if len(scenarios) > 1:
            weighted = (outcome.probabilities @ scenarios).to_frame(_WEIGHTED).T
            scenarios = pd.concat([scenarios, weighted.assign(probability=1.0)])
        first, last = outcome.periods[[0, -1]]
        digits = 0 if self.total >= 1e4 else 2 if self.total >= 10 else 6
        facts = {
            "Loans": len(self.by_loan),
            "Exposure": Shown(outcome.ead.sum(), f",.{digits}f"),
            "Periods": f"{first} to {last}, each {horizon(outcome.per_year)}",
            "ECL": Shown(self.total, f",.{digits}f"),
        }
        frames = {"By scenario": scenarios}
        if len(self.by_scenario) > 1:
            parts = self.by_term()
            parts.loc["All terms"] = parts.sum()
            frames[f"What each term adds to the ECL, against {self.by_scenario.index[0]}"] = parts
        if outcome.band is not None:
            frames["ECL, with a 95% band for estimation error"] = self.conf_int()
        if outcome.stage is not None:
            frames["By stage"] = self.by_segment(outcome.stage).drop(columns="ecl_independent")
        if by is not None:
            segments = self.by_segment(by).drop(columns="ecl_independent")
            frames[f"By {', '.join(map(str, segments.index.names))}"] = segments
        frames["Lifetime loss by year, undiscounted"] = self._by_year()
        tables = [_table(title, frame, digits) for title, frame in frames.items()]
        notes = [self._effect_of_rho(), *self.notes]
        return Summary("Expected credit loss (ECL)", [Table.of_facts(facts), *tables], notes)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook: the summary, the figures by period, and the portfolio with its own.

        Parameters
        ----------
        path : path
            The file to write. An old one is replaced only when the new one is whole.
        """
        write_workbook(path, [self.summary(), *sheets_of(self)])

    def _weights(self, scenario: Hashable | None) -> pd.Series:
        """Return the scenarios' probabilities, or all of the weight on the one that is named."""
        chances = self._outcome.probabilities
        if scenario is None:
            return chances
        check_choice("scenario", scenario, chances.index)
        return pd.Series([name == scenario for name in chances.index], chances.index, float)

    def _loans(self, scenario: Hashable | None) -> pd.DataFrame:
        outcome, weights = self._outcome, self._weights(scenario).to_numpy()
        frame = pd.DataFrame((weights @ outcome.figures.by_loan).T, self._portfolio.index, _BY_LOAN)
        frame.insert(0, "ead", outcome.ead)
        return frame

    def _by_year(self) -> pd.DataFrame:
        losses = self.by_period["loss_undiscounted"].unstack("scenario")[self.by_scenario.index]
        year = np.ceil(losses.index / (self._outcome.per_year or 1) - 1e-9).astype(int)
        sums = losses.groupby(year.to_numpy().clip(max=_YEARS_SHOWN + 1)).sum()
        names = {0: "In default", _YEARS_SHOWN + 1: "Later"}
        return sums.rename(index=lambda year: names.get(year, f"Year {year}"))

    def _effect_of_rho(self) -> str:
        change = self.total_independent / self.total - 1 if self.total else 0
        if abs(change) < 5e-4:
            return "Assuming rho = 0 would change the ECL by less than 0.05%."
        verb = "raise" if change > 0 else "lower"
        return f"Assuming rho = 0 would {verb} the ECL by {abs(change):.1%}."


def has_band(projection: Projection) -> bool:
    return projection._outcome.band is not None


def sheets_of(projection: Projection) -> Sequence[Sheet]:
    by_period = projection.by_period.join(projection.run_off).reset_index()
    by_period.insert(2, "period", by_period["step"].map(projection.periods.astype(str)))
    ours, book = projection.by_loan, projection._portfolio
    book = book.rename(columns=lambda name: f"{name} (portfolio)" if name in ours else name)
    by_loan = pd.concat([book, ours], axis=1).reset_index(allow_duplicates=True)
    return Sheet("By period", by_period), Sheet("By loan", by_loan)


def _with_coverage(amounts: pd.DataFrame) -> pd.DataFrame:
    amounts.insert(len(amounts.columns) - 1, "coverage", amounts["ecl"] / amounts["ead"])
    return amounts


def _table(title: str, frame: pd.DataFrame, digits: int) -> Table:
    """Format amounts and shares. A scenario may be named like a column, so only whole tables of
    ours are relabelled.
    """
    ours = "ecl_12m" in frame.columns and "coverage" in frame.columns

    def text(name: Hashable, value: float) -> str:
        if ours and name in _SHARES:
            return "" if np.isnan(value) else f"{value:.2%}"
        return f"{value:z,.{0 if ours and name == 'loans' else digits}f}"

    frame = frame.rename_axis([None] * frame.index.nlevels)
    cells = pd.DataFrame({name: [text(name, x) for x in own] for name, own in frame.items()})
    headers = _HEADERS if ours else {}
    table = Table.of(title, cells.set_axis(frame.index).rename(columns=headers))
    return Table(title, table.headers, table.rows, frame.rename(columns=headers))
