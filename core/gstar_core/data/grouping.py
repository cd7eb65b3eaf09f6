"""Rows sorted into groups: clusters, fixed-effect levels, factor levels, periods."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import sparse

from gstar_core.arrays import Floats, Ints, in_pieces, summed
from gstar_core.threads import cached_property

NO_CLUSTERING = "none"
_MANY_ROWS = 20_000
_LONG_RUN = 8
_MANY_COLUMNS = 12


@dataclass(frozen=True, eq=False)
class Grouping:
    """`codes` (N) numbers the groups from 0 to `count` - 1, in an order that does not depend on that of the rows."""

    name: str
    codes: Ints
    count: int
    label: Callable[[int], str] = str
    _: KW_ONLY
    unseen: int = 0
    """How many more groups the data have, where these are made up to stand in for them."""

    @cached_property
    def sizes(self) -> Ints:
        return sum(
            in_pieces(
                lambda rows: np.bincount(self.codes[rows], minlength=self.count), len(self.codes), 8 * self.count
            ),
            np.zeros(self.count, np.intp),
        )

    @cached_property
    def starts(self) -> Ints:
        """Where each group begins in `order`."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def order(self) -> Ints:
        """The rows, group by group."""
        return stable_order(self.codes, self.count)

    @cached_property
    def representative(self) -> Ints:
        """One row of each group."""
        rows = np.full(self.count, -1)
        for step in sampling_steps(len(self.codes), self.count):
            rows[self.codes[::step]] = np.arange(0, len(self.codes), step)
            if rows.min(initial=0) >= 0:
                break
        return rows

    @cached_property
    def _runs(self) -> tuple[Ints, Ints] | None:
        """Where each run of one group's rows starts, and its group; None unless the runs are long, as in a panel."""
        codes, head = self.codes, self.codes[:2000]
        if len(codes) < _MANY_ROWS or _LONG_RUN * np.count_nonzero(head[1:] != head[:-1]) > len(head):
            return None
        starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
        return (starts, codes[starts]) if _LONG_RUN * len(starts) <= len(codes) else None

    def rows_of(self, group: int) -> Ints:
        return self.order[self.starts[group] : self.starts[group] + self.sizes[group]]

    def labels(self, groups: Sequence[int] | Ints) -> list[str]:
        return [self.label(int(group)) for group in groups]

    def sum(self, values: Floats | None) -> Floats:
        """Group sums of a vector, or of each column of a matrix. None stands for ones."""
        if values is None:
            return self.sizes.astype(float)
        if values.ndim == 1:
            return self.sum_of(lambda rows: values[rows])
        if values.shape[1] > _MANY_COLUMNS and values.flags.c_contiguous:
            indicators = sparse.csc_array(
                (np.ones(len(values)), self.codes, np.arange(len(values) + 1)), (self.count, len(values))
            )
            return np.asarray(indicators @ values)
        sums = np.empty((self.count, values.shape[1]))
        for index, column in enumerate(values.T):
            sums[:, index] = self.sum(column)
        return sums

    def sum_of(self, values: Callable[[slice], Floats]) -> Floats:
        """Group sums of a vector that is made in pieces."""
        if self._runs is not None:
            starts, groups = self._runs
            return np.bincount(groups, np.add.reduceat(values(slice(None)), starts, dtype=float), self.count).astype(
                float, copy=False
            )
        return summed(
            lambda rows: np.bincount(self.codes[rows], values(rows), self.count).astype(float, copy=False),
            len(self.codes),
            self.count,
        )

    def holds_constant(self, values: NDArray[Any]) -> bool:
        """Whether each group has one value."""
        own = values[self.representative]

        def holds_in(rows: slice) -> bool:
            return np.array_equal(own.take(self.codes[rows], axis=0), values[rows])

        # The first rows nearly always show it if some group has two.
        return holds_in(slice(1000)) and (len(values) <= 1000 or all(in_pieces(holds_in, len(values))))

    def nested_in(self, coarser: "Grouping") -> bool:
        return self is coarser or (self.count >= coarser.count and self.holds_constant(coarser.codes))

    def within(self, coarser: "Grouping") -> "Grouping":
        """These groups as rows, grouped by another grouping in which they are nested."""
        return Grouping(coarser.name, coarser.codes[self.representative], coarser.count, coarser.label)

    def take(self, rows: Ints) -> "Grouping":
        """The grouping of some rows, without the groups that they leave empty."""
        codes, kept = compact(self.codes[rows], self.count)
        return Grouping(self.name, codes, len(kept), lambda group: self.label(int(kept[group])))


def stable_order(codes: Ints, count: int) -> Ints:
    """Sorts keys in `range(count)`. NumPy sorts those of 8 or 16 bits by radix, many times faster."""
    return np.argsort(codes.astype(np.min_scalar_type(count - 1)) if 0 < count <= 2**16 else codes, kind="stable")


def sampling_steps(n_rows: int, n_groups: int) -> tuple[int, ...]:
    """Every so-manieth row, and then all. With few groups the sample usually shows each of them already."""
    step = n_rows // (100 * n_groups + 1000) | 1
    return (step, 1) if step > 4 else (1,)


def compact(keys: NDArray[Any], span: int) -> tuple[Ints, Ints]:
    """Ranks of keys in `range(span)`, and the distinct keys."""
    if span > 4 * len(keys) + 1024:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    present = np.zeros(span, bool)
    for step in sampling_steps(len(keys), span):
        present[keys[::step]] = True
        if present.all():
            break
    distinct = np.flatnonzero(present)
    return (keys.astype(np.intp, copy=False) if len(distinct) == span else (np.cumsum(present) - 1)[keys]), distinct


def paired(major: Ints, minor: Ints, n_minor: int) -> Ints:
    """One key for each pair of codes."""
    keys = np.empty(len(major), np.intp)
    in_pieces(lambda rows: np.add(major[rows] * n_minor, minor[rows], out=keys[rows]), len(keys))
    return keys


def each_row(count: int, label: Callable[[int], str] = str) -> Grouping:
    return Grouping(NO_CLUSTERING, np.arange(count), count, label)


def all_rows(count: int) -> Grouping:
    return Grouping("all", np.zeros(count, np.intp), 1)


def intersection(groupings: Sequence[Grouping]) -> Grouping:
    return reduce(_intersect, groupings)


def _intersect(first: Grouping, second: Grouping) -> Grouping:
    codes, keys = compact(paired(first.codes, second.codes, second.count), first.count * second.count)

    def label(group: int) -> str:
        major, minor = divmod(int(keys[group]), second.count)
        return f"{first.label(major)} / {second.label(minor)}"

    return Grouping(f"{first.name}^{second.name}", codes, len(keys), label)


def level_label(value: object) -> str:
    """Whole numbers lose their `.0`, so that a label does not depend on how the column was stored."""
    if isinstance(value, bool | np.bool_) or (isinstance(value, float | np.floating) and float(value).is_integer()):
        return str(int(value))
    return str(value).removesuffix(" 00:00:00")


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind))


def group_by(name: str, column: pa.ChunkedArray, *, as_ids: bool = True) -> Grouping:
    """Groups a column that has no missing values.

    Text ids sort shorter first, so "s2" precedes "s10" and a seed gives the draws that it gives for 2 and 10.
    A factor's levels (`as_ids` false) keep the file's order if it has one, and are otherwise alphabetical.
    """
    if pa.types.is_integer(column.type) and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < 2**62:
            codes, keys = compact((values.astype(np.intp, copy=False) - low) if low else values, high - low + 1)
            return Grouping(name, codes, len(keys), lambda group: str(int(keys[group]) + low))
    if pa.types.is_floating(column.type):
        column = pc.add(column, pa.scalar(0, column.type))  # -0.0 becomes 0.0
    declared_order = pa.types.is_dictionary(column.type)
    encoded = (column if declared_order else pc.dictionary_encode(column)).combine_chunks()
    levels = encoded.dictionary
    if as_ids and is_text(levels.type):
        sort_keys = pa.table({"length": pc.utf8_length(levels), "text": levels})
        order = pc.sort_indices(sort_keys, [("length", "ascending"), ("text", "ascending")]).to_numpy()
    else:
        order = np.arange(len(levels)) if declared_order else pc.sort_indices(levels).to_numpy()
    codes, kept = compact(np.argsort(order)[encoded.indices.to_numpy()], len(levels))

    def label(group: int) -> str:
        value = levels[int(order[kept[group]])].as_py()
        return level_label(np.float32(value) if levels.type == pa.float32() else value)

    return Grouping(name, codes, len(kept), label)
