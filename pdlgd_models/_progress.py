"""Progress on standard error, for any stage of work that proves long.

Only the outermost stage is shown. A thread draws its bar, so the clock also runs through a step
that cannot be counted, such as one large fit.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TextIO

_QUIET_SECONDS = 2.0
_ON_SCREEN, _IN_A_LOG = 0.2, 10.0  # seconds from one drawing to the next
_UNCOUNTED = "{desc}: {elapsed}"

# True where every stage is wanted, and False where none is. Otherwise each one's caller decides.
_WANTED: ContextVar[bool | None] = ContextVar("progress", default=None)


@dataclass
class Stage:
    """A stage's name, and how many of its `total` steps are `done`, if they can be counted."""

    label: str
    total: int | None
    done: int = 0


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Show every long stage inside this block, or none. None is shown inside another stage."""
    token = _WANTED.set(wanted and _WANTED.get() is not False)
    try:
        yield
    finally:
        _WANTED.reset(token)


@contextmanager
def stage(label: str, total: int | None = None, *, shown: bool = False) -> Iterator[Stage]:
    """Mark a stage of work, as a block or as a decorator.

    It appears after two seconds if it is to be `shown`, or if it is inside `showing_progress`.
    """
    work, wanted = Stage(label, total), _WANTED.get()
    with showing_progress(False):
        if sys.stderr is None or not (shown if wanted is None else wanted):
            yield work
            return
        ended = threading.Event()
        thread = threading.Thread(target=_draw, args=(work, ended, sys.stderr), daemon=True)
        thread.start()
        try:
            yield work
        finally:
            ended.set()
            thread.join()


def _draw(work: Stage, ended: threading.Event, stream: TextIO) -> None:
    """Wait out the quiet time, and then keep the stage's bar up to date until it has ended."""
    start = time.time()
    if ended.wait(_QUIET_SECONDS):
        return
    from tqdm import tqdm

    layout = None if work.total and work.total > 1 else _UNCOUNTED
    # The delay only keeps tqdm from drawing before its clock has been set back.
    with tqdm(None, work.label, work.total, False, stream, bar_format=layout, delay=1e-9) as bar:
        bar.start_t = start
        while True:
            bar.n, bar.last_print_t = work.done, time.time()
            bar.refresh()
            if ended.wait(_ON_SCREEN if stream.isatty() else _IN_A_LOG):
                return
