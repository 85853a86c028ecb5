"""Notes and messages as data, so that each front end can word them for its own readers.

Python says ``dynamics='ar1'`` where the command line says ``--dynamics ar1``, and the readers of a
report run no code at all. So a message keeps each mention of the interface apart from its prose:

    Note("The factors are autocorrelated.", remedy="Fit with " + option("dynamics", "ar1") + ".")

A message is also a string, in Python's wording. Build one with ``+`` or `joined`, since an f-string
or `str.join` keeps only that wording. `cli.wording` and `report.text.words` give the other two.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self


class Severity(StrEnum):
    """How serious a note is. A summary prints both kinds, the warnings first."""

    WARNING = "warning"  # a figure may be wrong, so the note is also raised as a `PDLGDWarning`
    REMARK = "remark"  # the figures stand, but should be read with this in mind


@dataclass(frozen=True)
class Option:
    """A keyword argument, perhaps with a value. A command may have a flag of the same name."""

    name: str
    value: str | int | float | None = None

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.name}="
        if isinstance(self.value, int) and not isinstance(self.value, bool):
            return f"{self.name}={self.value:,}"
        if isinstance(self.value, float):
            return f"{self.name}={self.value:.10g}"
        return f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class Phrase:
    """Any other mention of the interface, such as a method, with its counterpart in a command."""

    python: str
    command_line: str

    def __str__(self) -> str:
        return self.python


Part = str | Option | Phrase


class Message(str):
    """Text in Python's wording, which remembers the `parts` that it was made of."""

    parts: tuple[Part, ...]

    def __new__(cls, *pieces: Part) -> Self:
        message = str.__new__(cls, "".join(map(str, pieces)))
        message.parts = tuple(part for piece in pieces for part in parts_of(piece))
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts


class Note(Message):
    """What was found, what to do about it, and how serious it is.

    The `finding` stands on its own, in whole sentences, because a report leaves out any `remedy`
    that mentions the interface.
    """

    finding: str
    remedy: str
    severity: Severity

    def __new__(cls, finding: str, remedy: str = "", severity: Severity = Severity.REMARK) -> Self:
        pieces = (finding, " ", remedy) if remedy else (finding,)
        note = super().__new__(cls, *pieces)
        note.finding, note.remedy, note.severity = finding, remedy, severity
        return note

    @classmethod
    def warning(cls, finding: str, remedy: str = "") -> Self:
        """Make a note that is serious enough to be raised as a warning."""
        return cls(finding, remedy, Severity.WARNING)

    @property
    def is_warning(self) -> bool:
        return self.severity is Severity.WARNING

    def about(self, opening: str) -> Self:
        """Return the note with `opening`, such as 'Joint fit: ', before its finding."""
        return type(self)(opening + self.finding, self.remedy, self.severity)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.finding, self.remedy, self.severity


def option(name: str, value: str | int | float | None = None) -> Message:
    """Mention a keyword argument, as in ``freq=`` or ``freq='year'``."""
    return Message(Option(name, value))


def phrase(python: str, command_line: str) -> Message:
    """Mention something that Python and the command line spell in ways of their own.

    With an empty `command_line`, a command leaves the words out.
    """
    return Message(Phrase(python, command_line))


def joined(pieces: Iterable[str], separator: str = " ") -> Message:
    """Join texts as `str.join` does, and keep their parts."""
    spaced = [text for piece in pieces for text in (separator, piece)]
    return Message(*spaced[1:])


def parts_of(text: Part) -> tuple[Part, ...]:
    """Return a message's parts. Anything else is a single part."""
    return text.parts if isinstance(text, Message) else (text,)


def warnings_first(notes: Iterable[Note]) -> list[Note]:
    """Sort notes by severity, and otherwise keep their order."""
    return sorted(notes, key=lambda note: not note.is_warning)


def warnings_in(notes: Iterable[Note]) -> list[Note]:
    """Select the notes that are serious enough to be raised as warnings."""
    return [note for note in notes if note.is_warning]


def prefixed(opening: str, text: str) -> str:
    """Put `opening` before a text. Unlike ``+``, this keeps a note's finding and remedy apart."""
    return text.about(opening) if isinstance(text, Note) else opening + text


def mentions_interface(text: str) -> bool:
    """Tell whether any part of a text is an `Option` or a `Phrase`."""
    return any(not isinstance(part, str) for part in parts_of(text))


def first_sentence(text: str) -> str:
    """Return a text's first sentence, without its full stop, and with its parts if it has any."""
    sentence = text.split(". ")[0].rstrip(".")
    kept: list[Part] = []
    room = len(sentence)
    for part in parts_of(text):
        if len(str(part)) > room:
            kept.append(str(part)[:room])
            break
        kept.append(part)
        room -= len(str(part))
    message = Message(*kept)
    return message if mentions_interface(message) else sentence
