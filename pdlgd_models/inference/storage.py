"""The saved-fit file: strict JSON with a format version. docs/saving.md describes it."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import PDLGDError
from .._files import write_text
from .._version import __version__

FORMAT, FORMAT_VERSION = "pdlgd_models fit", 3


def _encoded(value: Any) -> Any:
    """Return a value as JSON can hold it. What JSON lacks becomes an object with a `$type`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$type": "float", "value": str(value)}
    if isinstance(value, np.ndarray):
        return {
            "$type": "array",
            "shape": list(value.shape),
            "value": _encoded(value.ravel().tolist()),
        }
    if isinstance(value, pd.Period):
        return {"$type": "period", "freq": value.freqstr, "value": str(value)}
    if isinstance(value, pd.Timestamp):
        return {"$type": "date", "value": value.isoformat()}
    if isinstance(value, pd.Index):
        return {"$type": "index", "name": _encoded(value.name), "value": _encoded(list(value))}
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise PDLGDError(f"A fit that holds a value of type {type(value).__name__} cannot be saved.")


def _decoded(item: dict[str, Any]) -> Any:
    match item.get("$type"):
        case "float":
            return float(item["value"])
        case "array":
            return np.array(item["value"], dtype=float).reshape(item["shape"])
        case "period":
            return pd.Period(item["value"], freq=item["freq"])
        case "date":
            return pd.Timestamp(item["value"])
        case "index":
            return pd.Index(list(item["value"]), name=item["name"])
    return item


def write_fit(path: str | PathLike[str], kind: str, state: dict[str, Any]) -> None:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    document = _encoded({**header, "kind": kind, **state})
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_fit(path: str | PathLike[str]) -> dict[str, Any]:
    """Return a file's document in the version that it was written in. Each model's schema migrates
    it.
    """
    try:
        document = json.loads(Path(path).expanduser().read_bytes(), object_hook=_decoded)
    except OSError as error:
        raise PDLGDError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, ArithmeticError, RecursionError) as error:
        raise PDLGDError(
            f"{path} is truncated or damaged, or is not a saved fit ({error}). Save the fit again."
        ) from None
    if not isinstance(document, dict) or str(document.get("format")) != FORMAT:
        raise PDLGDError(f"{path} is not a fit saved by pdlgd_models.")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise PDLGDError(f"{path} is damaged: it has no format version. Save the fit again.")
    if not isinstance(document.get("written_by"), str):
        raise PDLGDError(f"{path} is damaged: it does not say what wrote it. Save the fit again.")
    if version > FORMAT_VERSION:
        raise PDLGDError(
            f"{path} has format version {version}, newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade pdlgd_models."
        )
    return document
