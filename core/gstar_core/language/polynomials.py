"""The orthogonal polynomials of R's `poly()`.

A table carries their recurrence in its metadata, so they stay the same functions when rows are taken or changed.
"""

import json

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.language.syntax import Node, spelled

POLYNOMIAL = "orthogonal polynomial"
"""A function of an expression and a degree, which no user can call by this name."""
STANDARDIZED = "standardized polynomial"
"""The same with a variance of one, which for the first degree is R's `scale()`."""
POLYNOMIALS = (POLYNOMIAL, STANDARDIZED)
HIGHEST_DEGREE = 20


def _key(operand: Node) -> bytes:
    return f"{POLYNOMIAL} of {spelled(operand)}".encode(errors="replace")


def with_polynomials(table: pa.Table, operand: Node, values: Floats, degree: int) -> pa.Table:
    """Makes them orthonormal over all of the operand's finite `values`."""
    values = values[np.isfinite(values)]
    if len(np.unique(values)) <= degree:
        detail = f"a polynomial of degree {degree} needs more than {degree} distinct values of {spelled(operand)[:80]}"
        raise InputError("invalid_formula", detail, "formula")
    centres, lengths = [], [float(np.sqrt(len(values)))]
    earlier, current = np.zeros(len(values)), np.full(len(values), 1 / lengths[0])
    for _ in range(degree):
        centres.append(float(values @ current**2))
        following = (values - centres[-1]) * current - lengths[-1] * earlier
        lengths.append(float(np.linalg.norm(following)))
        earlier, current = current, following / lengths[-1]
    return table.replace_schema_metadata(
        (table.schema.metadata or {}) | {_key(operand): json.dumps([centres, lengths])}
    )


def polynomial(schema: pa.Schema, function: str, operand: Node, values: Floats, degree: int) -> tuple[Floats, Floats]:
    """Its values, and its derivative there."""
    centres, lengths = json.loads(schema.metadata[_key(operand)])
    earlier, current = np.zeros((2, *np.shape(values))), np.array([values * 0 + 1 / lengths[0], values * 0])
    for order in range(degree):
        following = (values - centres[order]) * current - lengths[order] * earlier
        following[1] += current[0]
        earlier, current = current, following / lengths[order + 1]
    if function == STANDARDIZED:
        current = current * np.sqrt(lengths[0] ** 2 - 1)
    return current[0], current[1]
