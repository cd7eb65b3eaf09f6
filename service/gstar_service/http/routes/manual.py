"""The manual at `/manual/`: static files that were built with the wheel, or by `make docs`. They need no key."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse, RedirectResponse

import gstar_service
from gstar_worker.problems import StatusError

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}
# The theme has inline scripts and styles. Nothing may come from another host, or go to one.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


def site_folder() -> Path:
    """The folder that is installed beside this package, or else that of the checkout."""
    beside = Path(gstar_service.__file__).parents[1]
    installed = beside / "gstar_manual"
    return installed if installed.is_dir() else beside.parent / "build" / "site"


@router.api_route("/manual", methods=["GET", "HEAD"])
def manual_without_a_slash() -> Response:
    # A relative address holds behind a proxy that adds a prefix.
    return RedirectResponse("manual/")


@router.api_route("/manual/{name:path}", methods=["GET", "HEAD"])
def manual_file(name: str) -> Response:
    folder = site_folder()
    if not (folder / "index.html").is_file():
        raise StatusError(404, "not_found", "the manual was not built with this copy of gstar; `make docs` builds it")
    # The name is looked up, and never made into a path.
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.*") if path.suffix in _MEDIA_TYPES}
    path = files.get(name or "index.html")
    if path is None:
        raise HTTPException(404)
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "max-age=300"}
    return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix], headers=headers)
