"""What the identifier of a Federal Reserve series says about it."""

import re
from dataclasses import dataclass
from typing import NamedTuple


class Codes(NamedTuple):
    """How the identifiers of series spell a category of loans."""

    board: str  # in the Board's Data Download Program
    delinquency: str  # the start of FRED's identifier of that rate
    charge_off: str


CATEGORIES = {
    "residential": Codes("SS", "DRSFRM", "CORSFRM"),
    "commercial_re": Codes("SX", "DRCRELEXF", "CORCREXF"),
    "farmland": Codes("SF", "DRFL", "CORFL"),
    "real_estate": Codes("S", "DRSRE", "CORSRE"),
    "credit_cards": Codes("CC", "DRCCL", "CORCC"),
    "other_consumer": Codes("CO", "DROCL", "COROCL"),
    "consumer": Codes("C", "DRCL", "CORC"),
    "c_and_i": Codes("B", "DRBL", "CORBL"),
    "leases": Codes("R", "DRLFR", "CORLFR"),
    "agricultural": Codes("F", "DRFAPG", "CORLAG"),
    "total": Codes("", "DRAL", "CORAL"),
}
BANKS = {"all": "ACB", "top100": "T100", "other": "OB"}

_BY_CODE = {codes.board: category for category, codes in CATEGORIES.items()}
_BY_STEM = {
    stem: category
    for category, codes in CATEGORIES.items()
    for stem in (codes.delinquency, codes.charge_off)
}
_FRED = re.compile(rf"({'|'.join(_BY_STEM)})({'|'.join(BANKS.values())})([SN])(?:_\d{{8}})?")
_BOARD = re.compile(r"(?:CHGDEL/)*STFB(QC|QD|AIL)([A-Z]*)(?:%STFBAIL[A-Z]*)?((?:_[A-Z0-9]+)*)\.Q")
_BOARD_FLAGS = {"MA", "N", "XDO", "XEOP", "XQA", "XS1A2"}


@dataclass(frozen=True)
class SeriesId:
    """What a series holds.

    `measure` is delinquency, charge_off, average_loans or loans. `adjusted` means seasonally
    adjusted, and a series that is not a rate is in dollars.
    """

    measure: str
    category: str
    banks: str
    adjusted: bool
    is_rate: bool


def identify(name: str, description: str = "") -> SeriesId | None:
    """Return what the series of this `name` holds, or None if it is not of this release."""
    name = name.replace(" ", "").upper()
    if match := _FRED.fullmatch(name):
        banks = next(group for group, code in BANKS.items() if code == match[2])
        measure = "delinquency" if name.startswith("DR") else "charge_off"
        return SeriesId(measure, _BY_STEM[match[1]], banks, match[3] == "S", True)
    match = _BOARD.fullmatch(name)
    if not match or match[2] not in _BY_CODE:
        return None
    flags = set(match[3].split("_")[1:])
    banks = "top100" if "XS1A2" in flags else "all"
    if not flags <= _BOARD_FLAGS:
        if not re.search(
            r"not among the 100|other (commercial )?banks", description, re.IGNORECASE
        ):
            return None
        banks = "other"
    loans = "average_loans" if "XQA" in flags else "loans"
    measure = {"QC": "charge_off", "QD": "delinquency", "AIL": loans}[match[1]]
    return SeriesId(measure, _BY_CODE[match[2]], banks, "N" not in flags, "%" in name)


def fred_ids(category: str, banks: str) -> list[str]:
    """Return FRED's identifiers of the seasonally adjusted delinquency and charge-off rates."""
    codes = CATEGORIES[category]
    return [f"{stem}{BANKS[banks]}S" for stem in (codes.delinquency, codes.charge_off)]
