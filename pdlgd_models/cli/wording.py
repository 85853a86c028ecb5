"""The library's messages in the command line's terms: flags, not arguments."""

import re
from collections.abc import Collection

from .._notes import Option, Part, Phrase, parts_of

_NEEDS_NO_QUOTES = re.compile(r"\w[\w.]*")


def flag(name: str) -> str:
    """Spell an argument's name as a flag, so that `lgd_data` becomes ``--lgd-data``."""
    return "--" + name.replace("_", "-")


def with_flags(message: str, options: Collection[str]) -> str:
    """Word a message from its parts. `options` names the command's flags, as arguments spell them.

    An option for which the command has no flag keeps Python's spelling. Plain text is left as it
    is, since it may hold the user's own names.
    """
    return "".join(_worded(part, options) for part in parts_of(message))


def _worded(part: Part, options: Collection[str]) -> str:
    if isinstance(part, Phrase):
        return part.command_line
    if not (isinstance(part, Option) and part.name in options):
        return str(part)
    if part.value is None or part.value is True:
        return flag(part.name)
    if isinstance(part.value, float):
        value = f"{part.value:.10g}"
    elif isinstance(part.value, str) and not _NEEDS_NO_QUOTES.fullmatch(part.value):
        value = repr(part.value)
    else:
        value = str(part.value)
    return f"{flag(part.name)} {value}"
