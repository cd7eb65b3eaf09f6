"""A request for a dataset that another host has, told apart from a file that is itself JSON."""

import json
import re
from contextlib import suppress
from typing import IO, Annotated, Any, Self
from urllib.parse import parse_qsl

from pydantic import BaseModel, ConfigDict, Field, StrictInt, model_validator

from gstar_core.errors import InputError
from gstar_core.library import READER_OPTIONS
from gstar_core.spec.fields import One
from gstar_core.spec.parsing import form_fields, strict_json, validated
from gstar_service.outbound.listed_hosts import LONGEST_URL
from gstar_worker.datasets import HOW_TO_FETCH

_LONGEST_BODY = 2**16
_TELLING_FIELDS = ("url", "path", "dataverse_file", "dataverse_callback")
_BARE_URL = re.compile(rb"\s*https?://\S+\s*")
_ONE_LINE_FORM = re.compile(rb"\w++=[^\r\n]*+\s*")
"""As `curl -d` sends one. The Content-Type cannot tell, since curl gives a file the same."""
_Address = Annotated[str, Field(max_length=2 * LONGEST_URL)]
_Credential = Annotated[str, Field(max_length=8000, pattern=r"^[!-~]+( [!-~]+)*$")]


class DatasetLink(BaseModel):
    """Where to fetch a file, or to read a folder in place. The server's operator must have listed the place."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    url: One[_Address] | None = None
    """The file's address; with `dataverse_file`, that of the Dataverse installation."""
    authorization: One[_Credential] | None = None
    """An Authorization header for that host, such as `Bearer TOKEN`."""
    dataverse_file: One[StrictInt | str] | None = None
    """A file's number or persistent id (`doi:...`) in Dataverse. It is fetched as it was deposited."""
    dataverse_key: One[_Credential] | None = None
    """A Dataverse API token, for a restricted or draft file."""
    path: One[Annotated[str, Field(min_length=1, max_length=4000, pattern=r"^[^\x00]*$")]] | None = None
    """Instead of the others: a folder or `s3://` prefix of Parquet files, to be read in place; or one Parquet, CSV or
    Stata file there."""
    dataverse_callback: One[_Address] | None = None
    """Instead of the others: the `callback` with which Dataverse opens an external tool."""

    @model_validator(mode="after")
    def _names_one_file(self) -> Self:
        if self.path is not None:
            if others := [name for name, value in self if value is not None and name != "path"]:
                raise InputError("invalid_value", f"'path' takes no '{others[0]}' beside it", others[0])
            return self
        if self.dataverse_callback is None and self.url is None:
            raise InputError("missing_field", "send the file's or the Dataverse installation's address as 'url'", "url")
        if self.dataverse_callback and (others := [name for name, value in self if value is not None][:-1]):
            raise InputError("invalid_value", f"'dataverse_callback' takes no '{others[0]}' beside it", others[0])
        if self.dataverse_file is not None and re.search("[?#]", self.url or ""):
            detail = "with 'dataverse_file', 'url' is the installation's own address, as https://dataverse.example.org"
            raise InputError("invalid_value", detail, "url")
        return self


def _is_a_column(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and len(value) != 1)


def link_in(content: bytes | IO[bytes], form: list[tuple[str, str]] | None, has_file: bool) -> DatasetLink | None:
    """Data by column may have one named `url`, but not with a single cell."""
    room = _LONGEST_BODY - sum(len(name) + len(value) for name, value in form or ())
    if has_file or not isinstance(content, bytes) or len(content) > room:
        return None
    if _BARE_URL.fullmatch(content):
        raise InputError("unreadable_data", f"the body is an address, not a file; {HOW_TO_FETCH}", "file")
    try:
        if _ONE_LINE_FORM.fullmatch(content):
            form = parse_qsl(content.decode().strip(), keep_blank_values=True)
        fields = json.loads(content) if form is None else form_fields(form)
    except (ValueError, RecursionError):
        return None
    if not isinstance(fields, dict):
        return None
    if all(_is_a_column(value) for name, value in fields.items() if name.lower() in _TELLING_FIELDS):
        return None
    if form is None:
        # Only now, since a field that is sent twice in data is for their reader to name.
        with suppress(UnicodeError, RecursionError):
            strict_json(content.decode())
    mends = {name: f"it belongs in the URL, as ?{name}=" for name in READER_OPTIONS}
    return validated(DatasetLink, {name: value for name, value in fields.items() if value != {}}, mends=mends)
