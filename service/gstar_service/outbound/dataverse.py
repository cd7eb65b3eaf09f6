"""What gstar knows of Dataverse: its file access API, and how it opens an external tool."""

import base64
import json
from typing import Any
from urllib.parse import urlencode

from gstar_core.errors import InputError

TABULAR = "text/tab-separated-values"
"""The type that Dataverse gives to each file that it has read as a table, whatever was deposited."""
KEY_HEADER = "X-Dataverse-key"
_CALL = "retrieveDataFile"
_FILES = "/api/v1/access/datafile"


def file_url(installation: str, file: int | str) -> str:
    """The deposited file has the labels and the precision that Dataverse's own tab-separated copy lacks."""
    name, query = (file, {}) if str(file).isdecimal() else (":persistentId", {"persistentId": file})
    return f"{installation.rstrip('/')}{_FILES}/{name}?{urlencode(query | {'format': 'original'})}"


def callback_url(callback: str) -> str:
    try:
        # Dataverse does not escape the base64 in its link, so a plus arrives as a space.
        return base64.b64decode(callback.replace(" ", "+"), validate=True).decode()
    except ValueError:
        detail = "'dataverse_callback' is not the base64 text that Dataverse sends"
        raise InputError("invalid_value", detail, "dataverse_callback") from None


def signed_url(answer: bytes) -> str | None:
    """The file's address in the callback's answer, which carries the user's right to read it."""
    try:
        return str(
            next(call["signedUrl"] for call in json.loads(answer)["data"]["signedUrls"] if call["name"] == _CALL)
        )
    except (ValueError, RecursionError, LookupError, TypeError, StopIteration):
        return None


def asks_for_a_guestbook(refusal: bytes) -> bool:
    """Whether the body of an error says that the dataset's guestbook must be signed first."""
    try:
        answer = json.loads(refusal)
        return bool(answer["status"] == "ERROR" and "guestbook" in str(answer["message"]).lower())
    except (ValueError, RecursionError, LookupError, TypeError):
        return False


def manifest(page_url: str, content_type: str) -> dict[str, Any]:
    call = {"name": _CALL, "httpMethod": "GET", "urlTemplate": f"{_FILES}/{{fileId}}?format=original", "timeOut": 60}
    return {
        "displayName": "gstar",
        "description": "Standard errors, tests and intervals for clustered data.",
        "toolName": "gstar",
        "scope": "file",
        "types": ["explore"],
        "toolUrl": page_url,
        "contentType": content_type,
        "toolParameters": {"httpMethod": "GET", "queryParameters": [{"fileid": "{fileId}"}]},
        "allowedApiCalls": [call],
    }
