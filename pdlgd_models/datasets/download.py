"""Fetching the Federal Reserve's series from FRED, with a cache."""

import os
import time
from collections.abc import Sequence
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pandas as pd

from .._errors import PDLGDError, check_choice, check_count, warn
from .._files import replacing
from .._progress import stage
from .._version import __version__
from ..files.reader import Dialect
from .fed import read_fed
from .fed_layout import series_in
from .fed_series import BANKS, CATEGORIES, fred_ids

FRED_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_BOARD_URL = "https://www.federalreserve.gov/releases/chgdel/data/FRB_CHGDEL_xml.zip"
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 120
# FRED is reported to leave unknown agents unanswered, so urllib's own name goes first.
_AGENTS: tuple[dict[str, str], ...] = ({}, {"User-Agent": f"pdlgd_models/{__version__}"})


@stage("Downloading")
def fetch_fed(
    categories: str | Sequence[str] | None = None,
    *,
    banks: str = "all",
    annualized: bool = True,
    cache_dir: str | os.PathLike[str] | None = None,
    max_age_days: float = 7,
    timeout: float = 30,
    retries: int = 3,
    url: str = FRED_URL,
) -> pd.DataFrame:
    """Download seasonally adjusted rates from FRED, as the frame that `read_fed` gives.

    Parameters
    ----------
    categories : str or list of str, optional
        By default, all eleven.
    banks : {"all", "top100", "other"}
        The group of banks.
    annualized : bool
        As in `read_fed`.
    cache_dir : path, optional
        By default ``pdlgd_models`` in the user's cache folder.
    max_age_days : float
        An older file is fetched again. If that fails, it is used with a warning.
    timeout : float
        Seconds to wait for the server.
    retries : int
        Further attempts after a time-out, a broken connection or a server error. The wait that
        the server asks for is kept, up to two minutes.
    url : str
        FRED's CSV address, or a mirror's.

    Returns
    -------
    DataFrame
        As from `read_fed`.
    """
    check_choice("banks", banks, BANKS)
    check_count("retries", retries, 0)
    wanted = [categories] if isinstance(categories, str) else list(categories or CATEGORIES)
    for category in wanted:
        check_choice("category", category, CATEGORIES)
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdlgd_models"
    folder = Path(cache_dir or default).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PDLGDError(
            f"Cannot make the cache folder {folder}: {error.strerror}. Give cache_dir."
        ) from None
    files = [folder / f"{name}.csv" for category in wanted for name in fred_ids(category, banks)]
    for file in files:
        cached = file.exists() and _holds(file.read_bytes(), file.stem)
        if cached and time.time() - file.stat().st_mtime < max_age_days * 86400:
            continue
        address = f"{url}?id={file.stem}"
        try:
            content = _download(address, file.stem, timeout, retries)
        except (OSError, HTTPException) as error:
            if not cached:
                raise PDLGDError(
                    f"Could not download {file.stem}: {error}. To do it by hand, save {address} as "
                    f"{file}; or save {_BOARD_URL} and pass it to read_fed."
                ) from None
            warn(f"Could not refresh {file.stem} ({error}); using the older copy in {folder}.")
        else:
            with replacing(file) as temporary:
                temporary.write_bytes(content)
    return read_fed(*files, annualized=annualized)


def _holds(content: bytes, series: str) -> bool:
    """Return whether a download is this series, and not an error page or a fragment."""
    try:
        return [name for name, _, _ in series_in(content, series, Dialect())] == [series]
    except PDLGDError:
        return False


def _download(address: str, series: str, timeout: float, retries: int) -> bytes:
    """Fetch one series, and try again after ever longer pauses if the failure may pass."""
    attempt, agents = 0, list(_AGENTS)
    while True:
        pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE)
        try:
            with urlopen(Request(address, headers=agents[0]), timeout=timeout) as response:
                content: bytes = response.read()
            if not _holds(content, series):
                raise OSError("the reply is not that series")
            return content
        except HTTPError as error:
            pause = max(pause, _asked_pause(error.headers.get("Retry-After", "")))
            if pause > _LONGEST_PAUSE:
                raise OSError(f"the server asks for a wait of {pause:,.0f} seconds") from None
            if attempt == retries or (error.code < 500 and error.code != 429):
                raise
        except (OSError, HTTPException):
            if attempt == retries:
                raise
            agents.reverse()
        time.sleep(pause)
        attempt += 1


def _asked_pause(retry_after: str) -> float:
    """Return the seconds to wait that a Retry-After header gives, as a number or as a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    moment = parsedate_tz(retry_after)
    return mktime_tz(moment) - time.time() if moment else 0.0
