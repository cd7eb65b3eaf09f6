"""What the functions of `gstar.functions` share: they take data or fits, and compute here or on a server."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Never, Protocol, TypedDict

import pyarrow as pa
from numpy.typing import ArrayLike

from gstar.collecting import CollectedFit, fits_of_script
from gstar.local import own_limits, run_here
from gstar.results import GstarWarning, Result
from gstar.scripts import is_python_script, with_file_name, with_texts
from gstar.source import Source, source_of
from gstar_core.analyses.registry import ANALYSES
from gstar_core.commands import model_field
from gstar_core.data.readers import LoadedTable, ReadOptions
from gstar_core.errors import InputError, unsupported
from gstar_core.formats.tables import Dump
from gstar_core.library import READER_OPTIONS, load, split_reading
from gstar_core.spec.parsing import validated
from gstar_core.spec.results import Notice

if TYPE_CHECKING:
    from gstar.fits.reading import Reading

Data = Any
"""A table, a path, an example's name or a fit. Frames and fits come from packages that need not be installed."""
Clusters = str | Sequence[str] | ArrayLike
"""The names of columns, or beside a fit their values."""
NoColumn = list[Never]
"""The empty list, which says that there is no such column, so that none is guessed."""


class Fit(Protocol):
    """A fitted model of statsmodels or pyfixest."""

    def predict(self, *arguments: Any, **options: Any) -> Any: ...


_Model = str | Mapping[str, Any] | Fit
Models = _Model | Sequence[_Model]
"""A formula, a command, a fit or a model's fields; a list of those; or a mapping from their names to them."""


class ReaderOptions(TypedDict, total=False):
    """The members of `ReadOptions`, as keyword arguments."""

    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    header_row: int | None
    missing: Sequence[str] | None
    member: str | None


def _quietly(stage: str, done: int, total: int) -> None:
    """A function shows no progress."""


@dataclass(frozen=True)
class _Place:
    url: str
    key: str

    def run(self, name: str, data: Any, fields: dict[str, Any]) -> Dump:
        analysis, (own, options) = ANALYSES[name], split_reading(fields)
        request, reading = validated(analysis.request_type, own, READER_OPTIONS), ReadOptions(**options)
        source: Source | LoadedTable
        if data is None or isinstance(data, str | PathLike):
            source = source_of(None if data is None else os.fspath(data), reading)
        else:
            loaded = load(data, options, own_limits())
            source = LoadedTable(loaded.table, list(loaded.notes))
        if not self.url:
            return run_here(analysis, request, source, reading, _quietly)
        from gstar.remote import run_on_server

        notes = []
        if isinstance(source, LoadedTable):
            notes, needed = source.notes, analysis.check(request, source.table.schema, own_limits())
            source = _as_arrow(source.table.select(needed))
        result = run_on_server(self.url, self.key, name, request, source, reading, _quietly)
        return {**result, "notes": [*notes, *result["notes"]]}

    def read(self, fit: Any, fields: dict[str, Any], *, shows_errors: bool) -> tuple["Reading", list[Notice]]:
        """The first way of writing the fit under which gstar's estimates are the fit's, and how its errors differ."""
        from gstar.fits import readings
        from gstar.fits.comparison import differences

        faults = []
        for reading in readings(fit, fields, shows_errors=shows_errors):
            try:
                return reading, differences(reading, self.run("regression", reading.frame, reading.fields))
            except InputError as error:
                faults.append(error)
        raise faults[-1]


def _as_arrow(table: pa.Table) -> bytes:
    file = pa.BufferOutputStream()
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)
    return bytes(file.getvalue())


def _is_fit(value: object) -> bool:
    return any(each.__module__.startswith(("statsmodels.", "pyfixest.")) for each in type(value).__mro__)


def _named(models: Any) -> list[tuple[dict[str, str], Any]]:
    if _is_fit(models) and hasattr(models, "all_fitted_models"):
        models = models.to_list()  # pyfixest's several fits from one call.
    # A mapping of a model's own fields is one model.
    if isinstance(models, Mapping) and not models.keys() & {"formula", "command"}:
        return [({"name": name}, model) for name, model in models.items()]
    return [({}, model) for model in (models if isinstance(models, list | tuple) else [models])]


def _with_name(model: Any, name: dict[str, str]) -> Any:
    if not name:
        return model
    return name | ({model_field(model): model} if isinstance(model, str) else model)


def _table_of_fits(place: _Place, fits: Any, fields: dict[str, Any]) -> Dump:
    from gstar.fits import side_by_side

    if not all(_is_fit(fit) for _, fit in _named(fits)):
        raise InputError("invalid_value", "give only fits, or else the data and then the models", "models")
    found, notices = [], []
    for number, (name, fit) in enumerate(_named(fits), 1):
        reading, own = place.read(fit, fields, shows_errors=True)
        found.append(reading)
        label = name.get("name", number)
        notices += [each.model_copy(update={"message": f"in model {label}, {each.message}"}) for each in own]
    frame, subsets = side_by_side(found)
    models = [
        name | reading.fields | {"subset": subset}
        for (name, _), reading, subset in zip(_named(fits), found, subsets, strict=True)
    ]
    return _with_warnings(place.run("table", frame, fields | {"models": models, "cluster": None}), notices)


def _audit_of_fits(place: _Place, fits: Any, fields: dict[str, Any]) -> Dump:
    from gstar.fits.auditing import audit_of_fits

    if not _named(fits):
        raise InputError("invalid_value", "no fit of statsmodels or pyfixest was made or given", "models")
    if not all(_is_fit(fit) or isinstance(fit, CollectedFit) for _, fit in _named(fits)):
        raise InputError("invalid_value", "give only fits, or else the data and then the models", "models")
    # The fits are checked here, so that a server gets one upload and one job.
    table, models = audit_of_fits(_named(fits), fields, partial(_Place("", "").run, "regression"))
    return place.run("audit", table, {**fields, "models": models, "cluster": None})


def _with_warnings(result: Dump, notices: list[Notice]) -> Dump:
    return {**result, "warnings": [*result["warnings"], *(each.model_dump() for each in notices)]}


def _answer(name: str, place: _Place, data: Any, model: Any, fields: dict[str, Any]) -> Dump:
    if name in ("table", "audit") and model is None and "models" in fields:
        model = fields.pop("models")
    if name == "audit":
        given = [each for each in (data, model) if each is not None]
        if is_python_script(fields.get("script")):
            if given:
                raise InputError("invalid_value", "a Python script loads its own data and fits its own models", "data")
            return _audit_of_fits(place, fits_of_script(fields.pop("script")), fields)
        if any(_is_fit(each) or isinstance(each, CollectedFit) for one in given for _, each in _named(one)) or (
            isinstance(data, list) and not data
        ):
            if len(given) > 1:
                raise InputError("invalid_value", "give the fits as one list, and no data", "models")
            return _audit_of_fits(place, given[0], fields)
        fields = with_file_name(with_texts(fields), data)
    if name == "table" and any(_is_fit(each) for given in (data, model) for _, each in _named(given)):
        if data is not None and model is not None:
            raise InputError(
                "invalid_value", "give the fits as one list, and no data: table([first, second])", "models"
            )
        return _table_of_fits(place, model if data is None else data, fields)
    if (data is None and ANALYSES[name].request_type.needs_data) or hasattr(model, "shape"):
        raise InputError("invalid_value", "give the data first, and then the model", "data")
    if model is not None:
        takes_a_list = name in ("table", "audit")
        field = "models" if takes_a_list else model_field(model) if isinstance(model, str) else "formula"
        if field in fields:
            raise InputError("repeated_field", f"'{field}' was given twice; give it once", field)
        if takes_a_list:
            model = [_with_name(each, own) for own, each in _named(model)]
        fields = fields | {field: model}
    if not _is_fit(data):
        return place.run(name, data, fields)
    reading, notices = place.read(data, fields, shows_errors=name == "regression")
    return _with_warnings(place.run(name, reading.frame, fields | reading.fields), notices)


def call(name: str, arguments: Mapping[str, Any]) -> Result:
    """Runs an analysis with its public function's arguments, and issues the warnings to that function's caller."""
    fields = {field: value for field, value in arguments.items() if value is not None}
    # Any keyword that is no reader's option is among these too, and is refused with the nearest field's name.
    fields |= fields.pop("reading")
    url = fields.pop("url", os.environ.get("GSTAR_URL", ""))
    api_key = fields.pop("api_key", "")
    if api_key and not url:
        raise unsupported("api_key", "a key is for a server, and no url is given")
    place = _Place(url, api_key or os.environ.get("GSTAR_API_KEY", ""))
    data = fields.pop("data", None)
    model = fields.pop("formula", None)

    result = Result(_answer(name, place, data, model, fields))
    for notice in result.warnings:
        warnings.warn(GstarWarning(f"{notice.message} [{notice.code}]", notice.code), stacklevel=3)
    return result
