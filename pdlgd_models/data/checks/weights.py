"""Checks that weights and counts are numbers of obligors."""

import re
from collections.abc import Iterator

from ..._notes import Note, option
from ..columns import words_of
from ..description import DataDescription

_LIGHT = 0.2  # a mean weight below this suggests weights that were scaled to add up to 1
_HEAVY = 10
_MANY_VALUES = 20  # sampling gives a weight to each of a few strata
_MOST_OBLIGORS = 5e8
_MONEY = re.compile(
    r"\b(ead|exposure|balance|bal|amount|amnt|amt|notional|principal|outstanding|upb|usd|eur)\b"
)
_COUNT = re.compile(r"\b(n|no|num|number|count|accounts|loans|obligors|borrowers|customers)\b")


def light_weights(data: DataDescription) -> Iterator[Note]:
    """Warn of weights so small that each default counts as only a fraction of an obligor."""
    for weights in data.weights[:1]:
        if weights.mean_of_defaults < _LIGHT:
            yield Note.warning(
                f"In {weights.name!r} the defaults have a mean weight of "
                f"{weights.mean_of_defaults:.2g}, so each counts as only that fraction of an "
                "obligor, and the factors look weaker than they are.",
                "If the weights were normalised, scale them so that a weight of 1 is one obligor.",
            )


def money_as_weights(data: DataDescription) -> Iterator[Note]:
    """Warn of weights that look like amounts of money, by their name or by their size.

    Where a weight undoes sampling or counts equal rows, the survivors' are far above the defaults'.
    """
    for weights in data.weights:
        large = weights.of_defaults > _HEAVY and not weights.of_survivors > 3 * weights.of_defaults
        if weights.distinct > _MANY_VALUES and (large or _MONEY.search(words_of(weights.name))):
            yield Note.warning(
                f"The weights in {weights.name!r} look like money: a default's is typically "
                f"{weights.of_defaults:,.6g}. Each unit counts as an obligor, so the standard "
                "errors are wrong, and the defaults of a few large loans are mistaken for the "
                "credit cycle.",
                "If they are exposures, leave "
                + option("weights")
                + " out. Use size as a covariate instead, and give the exposures to the "
                "portfolio's losses as " + option("ead") + ".",
            )
            return


def money_as_trials(data: DataDescription) -> Iterator[Note]:
    """Warn of numbers at risk that look like amounts of money, by their name or by their size."""
    most = data.table["at_risk"].max()
    name = words_of(data.trials)
    if data.trials and (most > _MOST_OBLIGORS or (_MONEY.search(name) and not _COUNT.search(name))):
        yield Note.warning(
            f"{data.trials!r} looks like money: it puts {most:,.0f} obligors at risk in one "
            "period. The defaults of a few large loans are then mistaken for the credit cycle.",
            "If so, give numbers of obligors, or fit the rates as series.",
        )
