"""The package's errors and warnings, and the phrasing they share."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from types import FrameType
from typing import Any, SupportsFloat, TypeVar

from numpy.linalg import LinAlgError

from ._notes import Message, first_sentence, prefixed

Outcome = TypeVar("Outcome")

_OURS = str(Path(__file__).parent), contextlib.__file__
# warnings.catch_warnings is not safe in threads.
_HELD_BACK: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


class PDLGDError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class PDLGDWarning(UserWarning):
    """A result exists, but something about it needs the reader's attention."""


def message_of(problem: BaseException) -> str:
    """Return an error's or a warning's message with its parts, which `str` would drop."""
    given = problem.args[0] if len(problem.args) == 1 else None
    return given if isinstance(given, Message) else str(problem)


def warn(message: str) -> None:
    """Warn, pointing at the first line outside this package and the decorators that it uses."""
    if (held_back := _HELD_BACK.get()) is not None:
        held_back.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PDLGDWarning, stacklevel=level)


@contextlib.contextmanager
def quietly() -> Iterator[list[str]]:
    """Hold back this package's warnings, in this thread only, and list them."""
    held_back: list[str] = []
    token = _HELD_BACK.set(held_back)
    try:
        yield held_back
    finally:
        _HELD_BACK.reset(token)


@contextlib.contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Start the message of any error with what it is about, such as 'On the LGD side'."""
    try:
        yield
    except PDLGDError as error:
        raise type(error)(prefixed(subject + ": ", message_of(error))) from None


def attempt(task: Callable[..., Outcome], *arguments: Any) -> Outcome | str:
    """Return the task's result, or if it fails, the first sentence of its error.

    Its warnings are held back, since a task is usually a refit and would only repeat them.
    """
    try:
        with quietly():
            return task(*arguments)
    except (PDLGDError, LinAlgError) as error:
        return first_sentence(message_of(error))


async def attempted(calculation: Awaitable[Outcome]) -> Outcome | str:
    """Do as `attempt`, for a calculation in lockstep. Its caller holds back the warnings."""
    try:
        return await calculation
    except (PDLGDError, LinAlgError) as error:
        return first_sentence(message_of(error))


def listing(items: Collection[object], most: int = 5) -> str:
    """Name the first few items, and say how many more there are."""
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: SupportsFloat, noun: str) -> str:
    """Write a count with its noun, as in '1 row' or '2,000 rows'."""
    return f"{float(count):,.0f} {noun}{'' if round(float(count)) == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Write a sentence that offers the nearest known name, or else lists the choices."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    if not choices:
        return "There is none to choose from."
    nearest = difflib.get_close_matches(str(name).casefold(), choices, n=1)
    if nearest:
        return f"Did you mean {choices[nearest[0]]!r}?"
    return f"Choose from: {listing(choices.values(), 15)}."


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`. Here and below, `name` may be a `phrase`."""
    if not any(value == choice for choice in choices):
        raise PDLGDError("Unknown " + name + f" {value!r}. {suggestion(value, choices)}")


def check_range(name: str, value: float, low: float, high: float, *, closed: bool = True) -> float:
    """Return `value` as a float if it lies in the interval."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise PDLGDError(name + f" must be a number, not {value!r}.") from None
    inside = low <= number <= high if closed else low < number < high
    if inside and abs(number) != float("inf"):
        return number
    interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
    hint = " Give a fraction, not a percentage." if high == 1 and 1 < number <= 100 else ""
    raise PDLGDError(name + f" must lie in {interval}, not {number:g}.{hint}")


def check_level(level: float, name: str = "The level") -> float:
    """Return `level` as a float if it lies strictly between 0 and 1."""
    return check_range(name, level, 0, 1, closed=False)


def check_count(name: str, value: float, least: int = 1) -> int:
    """Return `value` as an int, so that 1e6 is as good as 1_000_000."""
    number = check_range(name, value, -float("inf"), float("inf"))
    if number < least or number != int(number):
        raise PDLGDError(name + f" must be a whole number of at least {least}, not {value!r}.")
    return int(number)
