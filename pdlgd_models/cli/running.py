"""Running a command, with its warnings and errors in the command line's terms."""

import os
import sys
import warnings
from argparse import Namespace

from .._errors import PDLGDError, PDLGDWarning, message_of
from .._progress import showing_progress
from ..analysis.robustness import DYNAMICS
from . import commands
from .output import check_targets
from .posterior import check_flags
from .wording import with_flags


def run(arguments: Namespace) -> int:
    """Run the parsed command, print each warning once, and return the exit status."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        given = message if isinstance(message, str) else message_of(message)
        if (text := with_flags(given, vars(arguments))) not in said:
            said.add(text)
            print(f"warning: {text}", file=sys.stderr)

    try:
        check_targets(arguments)
        check_flags(arguments)
        _settle_model(arguments)
        with warnings.catch_warnings(), showing_progress(True):
            warnings.simplefilter("always", PDLGDWarning)
            warnings.showwarning = show
            return int(getattr(commands, arguments.command)(arguments))
    except PDLGDError as error:
        print(f"error: {with_flags(message_of(error), vars(arguments))}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as under `| head`; without this, Python complains again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _settle_model(arguments: Namespace) -> None:
    """Fill in the default dynamics and family, and keep what the user chose in `named`."""
    if "dynamics" in arguments:
        arguments.named = {
            name: getattr(arguments, name, None) for name in ("dynamics", "lgd_family")
        }
        arguments.dynamics = DYNAMICS.get(arguments.dynamics)
        arguments.lgd_family = arguments.named["lgd_family"] or "logit"
