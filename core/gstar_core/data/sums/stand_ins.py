"""Makes up a few weighted rows for each cell, which have the cell's own sums (methods.md, Z1 and Z2).

Whatever depends on the rows only through sums within cells gives on these the figures that it gives on the data. So the
methods need not know the difference. No stand-in is a row of the data, unless its cell has only one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats, Ints
from gstar_core.data.sums.cells import WEIGHT_FLAW, Cells, with_flaws
from gstar_core.data.sums.description import COUNT, MEAN_WEIGHT, OTHER_POWERS, ROWS, WEIGHT, Description, power_column
from gstar_core.data.sums.moments import Moments
from gstar_core.limits import Limits

_RANK = 1e-11


@dataclass(frozen=True)
class StandIns:
    """M made-up rows, cell after cell."""

    cells: Ints
    values: Floats
    """Of the measures, M × k."""
    weights: Floats
    further: Mapping[str, Floats | Ints]
    """Other columns, by name."""


def rows_for_a_cell(description: Description) -> int:
    """The most stand-ins that one cell needs."""
    k = len(description.measures)
    if description.nested is not None:
        return 2
    return k + 1 if description.weights_are_counts else (k + 1) * (k + 2) // 2


def memory_for_rows(n_rows: float, n_columns: int) -> int:
    """About the bytes that an analysis of so many rows takes at its peak."""
    return int(n_rows * (80 + 16 * n_columns))


def require_room(description: Description, n_cells: int, n_stand_ins: int, limits: Limits) -> None:
    """Refuses sums whose cells are so many that their stand-ins would not fit in memory."""
    k = len(description.measures)
    needed = memory_for_rows(n_stand_ins, len(description.columns)) + 24 * n_cells * k * k
    what = f"the memory for the sums of {n_cells:,} cells of {', '.join(description.keys)[:200]}, in bytes,"
    limits.require("max_memory_bytes", needed, what)


def _shared_out(totals: Floats | Ints, sizes: Ints, places: Ints) -> Floats:
    """Each cell's total in `sizes` whole parts, as equal as can be."""
    parts, rest = np.divmod(totals, sizes)
    return np.asarray(parts.repeat(sizes) + (places < rest.repeat(sizes)), float)


def _places(sizes: Ints) -> Ints:
    """Each row's place in its cell."""
    return np.asarray(np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes).repeat(sizes))


def _counted(moments: Moments, sizes: Ints) -> StandIns:
    """At most k + 1 rows for each cell, with whole frequency weights.

    Row i of m is the mean plus (QR)_i / √c_i, where the m − 1 columns of Q are orthonormal and orthogonal to √c.
    """
    k = moments.mean.shape[1]
    places = _places(sizes)
    counts = _shared_out(moments.total, sizes, places)
    values = moments.mean.repeat(sizes, axis=0)
    for size in np.unique(sizes[sizes > 1]):
        members = sizes == size
        rows = members.repeat(sizes)
        root = moments.root[members]
        if size <= k:
            # So few observations leave R a lower rank, which its leading singular vectors hold.
            lengths = np.linalg.norm(root, axis=1, keepdims=True)
            left = np.linalg.svd(root / np.where(lengths > 0, lengths, 1))[0]
            root = left[:, :, : size - 1].transpose(0, 2, 1) @ root
        roots_of_counts = np.sqrt(counts[rows]).reshape(-1, size, 1)
        others = np.linalg.qr(roots_of_counts, mode="complete")[0][:, :, 1:]
        values[rows] += (others @ root / roots_of_counts).reshape(-1, k)
    return StandIns(np.arange(len(sizes)).repeat(sizes), values, counts, {COUNT: counts})


def _weighted(cells: Cells, sizes: Ints) -> StandIns:
    """For analytic weights, the corners of a simplex and the midpoints of its edges, with equal weights.

    Any quadratic is fixed by its values at those points. So other weights, of either sign, give on the same rows the
    cell's sums under each other power of the analytic weights.
    """
    moments = cells.moments[1]
    k = moments.mean.shape[1]
    first, second = np.triu_indices(k + 1)
    barycentric = (np.eye(k + 1)[first] + np.eye(k + 1)[second]) / 2
    points = np.linalg.qr(np.column_stack([np.ones(len(first)), barycentric[:, 1:]]))[0][:, 1:] * np.sqrt(len(first))
    to_barycentric = np.linalg.inv(np.column_stack([np.ones(k + 1), points[first == second]]))

    # The points have means of zero and a unit covariance, so each cell's own root gives them its shape.
    members = np.flatnonzero(sizes > 1)
    rows = (sizes > 1).repeat(sizes)
    shape = moments.root[members] / np.sqrt(moments.total[members, None, None])
    values = moments.mean.repeat(sizes, axis=0)
    values[rows] += (points @ shape).reshape(-1, k)
    lengths = np.linalg.norm(shape, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    to_points = np.linalg.pinv(shape / lengths, rtol=_RANK) / lengths.transpose(0, 2, 1)

    # A point's weight is the sum over the data's rows of its Lagrange polynomial, which is quadratic.
    further: dict[str, Floats | Ints] = {}
    for power in OTHER_POWERS:
        other = cells.moments[power].take(members)
        root = np.zeros((len(members), k + 1, k + 1))
        root[:, 0, 0] = 1
        root[:, :1, 1:] = (other.mean - moments.mean[members])[:, None] @ to_points
        root[:, 0] *= np.sqrt(other.total)[:, None]
        root[:, 1:, 1:] = other.root @ to_points
        root = root @ to_barycentric
        products = root.transpose(0, 2, 1) @ root
        of_pairs = products[:, first, second]
        own = cells.moments[power].total.repeat(sizes)
        own[rows] = np.where(first == second, 2 * of_pairs - products.sum(axis=2)[:, first], 4 * of_pairs).ravel()
        further[power_column(power)] = own
    further[COUNT] = _shared_out(cells.rows, sizes, _places(sizes))
    further[MEAN_WEIGHT] = (moments.total / cells.rows).repeat(sizes)
    return StandIns(np.arange(len(sizes)).repeat(sizes), values, (moments.total / sizes).repeat(sizes), further)


def stand_ins(cells: Cells, limits: Limits) -> pa.Table:
    """The table on which an analysis runs in place of the data's."""
    most = rows_for_a_cell(cells.description)
    if cells.description.weights_are_counts:
        sizes = np.minimum(cells.counts, most).astype(np.intp)
    else:
        sizes = np.where(cells.rows > 1, most, 1)
    require_room(cells.description, len(cells), int(sizes.sum()), limits)
    made = _counted(cells.moments[1], sizes) if cells.description.weights_are_counts else _weighted(cells, sizes)
    return table_of(cells, made)


def table_of(cells: Cells, made: StandIns) -> pa.Table:
    """The stand-ins under the data's own columns. A measure that is constant in every cell becomes a key."""
    description = cells.description
    keys = cells.keys.take(made.cells)
    columns = {each.name: (each, keys[each.name]) for each in keys.schema}
    varying = tuple(name for name, varies in zip(description.measures, cells.varies, strict=True) if varies)
    for place, name in enumerate(description.measures):
        values = with_flaws(made.values[:, place], cells.flaws[made.cells, place])
        if name not in varying and name in description.types:
            values = values.cast(description.types[name], safe=False)
        columns[name] = cells.fields.field(name).with_type(values.type), values
    for name in description.unsummed:
        columns[name] = cells.fields.field(name), pa.array(np.zeros(len(keys)))

    sizes = np.bincount(made.cells, minlength=len(cells))
    flaws = keys[WEIGHT_FLAW].to_numpy()
    weights = np.choose(flaws, [made.weights, np.nan, -np.inf, 0])
    further = {ROWS: _shared_out(cells.rows, sizes, _places(sizes)), WEIGHT: weights, **made.further}
    for name, numbers in further.items():
        array = pa.array(numbers)
        columns[name] = pa.field(name, array.type), array

    dummies = tuple(name for name in description.dummies if name in varying)
    changed = description.model_copy(update={"measures": varying, "dummies": dummies})
    columns[COUNT] = changed.on(columns[COUNT][0]), columns[COUNT][1]
    fields, arrays = zip(*(columns[name] for name in dict.fromkeys([*description.columns, *further])), strict=True)
    return pa.Table.from_arrays(list(arrays), schema=pa.schema(fields))
