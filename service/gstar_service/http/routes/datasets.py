"""Datasets: upload or fetch, list, describe and remove them, and list the built-in ones."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import JSONResponse

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import EXAMPLE_PREFIX, EXAMPLES, example_table
from gstar_core.errors import InputError
from gstar_service import schemas
from gstar_service.calculators.protocol import Call
from gstar_service.calculators.work import description
from gstar_service.http.access import Owner
from gstar_service.http.backend import Backend, TheBackend
from gstar_service.http.openapi import FILE, problems, reference
from gstar_service.http.request_bodies import Body, receiving, spooled, while_connected
from gstar_service.http.routes.options import Cursor, PageSize, StrictRoute
from gstar_service.outbound.fetching import downloading
from gstar_service.outbound.links import DatasetLink, link_in

router = APIRouter(
    prefix="/v1", tags=["datasets"], route_class=StrictRoute, responses=problems(401, 403, 422, 429, 503)
)
DatasetId = Annotated[str, Path(alias="id", description="The dataset's id.", examples=["example:schools"])]
_LONGEST_NAME = 255
_UPLOAD = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": FILE}, "required": ["file"]}},
        "application/octet-stream": {"schema": FILE},
        "application/json": {
            "schema": reference(DatasetLink.__name__),
            "example": {"url": "https://example.org/a.dta"},
        },
    },
}


async def _reading_options(
    separator: Annotated[str | None, Query(description="For a file: one mark, or `tab`, `semicolon`, `space`.")] = None,
    decimal: Annotated[str | None, Query(description="For a file: the decimal mark, `.` or `,`.")] = None,
    encoding: Annotated[str | None, Query(description="For a file: its character set, such as `cp1252`.")] = None,
    sheet: Annotated[str | None, Query(description="For a workbook: the sheet's name, or its number from 1.")] = None,
    header_row: Annotated[
        int | None, Query(ge=0, le=2**31, description="For a file: the row of column names, from 1; 0 for none.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        Query(description="For a file: a mark that means missing, in place of the usual ones. Repeat it for several."),
    ] = None,
    member: Annotated[str | None, Query(description="For a zip archive: the name of the file to read.")] = None,
) -> dict[str, Any]:
    given = {
        "separator": separator,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "header_row": header_row,
        "missing": missing,
        "member": member,
    }
    return {name: value for name, value in given.items() if value is not None}


ReadingOptions = Annotated[dict[str, Any], Depends(_reading_options)]


@cache
def _example(name: str) -> dict[str, Any]:
    dataset_id, facts = EXAMPLE_PREFIX + name, description(example_table(name), [])
    requests = {each.name: dict(each.example) for each in ANALYSES.values() if each.example["dataset"] == dataset_id}
    about = {"name": name, "description": EXAMPLES[name].__doc__, "requests": requests}
    return {"id": dataset_id, **facts, "expires_at": None, **about}


async def _store(backend: Backend, owner: str, body: Body, read_options: dict[str, Any]) -> Response:
    async with AsyncExitStack() as stack:
        link = link_in(body.content, body.form, body.has_file)
        path = link and link.path
        if link and not path:
            async with downloading(backend.settings, link) as download:
                body = await stack.enter_async_context(spooled(download.chunks, backend.settings.limits))
            body = replace(body, file_name=download.file_name)
        call = Call(
            operation="register" if path else "upload",
            path=path or "",
            owner=owner,
            form=body.form,
            has_file=body.has_file,
            file_name=body.file_name and body.file_name.encode(errors="replace").decode()[:_LONGEST_NAME],
            read_options=read_options,
        )
        dataset = await backend.calculators.run(call, body.content)
    location = f"{backend.settings.root_path}/v1/datasets/{call.new_dataset_id}"
    return Response(dataset, 201, {"Location": location}, "application/json")


@router.post(
    "/datasets",
    summary="Upload a dataset",
    status_code=201,
    response_model=schemas.Dataset,
    responses=problems(413, 502),
    openapi_extra={"requestBody": _UPLOAD},
)
async def upload_dataset(request: Request, backend: TheBackend, owner: Owner, read_options: ReadingOptions) -> Response:
    """The file as the raw body, whatever its Content-Type, or as the multipart field `file`; or `{"url": ...}`.

    `{"path": ...}` registers a folder of Parquet files, which is read in place and may be larger than memory.

    Its format is told from its bytes. `notes` says what was guessed, and the query options override the guesses.
    """
    async with receiving(request, backend.settings.limits) as body:
        return await while_connected(request, _store(backend, owner, body, read_options))


@router.get("/datasets", summary="List your datasets", response_model=schemas.DatasetList)
async def list_datasets(backend: TheBackend, owner: Owner, limit: PageSize = 100, cursor: Cursor = None) -> Response:
    """The newest first, and the bytes that count against your quota."""
    call = Call(operation="list", owner=owner, limit=limit, cursor=cursor)
    return Response(await backend.clerks.run(call, b""), media_type="application/json")


@router.get(
    "/datasets/{id}", summary="Describe a dataset", responses={200: {"model": schemas.Dataset}, **problems(404)}
)
async def get_dataset(backend: TheBackend, owner: Owner, dataset_id: DatasetId) -> Response:
    """Its columns, and how it was read. The rows themselves are never sent back."""
    if dataset_id.startswith(EXAMPLE_PREFIX):
        return JSONResponse(await asyncio.to_thread(_example, dataset_id.removeprefix(EXAMPLE_PREFIX)))
    call = Call(operation="describe", owner=owner, dataset_id=dataset_id)
    return Response(await backend.clerks.run(call, b""), media_type="application/json")


@router.post("/datasets/{id}/keep", summary="Set when a dataset expires", status_code=204, responses=problems(404))
async def keep_dataset(
    backend: TheBackend,
    owner: Owner,
    dataset_id: DatasetId,
    seconds: Annotated[
        float | None, Query(ge=1, le=1e9, description="From now. Default and most: the life of a new dataset.")
    ] = None,
) -> None:
    """For a client that may not come back to remove it. Any later use starts its whole life anew."""
    if dataset_id.startswith(EXAMPLE_PREFIX):
        raise InputError("built_in_dataset", "a built-in dataset never expires", "dataset")
    await backend.ask_redis(backend.stores.datasets.keep, owner, dataset_id, seconds)


@router.delete("/datasets/{id}", summary="Remove a dataset", status_code=204, responses=problems(404))
async def delete_dataset(backend: TheBackend, owner: Owner, dataset_id: DatasetId) -> None:
    """Jobs that were accepted still finish, and the file goes after them."""
    if dataset_id.startswith(EXAMPLE_PREFIX):
        raise InputError("built_in_dataset", "a built-in dataset cannot be removed", "dataset")
    await backend.use_storage(backend.stores.datasets.remove, owner, dataset_id)


@router.get("/examples", summary="List the built-in datasets", response_model=schemas.ExampleList)
async def list_examples(_: Owner) -> Any:
    """Simulated data, with requests to try on them."""
    return {"examples": [await asyncio.to_thread(_example, name) for name in EXAMPLES]}
