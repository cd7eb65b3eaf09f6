"""Vectors that R saves as a recipe (ALTREP) rather than by their values, written out as R would.

`rdata` has its own versions, but they turn a missing number into the text "nan" and cut a falling sequence short.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectInfo, RObjectType

Expansion = tuple[RObjectInfo, Any]
_NA_BITS = 1954
"""The low word that tells R's NA from any other NaN."""
_DIGITS = 15


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(type=kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _sequence(kind: RObjectType, state: RObject) -> Expansion:
    count, first, step = state.value
    values = first + step * np.arange(int(count))
    return _info(kind), values.astype(np.int32 if kind == RObjectType.INT else np.float64)


def _wrapped(state: RObject) -> Expansion:
    inner = state.value[0]
    return _info(inner.info.type), inner.value


def _deferred_strings(state: RObject) -> Expansion:
    """as.character() of numbers, with the options scipen and OutDec as they stood."""
    numbers, options = state.value
    values = np.ma.getdata(numbers.value)
    spell: Callable[[Any], str] = str
    if numbers.info.type == RObjectType.INT:
        missing = np.ma.getmaskarray(numbers.value)
    else:
        missing = np.isnan(values) & (values.view(np.uint64) & 0xFFFFFFFF == _NA_BITS)
        spell = partial(_spelled, penalty=int(options.value[0]))
    point = b"." if options.attributes is None else options.attributes.value[0].value[0].value
    info = replace(_info(RObjectType.CHAR), gp=CharFlags.ASCII)
    distinct, places = np.unique(values, return_inverse=True)
    texts = [spell(value).encode().replace(b".", point) for value in distinct.tolist()]
    cells = [RObject(info, text, None) for text in (*texts, None)]
    return _info(RObjectType.STR), [cells[place] for place in np.where(missing, -1, places)]


def _spelled(number: float, penalty: int) -> str:
    """Up to 15 digits, in fixed notation unless that is longer than the scientific by more than `penalty`."""
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    number += 0.0  # -0.0 becomes 0.0
    mantissa, exponent = f"{number:.{_DIGITS - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").removesuffix(".")
    decimals = max(len(mantissa.partition(".")[2]) - int(exponent), 0)
    fixed, scientific = f"{number:.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def _unknown(_: RObject) -> Expansion:
    """Only the package that made it can expand it, so the column is left out."""
    return _info(RObjectType.NIL), None


CONSTRUCTORS: Mapping[bytes, Callable[[RObject], Expansion]] = defaultdict(
    lambda: _unknown,
    {
        b"compact_intseq": partial(_sequence, RObjectType.INT),
        b"compact_realseq": partial(_sequence, RObjectType.REAL),
        b"deferred_string": _deferred_strings,
        **{b"wrap_" + kind: _wrapped for kind in (b"integer", b"real", b"logical", b"string", b"list")},
    },
)
