"""No long-run figure is printed until its fit has been checked against history."""

from argparse import Namespace

from .._errors import attempt, warn
from ..aggregate.results import AggregateResults
from ..analysis.choice import KEPT, SeriesFits, best_row, is_sound, key_of
from ..analysis.robustness import every_fit, fits_at, read_book
from ..inference.history_check import outcome
from ..loan.models.base import sample_of
from ..loan.results import LoanResults
from ..report.series_report import FIT_WORDS
from ..report.text import words


def doubts(results: LoanResults | AggregateResults, name: str = "The fit") -> list[str]:
    """A note, and the same as a warning, unless the fit passes."""
    check = attempt(results.history_check)
    if isinstance(check, str):
        return [f"{name} was not checked against history. {check}."]
    if check.passed:
        return []
    warn(note := f"{name} {outcome(check)}. Do not rely on its long-run figures.")
    return [note]


def for_series(results: AggregateResults) -> tuple[AggregateResults | None, list[str]]:
    """The fit to take capital from, and what to say of it."""
    if is_sound(results) and "phi_a" not in results.params:
        return results, []
    choice = SeriesFits.of(results.model, named=results)
    lead, notes = choice.fits[choice.lead], []
    if choice.disagree:
        found = [
            f"{value:z.2f} by {FIT_WORDS[name]}" for name, value in choice.correlations.items()
        ]
        notes.append(f"Levels and changes disagree: theta_s is {', '.join(found)}.")
    if not is_sound(lead):
        note = "No fit passes the check against history."
        if choice.any_sound:
            note = (
                f"{words.opening(FIT_WORDS[choice.lead])} fails the check against history. {KEPT}"
            )
        warn(note := f"{note} Do not rely on long-run figures.")
        notes.insert(0, note)
        if not choice.any_sound:
            return (results if results.converged else None), notes
    if lead is not results:
        fault = "fails the check against history" if results.converged else "gives none"
        warn(note := f"Capital comes from {FIT_WORDS[choice.lead]}, as the fit asked for {fault}.")
        notes.insert(0, note)
    return lead, notes


def for_loans(arguments: Namespace, fits: dict[str, LoanResults]) -> list[str]:
    """If the user named no model and the usual one fails, put the leading fit in its place."""
    joint = fits["Joint"]
    if any(arguments.named.values()) or is_sound(joint):
        return doubts(joint, "The joint fit")
    sample = sample_of(joint.model)
    book = read_book(sample, None, None)
    table = every_fit(sample, book, 0.999, 0.05, arguments.jobs or None, progress=True)
    if table.frame["aic"].isna().all():
        return doubts(joint, "The joint fit")
    key = best_row(table.frame, None, None)
    others = KEPT if table.frame["passed"].any() else "No fit passes that check."
    if key == key_of(joint):
        return [*doubts(joint, "The joint fit"), others]
    fits["Joint"], separate = fits_at(table, key)
    if separate is None:
        del fits["Separate"]
    else:
        fits["Separate"] = separate
    note = (
        f"These figures are for {words.fit_label(key)}, since the usual fit "
        f"{outcome(joint.history_check())}."
    )
    warn(note)
    if table.frame.at[key, "passed"]:
        return [note]
    return [note, *doubts(fits["Joint"], "The fit in its place also"), others]
