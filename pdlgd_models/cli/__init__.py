"""The `pdlgd` command: arguments in, a library call, output."""

import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from .._streams import standard_streams

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0; 1 if a fit did not converge; 2 for input that cannot be used."""
    try:
        with standard_streams():
            # Loading takes a second or two, which help and a mistyped flag should not wait for.
            with _stopping_at_once():
                arguments = import_module(".arguments", __name__).build_parser().parse_args(argv)
                run = import_module(".running", __name__).run
            return int(run(arguments))
    except KeyboardInterrupt:
        return _INTERRUPTED


@contextmanager
def _stopping_at_once() -> Iterator[None]:
    """Exit at once on Ctrl-C.

    A compiled library that is interrupted as it loads may raise anything, or nothing.
    """
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
