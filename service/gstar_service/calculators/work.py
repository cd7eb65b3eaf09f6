"""The work behind a call: read data, check a request, and answer it or queue it."""

import hashlib
import json
import os
from typing import IO, Any

import pyarrow as pa
from pydantic import BaseModel, ConfigDict

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.folders import listing_of
from gstar_core.data.labels import label_rows
from gstar_core.data.readers import LoadedTable, ReadOptions, describe_columns, read_table, table_from_json
from gstar_core.data.readers.columns import count_rows
from gstar_core.data.readers.contract import counted
from gstar_core.data.sources import Opened, converted_from, data_in
from gstar_core.data.streams import Data, Stream
from gstar_core.errors import InputError, LimitError, unsupported
from gstar_core.formats import encode
from gstar_core.library import READER_OPTIONS
from gstar_core.spec.earlier_records import with_added_fields
from gstar_core.spec.fields import One, Text
from gstar_core.spec.parsing import form_fields, validated
from gstar_core.spec.requests import Request
from gstar_core.stata_client import check_fits
from gstar_service.calculators.protocol import Call
from gstar_service.calculators.request_fields import BELONG_IN_THE_URL, json_fields, stata_request
from gstar_service.schemas import Dataset, StoredDataset
from gstar_worker.computing import result_json
from gstar_worker.data_roots import table_for_listing
from gstar_worker.datasets import HOW_TO_FETCH
from gstar_worker.files import storage_errors
from gstar_worker.jobs import Idempotency, Job, unpacked
from gstar_worker.stores import Stores

Source = bytes | IO[bytes]
_MEMORY_PER_JSON_BYTE = 8
_FOR_LARGE_DATA = (
    "for a linear model on many rows, send the file that `gstar summarize` writes, or register the 'path' of the data"
)
_WAYS = "'dataset' (an id, or example:NAME), 'data' (inline), or a multipart 'file'"


class _FileOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    missing: str | list[str | int | float] | None = None
    member: str | None = None


class _DatasetField(BaseModel):
    dataset: One[Text]


def description(table: pa.Table, notes: list[str], file_name: str | None = None) -> dict[str, Any]:
    labels = [row.model_dump() for row in label_rows(table.schema)]
    columns = describe_columns(table)
    return {"file_name": file_name, "n_rows": count_rows(table), "columns": columns, "labels": labels, "notes": notes}


def perform(stores: Stores, call: Call, source: Source) -> bytes:
    """The answer's body: a dataset's description or a page of them, a job, or an encoded result."""
    if call.operation == "upload":
        return _upload(stores, call, source)
    if call.operation == "register":
        return _register(stores, call)
    if call.operation == "analyse":
        return _analyse(stores, call, source)
    if call.operation == "describe":
        return _compact(with_added_fields(Dataset, stores.datasets.describe(call.owner, call.dataset_id)))
    if call.operation == "list":
        page = stores.datasets.page(call.owner, call.limit, call.cursor)
        return _compact(page | {"datasets": [with_added_fields(StoredDataset, each) for each in page["datasets"]]})
    return _encoded(call, b"".join(unpacked(_bytes_of(source))))


def _compact(document: dict[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def _bytes_of(source: Source) -> bytes:
    if isinstance(source, bytes):
        return source
    source.seek(0)
    return source.read()


def _size_of(source: Source) -> int:
    return len(source) if isinstance(source, bytes) else os.fstat(source.fileno()).st_size


def _encoded(call: Call, result: bytes) -> bytes:
    return result if call.wants_plain_json else encode(json.loads(result), call.format, call.table)


def _read_file(stores: Stores, call: Call, source: Source, form_options: dict[str, Any]) -> LoadedTable:
    if twice := sorted(form_options.keys() & call.read_options.keys()):
        raise InputError("repeated_field", f"'{twice[0]}' is in both the URL and the form; send it once", twice[0])
    options = ReadOptions(
        **validated(_FileOptions, call.read_options | form_options, mends=BELONG_IN_THE_URL).model_dump()
    )
    try:
        with storage_errors():
            return read_table(source, options, stores.settings.limits)
    except LimitError as refusal:
        raise LimitError(refusal.code, refusal.detail, refusal.field, mend=_FOR_LARGE_DATA) from None


def _upload(stores: Stores, call: Call, source: Source) -> bytes:
    if call.form is not None and not call.has_file:
        raise InputError("missing_field", "send the data in the field 'file': -F file=@data.csv", "file")
    loaded = _read_file(stores, call, source, form_fields(call.form or []))
    described = description(loaded.table, loaded.notes, call.file_name)
    return json.dumps(stores.datasets.add(call.owner, loaded.table, described, call.new_dataset_id)).encode()


def _register(stores: Stores, call: Call) -> bytes:
    """Records what lies at a path as a dataset. Parquet rows stay in place; sums, CSV and Stata files are stored."""
    limits = stores.settings.limits
    options = ReadOptions(**validated(_FileOptions, call.read_options).model_dump())
    location = stores.datasets.roots.locate(call.owner, call.path)
    place = stores.datasets.roots.place(location)
    with storage_errors():
        opened = converted_from(place, options, limits)
    stored: Data
    if opened is not None:
        stored = opened.table
    else:
        options.allow_only((), "Parquet files")
        listing = listing_of(place, limits)
        opened = data_in(place, listing, limits)
        stored = opened.table
        if isinstance(stored, Stream):
            stored = table_for_listing(call.owner, location, listing)
            note = f"The rows are read in place, from {counted(len(listing.files), 'file')}, which must not change."
            opened = Opened(opened.table, [*opened.notes, note])

    rows = opened.table
    shown = rows.schema.empty_table() if isinstance(rows, Stream) else rows
    described = description(shown, list(opened.notes), location.path.rpartition("/")[2])
    if isinstance(rows, Stream):
        described["n_rows"] = rows.num_rows
        described["columns"] = [column | {"n_missing": None} for column in described["columns"]]
    return json.dumps(stores.datasets.add(call.owner, stored, described, call.new_dataset_id)).encode()


def _fields(stores: Stores, call: Call, source: Source) -> dict[str, Any]:
    if call.form is not None:
        return form_fields(call.form)
    what = "the memory needed to parse this JSON (upload a file instead), in bytes,"
    stores.settings.limits.require("max_memory_bytes", _MEMORY_PER_JSON_BYTE * _size_of(source), what, "data")
    return json_fields(_bytes_of(source))


def _idempotency(call: Call, fields: dict[str, Any], source: Source) -> Idempotency | None:
    if not (call.queued and call.idempotency_key):
        return None
    # Not of the raw body: a form's boundary changes with each try.
    digest = hashlib.sha256(json.dumps([call.analysis, call.read_options, fields], sort_keys=True).encode())
    if call.has_file:
        digest.update(_bytes_of(source))
    if call.webhook_url:
        digest.update(call.webhook_url.encode())
    return Idempotency(call.idempotency_key, digest.hexdigest())


def _analyse(stores: Stores, call: Call, source: Source) -> bytes:
    analysis, limits = ANALYSES[call.analysis], stores.settings.limits
    fields = _fields(stores, call, source)
    idempotency = _idempotency(call, fields, source)
    if idempotency and (earlier := stores.jobs.replay(call.owner, idempotency)):
        return json.dumps(earlier).encode()

    from_stata = stata_request(fields, analysis.name)
    if from_stata:
        fields = dict(from_stata.fields)
    # R's jsonlite writes NULL as {}.
    given = {name: value for name in ("dataset", "data") if (value := fields.pop(name, None)) not in (None, {})}
    form_options = {name: fields.pop(name) for name in READER_OPTIONS if name in fields}
    request = validated(analysis.request_type, fields, ("dataset", "data"), BELONG_IN_THE_URL | {"url": HOW_TO_FETCH})
    if not given and not call.has_file and request.needs_data:
        raise InputError("missing_field", f"there are no data; send {_WAYS}", "dataset")
    if len(given) + call.has_file > 1:
        raise InputError("invalid_value", f"send only one of {_WAYS}", "dataset" if "dataset" in given else "data")
    if not call.has_file and (unused := [*call.read_options, *form_options]):
        raise unsupported(unused[0], f"'{unused[0]}' cannot be honoured: it says how to read a file, and none was sent")

    if "dataset" in given:
        dataset_id = validated(_DatasetField, given).dataset
        schema = stores.datasets.use(call.owner, dataset_id)
        checked = analysis.resolve(request, schema, limits)
        if (stream := stores.datasets.stream(dataset_id, schema)) is not None:
            analysis.check_size(checked, stream.select(checked.columns), limits)
        if call.queued:
            job = stores.jobs.submit(
                call.owner, analysis.name, request.pinned(), dataset_id, idempotency, webhook_url=call.webhook_url
            )
            return json.dumps(job).encode()
        loaded = LoadedTable(stores.datasets.table(dataset_id, checked.columns))
    else:
        if call.has_file:
            whole = _read_file(stores, call, source, form_options)
        else:
            whole = table_from_json(given.pop("data"), limits) if given else LoadedTable(pa.table({}))
        checked = analysis.resolve(request, whole.table.schema, limits)
        if from_stata:
            check_fits(from_stata, whole.table, limits)
        loaded = LoadedTable(whole.table.select(checked.columns), whole.notes)
        del whole
        if call.queued:
            return json.dumps(_submit_with_data(stores, call, analysis, request, loaded, idempotency)).encode()
    return _encoded(call, result_json(analysis.plan_resolved(checked, loaded.table, limits).run(), loaded.notes))


def _submit_with_data(
    stores: Stores,
    call: Call,
    analysis: Analysis[Any],
    request: Request,
    loaded: LoadedTable,
    idempotency: Idempotency | None,
) -> Job:
    with stores.datasets.storing(loaded.table, call.owner, call.new_dataset_id) as dataset_id:
        return stores.jobs.submit(
            call.owner, analysis.name, request.pinned(), dataset_id, idempotency, loaded.notes, call.webhook_url
        )
