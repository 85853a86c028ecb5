"""The public classes, functions and methods, as docs/api.rst lists them."""

import importlib
import inspect
import re

from helpers import ROOT


def _ours(item):
    return getattr(item, "__module__", "").startswith("pdlgd_models")


def _listed():
    for kind, path in re.findall(r"\.\. auto(\w+):: ([\w.]+)", (ROOT / "docs/api.rst").read_text()):
        if kind == "module":
            module = importlib.import_module(path)
            yield from (getattr(module, name) for name in module.__all__)
        else:
            module, _, name = path.rpartition(".")
            yield getattr(importlib.import_module(module), name)


def public_callables():
    """By qualified name. An inherited method appears once, under the class that defines it."""
    found = {}
    for item in filter(_ours, _listed()):
        members = inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []
        for one in [item, *(member for name, member in members if not name.startswith("_"))]:
            if _ours(one):
                found[f"{one.__module__.removeprefix('pdlgd_models.')}.{one.__qualname__}"] = one
    return found
