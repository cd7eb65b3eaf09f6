"""Many fits as the data and the `models` of one audit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from gstar.collecting import CollectedFit
from gstar.fits import readings
from gstar.fits.comparison import differences
from gstar.fits.reading import Reading
from gstar.local import own_limits
from gstar_core.analyses.registry import ANALYSES
from gstar_core.errors import GstarError, InputError
from gstar_core.formats.tables import Dump
from gstar_core.library import load
from gstar_core.spec.parsing import validated
from gstar_core.spec.regression import RegressionRequest

Regress = Callable[[pa.Table, dict[str, Any]], Dump]
"""From data and fields to the result of `regression`."""


def audit_of_fits(
    named: Sequence[tuple[dict[str, str], Any]], sent: dict[str, Any], regress: Regress
) -> tuple[pa.Table, list[dict[str, Any]]]:
    """The data of all the fits, and a model for each. One that cannot be read becomes a row of `not_run`.

    `named` holds each fit after its `name`, if it has one, and `sent` the request's other fields.
    """
    stack = _Stack()
    models = []
    for name, given in named:
        fit = given.fit if isinstance(given, CollectedFit) else given
        model: dict[str, Any] = name | ({"line": given.line} if isinstance(given, CollectedFit) else {})
        try:
            reading, table, has_own_errors = _read(fit, sent, regress)
        except GstarError as refusal:
            models.append(model | {"formula": _description(fit), "fit": {"refusal": refusal.detail[:2000]}})
            continue
        found = {"n_obs": float(reading.n_obs), "terms": list(map(str, reading.estimates.index))}
        found |= {"estimates": reading.estimates.tolist()} | (_printed(fit) if has_own_errors else {})
        models.append(model | reading.fields | {"fit": found | stack.add(table)})
    return stack.table(), models


def _read(fit: Any, sent: dict[str, Any], regress: Regress) -> tuple[Reading, pa.Table, bool]:
    """The first way of writing the fit that gives its estimates, with its columns, and whether its errors stand.

    They do not if it has no clusters of its own and the request gives it some.
    """
    has_own_errors = sent.get("cluster") is None or _is_clustered(fit)
    others = {name: value for name, value in sent.items() if name != "cluster"}
    if not _is_clustered(fit):
        others["cluster"] = [] if has_own_errors else sent["cluster"]
    faults = []
    for reading in readings(fit, others, shows_errors=False):
        try:
            table = _needed_columns(reading, others)
            differences(reading, regress(table, reading.fields))
            return reading, table, has_own_errors
        except InputError as error:
            faults.append(error)
    raise faults[-1]


def _is_clustered(fit: Any) -> bool:
    return getattr(fit, "_is_clustered", False) or getattr(fit, "cov_type", "").lower().startswith("cluster")


def _needed_columns(reading: Reading, sent: dict[str, Any]) -> pa.Table:
    limits = own_limits()
    table = load(reading.frame, {}, limits).table
    request = validated(RegressionRequest, reading.fields)
    needed = {*ANALYSES["regression"].resolve(request, table.schema, limits).columns}
    needed |= {value for value in sent.values() if isinstance(value, str)}
    return table.select([name for name in table.schema.names if name in needed])


def _printed(fit: Any) -> dict[str, Any]:
    """The errors and p-values in the fit's summary."""
    with np.errstate(invalid="ignore"):
        errors, p_values = (fit.se(), fit.pvalue()) if hasattr(fit, "_fml") else (fit.bse, fit.pvalues)
    return {
        name: [float(each) if np.isfinite(each) else None for each in figures]
        for name, figures in (("std_errors", errors), ("p_values", p_values))
    }


def _description(fit: Any) -> str:
    model = getattr(fit, "model", fit)
    return str(getattr(fit, "_fml", None) or getattr(model, "formula", None) or type(model).__name__)


@dataclass
class _Stack:
    """Several fits' columns in one table. Fits on the same rows share them, and other rows go below."""

    parts: list[dict[str, pa.ChunkedArray]] = field(default_factory=list)
    """Each holds columns of one length, by the names under which they are sent."""
    fields: dict[str, pa.Field] = field(default_factory=dict)
    categories: dict[str, list[Any]] = field(default_factory=dict)

    def add(self, table: pa.Table) -> dict[str, Any]:
        """Takes one fit's data in, and returns the fields of `fit` that say where they are."""
        columns = {self._name_for(own, table[own.name]): table[own.name] for own in table.schema}
        first_row = 1
        for part in self.parts:
            if _length(part) == len(table) and all(part.get(name, own).equals(own) for name, own in columns.items()):
                part.update(columns)
                break
            first_row += _length(part)
        else:
            self.parts.append(columns)
        names = dict(zip(table.schema.names, columns, strict=True))
        return {"first_row": first_row, "n_rows": len(table), "columns": names}

    def _name_for(self, own: pa.Field, values: pa.ChunkedArray) -> str:
        """Its own, unless another fit's column of that name has another type, or categories in another order."""
        is_categorical = pa.types.is_dictionary(own.type)
        categories = values.combine_chunks().dictionary.to_pylist() if is_categorical else []
        name = own.name
        while name in self.fields and not (
            self.fields[name].equals(own.with_name(name), check_metadata=True) and self.categories[name] == categories
        ):
            name += "_"
        self.fields[name] = own.with_name(name)
        self.categories[name] = categories
        return str(name)

    def table(self) -> pa.Table:
        columns = []
        for name in self.fields:
            # Taking no row keeps a column's categories, which `pa.nulls` would not.
            example = next(part[name] for part in self.parts if name in part)
            pieces = [part.get(name) or example.take(pa.nulls(_length(part), pa.int64())) for part in self.parts]
            columns.append(pa.chunked_array([chunk for piece in pieces for chunk in piece.chunks]))
        return pa.table(columns, schema=pa.schema(self.fields.values())) if columns else pa.table({"none": [0]})


def _length(part: dict[str, pa.ChunkedArray]) -> int:
    return len(next(iter(part.values())))
