"""Does a fit's long-run loss distribution describe the periods that it was fitted to?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import counted, listing
from .cells import percent
from .tables import Printable, Summary, Table

LEVELS = (0.99, 0.999)
COLUMNS = ["observed_dr", "expected_dr", "observed_loss", "expected_loss", "var_99", "var_99.9"]
_MOST_GAP = 0.25
_TIE = 1 + 1e-9  # a count of defaults can equal its quantile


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
    passed : bool
        False if the model's mean loss is off by over a quarter of the observed one, or if any
        period lost more than its 99.9% VaR.
    """

    def __init__(
        self, frame: pd.DataFrame, notes: Sequence[str] = (), has_lgd: bool = True
    ) -> None:
        loss = frame["observed_loss"]
        above = {f"above_{q}": loss > _TIE * frame[f"var_{q}"] for q in ("99", "99.9")}
        self.frame, self._notes = frame.assign(**above), list(notes)
        self._loss = "loss" if has_lgd else "default rate"
        mean = frame.mean(skipna=False)
        rates, losses = mean[COLUMNS[:4]].to_numpy().reshape(2, 2)
        rows = {"default rate": rates}
        if has_lgd:
            rows |= {"LGD": losses / rates, "loss": losses}
        means = pd.DataFrame(rows, ["observed", "model"]).T
        self.means = means.assign(ratio=means["model"] / means["observed"])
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
            f"Each period is set against the long-run law of its own book, over "
            f"{frame.attrs['horizon']}. A fit fails if its mean {self._loss} is off by over a "
            "quarter, or if a period is above its 99.9% VaR. Under a right model the second "
            f"happens in up to {1 - LEVELS[-1] ** count:.0%} of histories this long.",
            *self._notes,
        ]
        tables = [
            Table.of("Over past periods", means.rename(lambda name: name[0].upper() + name[1:])),
            Table.of(f"Periods above, of {count}", above, 2),
        ]
        return Summary("Check against history", tables, notes)

    def _gap(self) -> str:
        observed, model = percent(self.means.iloc[-1, :2])
        return f"its mean {self._loss} is {model} against the observed {observed}"

    def _faults(self) -> list[str]:
        ratio, frame = self.means["ratio"].iloc[-1], self.frame
        if frame[COLUMNS[2:]].isna().any(axis=None):
            return ["it has no loss distribution"]
        faults = [self._gap()] * (not abs(ratio - 1) <= _MOST_GAP)
        if len(above := frame[frame["above_99.9"]]):
            worst = above.iloc[np.argmax(above["observed_loss"] - above["var_99.9"])]
            loss, var = percent(worst[["observed_loss", "var_99.9"]])
            fault = f"in {worst.name} the {self._loss} was {loss}, above its 99.9% VaR of {var}"
            others = [str(period) for period in above.index if period != worst.name]
            faults.append(fault + f", which {listing(others, 3)} also exceeded" * bool(others))
        return faults


def faults_of(check: HistoryCheck) -> str:
    return ", and ".join(check._faults())


def outcome(check: HistoryCheck) -> str:
    """The verdict without its subject."""
    if not check.passed:
        return f"fails the check against history: {faults_of(check)}"
    return (
        f"passes the check against history: {check._gap()}, and none of the "
        f"{counted(len(check.frame), 'period')} is above its 99.9% VaR"
    )
