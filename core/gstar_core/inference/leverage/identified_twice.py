"""A quick proof that no cluster is needed for any coefficient, which spares the warnings every cluster's block."""

import numpy as np

from gstar_core.arrays import Ints, some_rows, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.record import Projection
from gstar_core.inference.leverage.hat_blocks import SINGULAR

_STRETCHES = 64
_ROWS_IN_A_STRETCH = 96
"""Neighbouring rows stay together, so that a sorted panel's units keep several periods each."""
_MOST_REGRESSORS = 200


def identified_twice(projection: Projection, clusters: Grouping) -> bool:
    """Whether some rows of the even clusters estimate every coefficient, and some of the odd ones do too.

    Each cluster is missing from one of the two halves, so none is then needed. False proves nothing.
    """
    n_rows = len(clusters.codes)
    if projection.basis.width > _MOST_REGRESSORS:
        return False
    starts = np.linspace(0, n_rows - _ROWS_IN_A_STRETCH, _STRETCHES).astype(np.intp)
    rows = np.unique(starts[:, None] + np.arange(_ROWS_IN_A_STRETCH))
    return all(_estimate_all(projection, rows[clusters.codes[rows] % 2 == half]) for half in (0, 1))


def _estimate_all(projection: Projection, rows: Ints) -> bool:
    """Whether the regressors have full rank on these rows alone, after the effects."""
    if not len(rows):
        return False
    weights = some_rows(projection.weights, rows)
    try:
        columns = projection.effects.take(rows, weights).sweep(projection.basis.take(rows).written_out())
    except InputError:
        return False
    return bool(np.linalg.eigvalsh(columns.T @ weighted(columns, weights)).min(initial=1) > 10 * SINGULAR)
