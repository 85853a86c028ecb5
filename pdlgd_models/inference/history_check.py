"""Does a fit's through-the-cycle loss distribution describe the periods that it was fitted to?

Each period's observed loss is set against the through-the-cycle loss distribution of that period's
portfolio. The fit fails if any loss is above its 99.9% VaR. It also fails if the mean loss over all
periods lies outside the central 98% of the means of histories simulated from the fit, and more than
5% from the model's mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import counted, listing
from ..display.cells import percent
from ..display.tables import Printable, Summary, Table
from ..numerics import Array

LEVELS = (0.99, 0.999)
COLUMNS = ["observed_dr", "expected_dr", "observed_loss", "expected_loss", "var_99", "var_99.9"]
HISTORIES = 4000  # how many are simulated to find the limits on the mean loss
SEED = 0  # the draws serve as a quadrature rule, which must not change from run to run
_TAIL = 0.01  # the share of those histories that lies beyond each limit
_SLIGHT = 0.05  # a gap that no one would act on, however clearly a vast book shows it
_STRIKING = 0.25  # a gap that a reader will ask about
_TIE = 1 + 1e-9  # a count of defaults can equal its quantile


class TrackRecord(NamedTuple):
    """The numbers behind a `HistoryCheck`, as a saved fit keeps them.

    `by_period` has shape (6, periods), with a row for each of `COLUMNS`. `mean_limits` is None in a
    file of version 2.
    """

    by_period: Array
    mean_limits: tuple[float, float] | None


def central_range(mean_losses: Array) -> tuple[float, float]:
    """Return the 1% and 99% quantiles of the simulated mean losses, of shape (histories,)."""
    low, high = np.quantile(mean_losses, [_TAIL, 1 - _TAIL])
    return float(low), float(high)


class HistoryCheck(Printable):
    """A fit's long-run losses beside those that happened. Print it, or export it.

    Attributes
    ----------
    frame : DataFrame
        By period, for its own book: the observed and the expected default rate and loss, the 99%
        and 99.9% VaR, and whether the loss was above each. All are through the cycle.
    means : DataFrame
        The `observed` and the `model`'s mean default rate, LGD and loss, and their `ratio`. Periods
        count alike, and the LGD is the mean loss over the mean default rate.
    mean_limits : (float, float)
        The range that holds the mean loss of 98% of the fit's own histories, on the same books and
        calendar; widened, if need be, to 5% on each side of the model's mean. NaN for a fit that
        matches the mean by design.
    passed : bool
        False if the observed mean loss is outside those limits, or if any period lost more than its
        99.9% VaR.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        notes: Sequence[str] = (),
        has_lgd: bool = True,
        mean_limits: tuple[float, float] = (np.nan, np.nan),
    ) -> None:
        loss = frame["observed_loss"]
        above = {f"above_{q}": loss > _TIE * frame[f"var_{q}"] for q in ("99", "99.9")}
        self.frame = frame.assign(**above)
        self._notes = list(notes)
        self._loss = "loss" if has_lgd else "default rate"
        mean = frame.mean(skipna=False)
        rates = mean[["observed_dr", "expected_dr"]].to_numpy()
        losses = mean[["observed_loss", "expected_loss"]].to_numpy()
        rows = {"default rate": rates}
        if has_lgd:
            rows |= {"LGD": losses / rates, "loss": losses}
        means = pd.DataFrame(rows, ["observed", "model"]).T
        self.means = means.assign(ratio=means["model"] / means["observed"])
        self.mean_limits = (
            float(np.minimum(mean_limits[0], (1 - _SLIGHT) * mean["expected_loss"])),
            float(np.maximum(mean_limits[1], (1 + _SLIGHT) * mean["expected_loss"])),
        )
        self.passed = not self._faults()

    @property
    def verdict(self) -> str:
        """In a sentence, whether the fit passes, and if not, why."""
        return f"The fit {outcome(self)}."

    def summary(self) -> Summary:
        """The means and the exceedances, with the verdict as the first note.

        Returns
        -------
        Summary
            To print, display or export.
        """
        frame, count = self.frame, len(self.frame)
        means = self.means.T.drop("ratio").apply(percent).T.rename(str.capitalize, axis=1)
        means = means.assign(**{"Model / observed": percent(self.means["ratio"], 0)})
        rows = {
            f"{100 * q:g}% VaR": [int(frame[f"above_{100 * q:g}"].sum()), round(count * (1 - q), 2)]
            for q in LEVELS
            if frame["var_99"].notna().all()
        }
        above = pd.DataFrame(rows, ["Observed", "Expected"], dtype=object).T
        notes = [
            self.verdict,
            "Each period is compared with the through-the-cycle loss distribution of that "
            f"period's portfolio, over {frame.attrs['horizon']}, with obligors counted by number. "
            "A fit fails if a period is above its 99.9% VaR. Under a correct model, that happens "
            f"in up to {1 - LEVELS[-1] ** count:.0%} of histories this long.",
        ]
        if not np.isnan(self.mean_limits).any():
            notes.append(
                f"It also fails if the observed mean {self._loss} is outside {self._range()}."
            )
        notes += self._notes
        tables = [
            Table.of("Over past periods", means.rename(lambda name: name[0].upper() + name[1:])),
            Table.of(f"Periods above, of {count}", above, 2),
        ]
        return Summary("Check against history", tables, notes)

    def _gap(self) -> str:
        observed, model = percent(self.means.loc[self._loss, ["observed", "model"]])
        return f"its mean {self._loss} is {model} against the observed {observed}"

    def _range(self) -> str:
        low, high = percent(pd.Series(self.mean_limits))
        return (
            f"{low} to {high}, which holds at least {1 - 2 * _TAIL:.0%} of the histories "
            "simulated from the fit"
        )

    def _faults(self) -> list[str]:
        """Give a clause for each way in which the fit fails."""
        frame = self.frame
        observed = self.means.at[self._loss, "observed"]
        if frame[["observed_loss", "expected_loss", "var_99", "var_99.9"]].isna().any(axis=None):
            return ["it has no loss distribution"]
        faults = []
        low, high = self.mean_limits
        if _TIE * observed < low or observed > _TIE * high:
            faults.append(f"{self._gap()}, outside the range of {self._range()}")
        if len(above := frame[frame["above_99.9"]]):
            worst = above.iloc[np.argmax(above["observed_loss"] - above["var_99.9"])]
            loss, var = percent(worst[["observed_loss", "var_99.9"]])
            fault = f"in {worst.name} the {self._loss} was {loss}, above its 99.9% VaR of {var}"
            others = [str(period) for period in above.index if period != worst.name]
            if others:
                fault += f", which {listing(others, 3)} also exceeded"
            faults.append(fault)
        return faults


def faults_of(check: HistoryCheck) -> str:
    """Say in one clause all the ways in which a fit fails its check."""
    return ", and ".join(check._faults())


def outcome(check: HistoryCheck) -> str:
    """Give the verdict without its subject, as in 'passes the check against history: ...'."""
    if not check.passed:
        return f"fails the check against history: {faults_of(check)}"
    gap = check._gap()
    if abs(check.means.at[check._loss, "ratio"] - 1) > _STRIKING:
        gap += ", a gap that can arise by chance under the fit"
    return (
        f"passes the check against history: {gap}, and none of the "
        f"{counted(len(check.frame), 'period')} is above its 99.9% VaR"
    )
