"""What a data platform needs in order to offer the page to its users, and to trust its webhooks."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request

from gstar_service.http.access import Owner
from gstar_service.http.backend import TheBackend
from gstar_service.http.openapi import problems
from gstar_service.http.routes.options import StrictRoute
from gstar_service.outbound import dataverse
from gstar_service.schemas import WebhookSecret

router = APIRouter(
    prefix="/v1", tags=["operations"], route_class=StrictRoute, responses=problems(401, 403, 422, 429, 503)
)


@router.post("/webhook-secret", summary="Get a signing secret of your own for webhooks")
async def renew_webhook_secret(backend: TheBackend, owner: Owner) -> WebhookSecret:
    """From now on it signs your webhooks, in place of the server's secret or your last one. It is shown only here."""
    return WebhookSecret(secret=await backend.webhooks.renew_secret(owner))


@router.get("/dataverse/manifest", summary="The page as a Dataverse external tool")
async def dataverse_manifest(
    request: Request,
    backend: TheBackend,
    _: Owner,
    page_url: Annotated[
        str | None,
        Query(pattern=r"^https?://[^?#\s]+$", description="Where users reach the page. Default: as you did."),
    ] = None,
    content_type: Annotated[str, Query(description="The type of file to offer it for.")] = dataverse.TABULAR,
) -> dict[str, Any]:
    """An administrator of Dataverse registers this document. That installation must be in GSTAR_FETCH_HOSTS."""
    page = page_url or f"{request.url.scheme}://{request.url.netloc}{backend.settings.root_path}"
    return dataverse.manifest(f"{page.rstrip('/')}/", content_type)
