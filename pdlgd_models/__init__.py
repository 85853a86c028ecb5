"""Joint estimation of default probability and loss given default, and what it does to capital."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # The first use of a name loads the package, so that the command's help need not.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = vars(import_module("._public", __name__))
            if exported := public.get("__all__"):  # not while `_public` itself is loading
                globals().update({key: public[key] for key in exported}, __all__=exported)
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        """List the public names, and leave out this module's own imports and the submodules."""
        return sorted(__getattr__("__all__"))
