"""The parts of a saved fit that every kind of model has: its estimate and its notes."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from .._notes import Message, Note, Option, Part, Phrase, Severity, parts_of
from .estimate import Estimate, Status
from .fields import Converted, Key, Record


def estimate_record(values: Any) -> Record:
    """Describe an `Estimate`, given the description of its `values`."""
    return Record(
        _estimate,
        names=[str],
        values=values,
        cov=np.ndarray,
        status=[Converted(set(Status), Status, str)],
        llf=float,
        converged=bool,
    )


def notes_key(severity: Severity, source: str = "notes") -> Key:
    """Describe the list that holds those of an object's notes which have this severity.

    A note is its finding alone, or ``{"finding": text, "remedy": text}``. A text is a string, or a
    list of strings and of mentions such as ``["option", "freq", "year"]``.
    """
    note = Converted(
        lambda saved: isinstance(saved, str | dict), partial(_read_note, severity), _written_note
    )
    notes = attrgetter(source)
    return Key([note], lambda item: [own for own in notes(item) if own.severity is severity])


def _estimate(**fields: Any) -> Estimate:
    estimate = Estimate(**fields)
    size = len(estimate.names)
    shapes = estimate.values.shape, estimate.cov.shape, len(estimate.status)
    if shapes != ((size,), (size, size), size):
        raise ValueError("the estimates do not match their names")
    return estimate


def _written_note(note: Note) -> Any:
    finding = _written_text(note.finding)
    if isinstance(finding, str) and not note.remedy:
        return finding
    return {"finding": finding, "remedy": _written_text(note.remedy)}


def _written_text(text: str) -> Any:
    parts = parts_of(text)
    if all(isinstance(part, str) for part in parts):
        return str(text)
    return [_written_part(part) for part in parts]


def _written_part(part: Part) -> Any:
    if isinstance(part, Option):
        return ["option", part.name, part.value]
    if isinstance(part, Phrase):
        return ["phrase", part.python, part.command_line]
    return part


def _read_note(severity: Severity, saved: Any) -> Note:
    if isinstance(saved, str):
        return Note(saved, severity=severity)
    return Note(_read_text(saved["finding"]), _read_text(saved["remedy"]), severity)


def _read_text(saved: Any) -> str:
    if isinstance(saved, str):
        return saved
    if not isinstance(saved, list):
        raise ValueError("a note is not text")
    return Message(*map(_read_part, saved))


def _read_part(saved: Any) -> Part:
    match saved:
        case str():
            return saved
        case ["option", str(name), str() | int() | float() | None as value]:
            return Option(name, value)
        case ["phrase", str(python), str(command_line)]:
            return Phrase(python, command_line)
    raise ValueError("a note is not text")
