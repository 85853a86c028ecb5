"""No long-run figure is printed until its fit has been checked against history."""

from argparse import Namespace

from .._errors import attempt, warn
from ..aggregate.results import AggregateResults
from ..analysis.choice import SeriesFits, best_row, is_sound, key_of
from ..analysis.robustness import Wanted, fit_grid, grid_keys, read_book
from ..inference.history_check import outcome
from ..loan.models import sample_of
from ..loan.results import LoanResults
from ..report.text import words
from ..report.text.findings import KEPT


def doubts(results: LoanResults | AggregateResults, name: str = "The fit") -> list[str]:
    """Return a note if the fit fails its check or cannot be checked. A failure also warns."""
    check = attempt(results.history_check)
    if isinstance(check, str):
        return [f"{name} was not checked against history. " + check + "."]
    if check.passed:
        return []
    warn(note := f"{name} {outcome(check)}. Do not rely on its long-run figures.")
    return [note]


def for_series(results: AggregateResults) -> tuple[AggregateResults | None, list[str]]:
    """Return the fit to take capital from, or None, and the notes that explain that choice."""
    if is_sound(results) and "phi_a" not in results.params:
        return results, []
    choice = SeriesFits.of(results.model, named=results)
    lead = choice.fits[choice.lead]
    label = words.SERIES_FITS[choice.lead]
    notes = []
    if choice.disagree:
        found = [
            f"{value:z.2f} by {words.SERIES_FITS[name]}"
            for name, value in choice.correlations.items()
        ]
        notes.append(f"Levels and changes disagree: theta_s is {', '.join(found)}.")
    if not is_sound(lead):
        note = "No fit passes the check against history."
        if choice.any_sound:
            note = f"{words.opening(label)} fails the check against history. {KEPT}"
        warn(note := f"{note} Do not rely on long-run figures.")
        notes.insert(0, note)
        if not choice.any_sound:
            return (results if results.converged else None), notes
    if lead is not results:
        fault = "fails the check against history" if results.converged else "gives none"
        warn(note := f"Capital comes from {label}, as the fit asked for {fault}.")
        notes.insert(0, note)
    return lead, notes


def for_loans(arguments: Namespace, fits: dict[str, LoanResults]) -> list[str]:
    """Check the joint fit, and return the notes on it.

    If it fails and the user named no model, the leading fits take the usual ones' place in `fits`.
    """
    joint = fits["Joint"]
    if any(arguments.named.values()) or is_sound(joint):
        return doubts(joint, "The joint fit")
    sample = sample_of(joint.model)
    book = read_book(sample, None, None)
    wanted = Wanted(book, q=0.999, alpha=None)
    grid = fit_grid(sample, wanted, grid_keys(), n_jobs=arguments.jobs or None)
    if grid.frame["aic"].isna().all():
        return doubts(joint, "The joint fit")
    key = best_row(grid.frame)
    others = KEPT if grid.frame["passed"].any() else "No fit passes that check."
    if key == key_of(joint):
        return [*doubts(joint, "The joint fit"), others]
    fits["Joint"], separate = grid.joint_at(key), grid.separate_at(key)
    if separate is None:
        del fits["Separate"]
    else:
        fits["Separate"] = separate
    note = (
        f"These figures are for {words.fit_label(key)}, since the usual fit "
        f"{outcome(joint.history_check())}."
    )
    warn(note)
    if grid.frame.at[key, "passed"]:
        return [note]
    return [note, *doubts(fits["Joint"], "The fit in its place also"), others]
