"""Sums as a Parquet file with a row for each cell, and the joining of several sites' files."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pydantic import ValidationError

from gstar_core.data.spellings import SUMMED
from gstar_core.data.sums.cells import WEIGHT_FLAW, Cells, Flaw, added, as_table, flaws_of, from_table
from gstar_core.data.sums.description import COUNT, FORMAT, KEY, description_of
from gstar_core.data.sums.linked_stand_ins import linked_stand_ins
from gstar_core.data.sums.moments import Moments
from gstar_core.data.sums.stand_ins import stand_ins
from gstar_core.errors import InputError, listing
from gstar_core.limits import Limits

_NOTE = b"gstar.sums.note"


def holds_sums(schema: pa.Schema) -> bool:
    """Whether a table has any of the columns that only sums have."""
    return any(name.endswith(SUMMED) for name in schema.names)


def as_rows(cells: Cells, limits: Limits) -> pa.Table:
    """The stand-in rows on which analyses run."""
    table = (stand_ins if cells.description.nested is None else linked_stand_ins)(cells, limits)
    return table.replace_schema_metadata({_NOTE: note_on(cells)})


def notes_on_sums(schema: pa.Schema) -> list[str]:
    """For stand-in rows, the note that says what they stand for."""
    note = (schema.metadata or {}).get(_NOTE)
    return [] if note is None else [note.decode()]


def shown(names: Sequence[str]) -> str:
    """Columns' names for a message, with derived ones as their expressions."""
    return listing([name.removesuffix(SUMMED) for name in names], 12)


def note_on(cells: Cells) -> str:
    """Says that a result comes from sums."""
    description = cells.description
    rows = f"{int(cells.rows.sum()):,} rows" + (f" where {description.subset}" if description.subset else "")
    net = f", net of the effects of {shown(description.nested.effect)}" if description.nested else ""
    return f"The data are the sums of {rows} in {len(cells):,} cells of {shown(description.keys)}{net}."


def as_parquet(cells: Cells) -> bytes:
    """The content of a file of sums."""
    from pyarrow import parquet

    sink = pa.BufferOutputStream()
    parquet.write_table(as_table(cells), sink, compression="zstd")
    return bytes(sink.getvalue())


def _damaged(cause: str) -> InputError:
    return InputError("unreadable_data", f"the file of sums {cause}; summarize the rows again", "file")


def checked_cells(table: pa.Table) -> Cells:
    """The sums in a table from outside, which may hold anything."""
    try:
        number = json.loads((table.field(COUNT).metadata or {})[KEY])["format"]
        if number != FORMAT:
            detail = f"the file of sums has format {number!s:.20}, and this gstar reads format {FORMAT}; update gstar"
            raise InputError("unreadable_data", detail, "file")
        cells = from_table(table)
        is_sound = _is_sound(cells) and description_of(table.schema) is not None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, ValidationError, pa.ArrowException):
        raise _damaged("has lost its description or some of its columns, as when another program saves it") from None
    if not is_sound:
        raise _damaged("holds numbers that no rows could give")
    return cells


def _is_sound(cells: Cells) -> bool:
    description = cells.description
    arrays = [array for each in cells.moments.values() for array in (each.total, each.mean, each.root)]
    counts = cells.counts
    links = cells.links
    return bool(
        len(cells)
        and {*description.measures, *description.unsummed} <= set(description.columns)
        and all(np.isfinite(each).all() for each in arrays)
        and all((each.total > 0).all() for each in cells.moments.values())
        and ((cells.rows > 0) & (counts >= cells.rows) & (counts == counts.round()) & (counts < 2**53)).all()
        and np.isin(cells.keys[WEIGHT_FLAW].to_numpy(), list(Flaw)).all()
        and not any(pa.types.is_nested(each.type) for each in cells.keys.schema)
        and (
            links is None or ((links.data > 0).all() and ((links + links.T).sum(axis=1) < cells.moments[1].total).all())
        )
    )


def _with_measures(cells: Cells, measures: tuple[str, ...]) -> Cells:
    """The same sums, with these measures in this order. Any of them that is a key here is constant in each cell."""
    own = cells.description.measures
    keys = [name for name in measures if name not in own]
    places = [(*own, *keys).index(name) for name in measures]
    values = np.array([cells.keys[name].cast(pa.float64()).to_numpy() for name in keys]).reshape(-1, len(cells)).T
    flaws = flaws_of(values)

    def widened(moments: Moments) -> Moments:
        root = np.pad(moments.root, [(0, 0), (0, len(keys)), (0, len(keys))])
        return Moments(
            moments.total, np.hstack([moments.mean, np.where(flaws, 0, values)])[:, places], root[:, :, places]
        )

    fields = [*cells.fields, *(cells.keys.field(name).with_type(pa.float64()) for name in keys)]
    never_negative = [name for name, column in zip(keys, values.T, strict=True) if not (column < 0).any()]
    changes = {"measures": measures, "never_negative": (*cells.description.never_negative, *never_negative)}
    return replace(
        cells,
        description=cells.description.model_copy(update=changes),
        fields=pa.schema(fields),
        keys=cells.keys.drop_columns(keys),
        flaws=np.hstack([cells.flaws, flaws])[:, places],
        moments={power: widened(each) for power, each in cells.moments.items()},
    )


def joined(sites: Sequence[Cells]) -> Cells:
    """The sums of all sites' rows. Sites with the same value of a key, such as a cluster's id, share that group."""
    first = sites[0].description
    for number, site in enumerate(sites[1:], 2):
        other = site.description
        agreements = {
            "columns": set(first.columns) == set(other.columns) and set(first.unsummed) == set(other.unsummed),
            "weights": (first.weights, first.weights_are_counts) == (other.weights, other.weights_are_counts),
            "subset": first.subset == other.subset,
            "nested fixed effects": _nesting(sites[0]) == _nesting(site),
        }
        if differing := [what for what, agrees in agreements.items() if not agrees]:
            detail = f"file {number} of the sums differs from the first in its {listing(differing)}"
            raise InputError("sums_differ", detail, "file", mend="run the same summarize command at every site")

    # A dummy may be a key at one site and a measure at another.
    measures = tuple(dict.fromkeys(name for site in sites for name in site.description.measures))
    dummies = [name for name in measures if all(name in (*s.description.dummies, *s.description.keys) for s in sites)]
    try:
        alike = [_with_measures(site, measures) for site in sites]
        cells = added([replace(each, keys=each.keys.select(alike[0].keys.column_names)) for each in alike])
    except pa.ArrowException as error:
        detail = f"a column has different types in the files of sums ({str(error)[:200]})"
        raise InputError("sums_differ", detail, "file", mend="store it alike at every site") from None
    return replace(cells, description=cells.description.model_copy(update={"dummies": tuple(dummies)})).in_order()


def _nesting(cells: Cells) -> object:
    nested = cells.description.nested
    return nested and (nested.model_copy(update={"n_levels": 0}), cells.description.measures)
