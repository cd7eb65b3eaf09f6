"""The sums of some rows, cell by cell, and how those of several sets of rows are added."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.data.spellings import SUMMED
from gstar_core.data.sums.description import COUNT, OTHER_POWERS, ROWS, Description, description_of
from gstar_core.data.sums.keys import order_by_value, runs_of_cells
from gstar_core.data.sums.moments import Moments, pooled, stacked

WEIGHT_FLAW = "flaw of the weight" + SUMMED
"""The key that sets apart the rows whose weight cannot be used. They are summed with a weight of one."""
WITHIN = -1.0
"""In place of a power of the weights, it names the moments net of nested fixed effects."""
_LINKED, _LINK_WEIGHTS = "linked cells" + SUMMED, "weights of links" + SUMMED


class Flaw(IntEnum):
    """Why a value cannot be summed. Rows with one have cells of their own, which a model drops as it would them."""

    NONE = 0
    MISSING = 1
    OUT_OF_RANGE = 2
    """Infinite; of a weight also negative, or not whole where it counts observations."""
    ZERO = 3
    """Only of a weight."""


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The sums of C cells over k measures."""

    description: Description
    fields: pa.Schema
    """Of the columns that are not keys, for their labels."""
    keys: pa.Table
    flaws: NDArray[np.int8]
    """The `Flaw` of each measure, C × k."""
    rows: Ints
    moments: Mapping[float, Moments]
    """By the power of the weights: 1, and with analytic weights also `OTHER_POWERS`. Or else 1 and `WITHIN`."""
    links: sparse.csr_array | None = None
    """With nested effects, Σ W_ic W_id / W_i over their levels i, once for each pair of cells c and d. C × C."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def counts(self) -> Floats:
        """The observations in each cell."""
        return self.moments[1].total if self.description.weights_are_counts else self.rows.astype(float)

    @property
    def varies(self) -> Bools:
        """Which measures vary within some cell."""
        return np.asarray(self.moments[1].root.any(axis=(0, 1)))

    def take(self, cells: Ints) -> "Cells":
        """Some cells, or the cells in another order."""
        return replace(
            self,
            keys=self.keys.take(cells),
            flaws=self.flaws[cells],
            rows=self.rows[cells],
            moments={power: each.take(cells) for power, each in self.moments.items()},
            links=None if self.links is None else self.links[cells][:, cells],
        )

    def identities(self) -> list[pa.ChunkedArray]:
        """The columns that tell the cells apart."""
        return [*self.keys.columns, *(pa.chunked_array([each]) for each in self.flaws.T if each.any())]

    def in_order(self) -> "Cells":
        """The cells by their keys, so that their order does not depend on how the rows were split."""
        return self.take(order_by_value(self.identities()))


def powers_for(description: Description) -> tuple[float, ...]:
    """The powers of the weights under which such sums are kept."""
    if description.nested is not None:
        return (1.0, WITHIN)
    return (1.0,) if description.weights_are_counts else (1.0, *OTHER_POWERS)


def side_by_side(parts: Sequence[Cells]) -> Cells:
    """The cells of sums with the same columns, one part's after another's, even where they have the same keys."""
    descriptions = [each.description for each in parts]
    first = descriptions[0]
    signs = [each.description.never_negative for each in parts]
    changes: dict[str, object] = {
        "n_dropped": dict(sum((Counter(each.n_dropped) for each in descriptions), Counter())),
        "never_negative": tuple(name for name in signs[0] if all(name in each for each in signs)),
    }
    links = None
    if first.nested is not None:
        n_levels = sum(each.nested.n_levels for each in descriptions if each.nested)
        changes["nested"] = first.nested.model_copy(update={"n_levels": n_levels})
        links = sparse.csr_array(sparse.block_diag([each.links for each in parts]))
    keys = pa.concat_tables([each.keys for each in parts], promote_options="permissive")
    return Cells(
        description=first.model_copy(update=changes),
        fields=parts[0].fields,
        keys=keys.unify_dictionaries().combine_chunks(),
        flaws=np.concatenate([each.flaws for each in parts]),
        rows=np.concatenate([each.rows for each in parts]),
        moments={power: stacked([each.moments[power] for each in parts]) for power in parts[0].moments},
        links=links,
    )


def added(parts: Sequence[Cells]) -> Cells:
    """The sums of all the rows behind several sums with the same columns, added in their order."""
    every = side_by_side(parts)
    if not len(every):
        return every
    order, sizes = runs_of_cells(every.identities(), len(every))
    starts = np.cumsum(sizes) - sizes
    links = every.links
    if links is not None:
        membership = sparse.csr_array((np.ones(len(order)), (order, np.arange(len(sizes)).repeat(sizes))))
        links = sparse.csr_array(sparse.triu(membership.T @ (links + links.T) @ membership, 1))
    return replace(
        every,
        links=links,
        keys=every.keys.take(order[starts]),
        flaws=every.flaws[order[starts]],
        rows=np.add.reduceat(every.rows[order], starts),
        moments={power: pooled(each.take(order), sizes) for power, each in every.moments.items()},
    )


def flaws_of(values: Floats) -> NDArray[np.int8]:
    """The `Flaw` of each value, where NaN is missing."""
    return np.asarray(np.isnan(values) * Flaw.MISSING + np.isinf(values) * Flaw.OUT_OF_RANGE, np.int8)


def with_flaws(values: Floats, flaws: NDArray[np.int8]) -> pa.Array:
    """A measure's values, missing or infinite where it was so."""
    return pa.array(np.where(flaws == Flaw.OUT_OF_RANGE, np.inf, values), mask=flaws == Flaw.MISSING)


def _moment_names(power: float) -> list[str]:
    under = {1: "", WITHIN: " net of the effects"}.get(power, f" under weight^{power:g}")
    return [f"{part}{under}{SUMMED}" for part in ("total weight", "means", "root")]


def as_table(cells: Cells) -> pa.Table:
    """A row for each cell: its keys, each measure's mean under its own name, its counts, and its moments."""
    description = cells.description
    table = cells.keys
    for place, name in enumerate(description.measures):
        means = with_flaws(cells.moments[1].mean[:, place], cells.flaws[:, place])
        table = table.append_column(cells.fields.field(name), means)
    for name in description.others[len(description.measures) :]:
        table = table.append_column(cells.fields.field(name), pa.nulls(len(cells), pa.float64()))
    table = table.append_column(ROWS, pa.array(cells.rows, pa.int64()))
    table = table.append_column(description.on(pa.field(COUNT, pa.float64())), pa.array(cells.counts))

    k = len(description.measures)
    for power, moments in cells.moments.items():
        total, means, root = _moment_names(power)
        table = table.append_column(total, pa.array(moments.total))
        if power != 1:
            table = table.append_column(means, pa.FixedSizeListArray.from_arrays(moments.mean.ravel(), k))
        table = table.append_column(root, pa.FixedSizeListArray.from_arrays(moments.root.ravel(), k * k))
    if (links := cells.links) is not None:
        for name, values in ((_LINKED, links.indices.astype(np.int64)), (_LINK_WEIGHTS, links.data)):
            table = table.append_column(name, pa.LargeListArray.from_arrays(links.indptr.astype(np.int64), values))
    return table


def from_table(table: pa.Table) -> Cells:
    """The inverse of `as_table`."""
    description = description_of(table.schema)
    assert description is not None
    count = len(table)
    k = len(description.measures)
    shown = np.column_stack([table[name].to_numpy() for name in description.measures]).astype(float)
    flaws = flaws_of(shown)

    def listed(name: str, *shape: int) -> Floats:
        return np.asarray(table[name].combine_chunks().flatten().to_numpy(), float).reshape(count, *shape)

    moments = {}
    for power in powers_for(description):
        total, means, root = _moment_names(power)
        mean = np.where(flaws, 0, shown) if power == 1 else listed(means, k)
        moments[power] = Moments(table[total].to_numpy().astype(float), mean, listed(root, k, k))
    links = None
    if description.nested is not None:
        linked, weights = (table[name].combine_chunks() for name in (_LINKED, _LINK_WEIGHTS))
        places = linked.value_parent_indices().to_numpy(), linked.flatten().to_numpy()
        links = sparse.csr_array((weights.flatten().to_numpy(), places), (count, count))
    return Cells(
        description=description,
        fields=pa.schema([table.field(name) for name in description.others]),
        keys=table.select([*description.keys, WEIGHT_FLAW]),
        flaws=flaws,
        rows=table[ROWS].to_numpy().astype(np.intp),
        moments=moments,
        links=links,
    )


def packed(cells: Cells) -> NDArray[np.uint8]:
    """The sums as bytes, which is how one block of a plan holds them."""
    table = as_table(cells)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def unpacked(content: NDArray[np.uint8]) -> Cells:
    """The inverse of `packed`."""
    return from_table(pa.ipc.open_stream(pa.py_buffer(content)).read_all())
