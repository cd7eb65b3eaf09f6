"""The characteristics of a Stata file, and its kinds of missing value, as traits of its columns."""

import re
import string
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gstar_core.data.stata_traits import StataTraits

Characteristics = Mapping[tuple[bytes, bytes], bytes]
"""By the variable's name, which is `_dta` for the whole file, and then the characteristic's."""

_KEPT = (b"_fv_base", b"omit", b"iis", b"tis", b"_TSpanel", b"_TStvar", b"_TSdelta")
_LONGEST = 2045
_MISSING_VALUES = [".", *(f".{letter}" for letter in string.ascii_lowercase)]
_HEXADECIMAL = re.compile(r"\+?([0-9a-f]\.[0-9a-f]{1,13})x([-+][0-9a-f]{1,3})", re.IGNORECASE)


def characteristic(record: bytes, name_size: int) -> Characteristics:
    """That of one record, if it is among those that a command can depend on."""
    places = (slice(name_size), slice(name_size, 2 * name_size), slice(2 * name_size, 2 * name_size + _LONGEST))
    owner, name, contents = (record[place].partition(b"\0")[0] for place in places)
    return {(owner, name): contents} if name in _KEPT else {}


def traits_of(variable: bytes, display: bytes, missing_values: str, saved: Characteristics) -> StataTraits:
    """What the file says of one variable."""

    def text(owner: bytes, name: bytes) -> str:
        return saved.get((owner, name), b"").decode(errors="replace").strip()

    def is_named_by(newer: bytes, older: bytes) -> bool:
        return variable == (saved.get((b"_dta", newer)) or saved.get((b"_dta", older), b"")).strip()

    is_time = is_named_by(b"_TStvar", b"tis")
    return StataTraits(
        format=display.decode(errors="replace") or "%",
        missing_values=missing_values,
        base=text(variable, b"_fv_base"),
        omit=text(variable, b"omit"),
        omits_prevalent=text(b"_dta", b"omit")[:20],
        role="time" if is_time else "unit" if is_named_by(b"_TSpanel", b"iis") else "",
        delta=_decimal(text(b"_dta", b"_TSdelta")) if is_time else "",
    )


def _decimal(number: str) -> str:
    """Stata writes a double in hexadecimal, the exponent too: +1.4000000000000X+002 is 5."""
    found = _HEXADECIMAL.fullmatch(number)
    if found is None or abs(exponent := int(found[2], 16)) > 1000:
        return number
    return repr(float.fromhex(f"{found[1]}p{exponent}"))


def missing_values_among(missing: NDArray[Any], release: int) -> str:
    """Which of `.` and `.a` to `.z` these stored values are, if any is extended. Those came with release 113."""
    if release < 113 or not len(missing):
        return ""
    if missing.dtype.kind == "i":
        places = missing.astype(np.int64) - (np.iinfo(missing.dtype).max - 26)
    else:
        # The 27 values begin at the largest power of two, and go up by one part in 4,096.
        largest = 2.0 ** (127 if missing.itemsize == 4 else 1023)
        with np.errstate(invalid="ignore", over="ignore"):
            steps = (missing.astype(np.float64) / largest - 1) * 4096
            places = np.where((steps >= 0) & (steps <= 26), steps, 0).astype(np.int64)
    present = np.flatnonzero(np.bincount(places))
    return " ".join(_MISSING_VALUES[place] for place in present) if present.any() else ""
