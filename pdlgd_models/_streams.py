"""Standard streams that are always there."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout


@contextmanager
def standard_streams() -> Iterator[None]:
    """Replace a missing standard stream with the null device.

    Under pythonw or in Excel the streams are None, which neither loky nor tqdm allows for.
    """
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stack.enter_context(redirect(stack.enter_context(open(os.devnull, "w"))))
        yield
