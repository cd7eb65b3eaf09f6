"""The page at `/`: static files that call the API as any other client does. They need no key."""

import json
from dataclasses import asdict
from functools import cache
from importlib import resources

from fastapi import APIRouter, HTTPException, Request, Response

from gstar_core.analyses.registry import ANALYSES
from gstar_core.spec.options import options_of

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# The result's frame inherits this policy, and its style is inline.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


@cache
def _files() -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in resources.files(__package__).iterdir() if file.is_file()}


@cache
def _analyses_module() -> str:
    analyses = {
        name: {"summary": analysis.summary, "options": list(map(asdict, options_of(analysis.request_type)))}
        for name, analysis in ANALYSES.items()
    }
    return f"export default {json.dumps(analyses)};"


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    policy = " ".join([_POLICY, *getattr(request.app.state, "framing_origins", ())])
    return Response(_files()["index.html"], headers={"Content-Security-Policy": policy}, media_type="text/html")


@router.get("/page/analyses.js")
def page_analyses() -> Response:
    return Response(_analyses_module(), media_type=_MEDIA_TYPES["js"])


@router.get("/page/{name}")
def page_file(name: str) -> Response:
    media_type = _MEDIA_TYPES.get(name.rpartition(".")[2])
    if media_type is None or name not in _files():
        raise HTTPException(404)
    return Response(_files()[name], media_type=media_type)
