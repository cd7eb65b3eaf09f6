"""A request for a dataset that another host has, told apart from a file that is itself JSON."""

import json
from typing import IO, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from gstar_core.errors import InputError
from gstar_core.library import READER_OPTIONS
from gstar_core.spec.fields import One
from gstar_core.spec.parsing import form_fields, validated
from gstar_service.outbound.listed_hosts import LONGEST_URL

_LONGEST_BODY = 2**16
_TELLING_FIELDS = ("url", "dataverse_file", "dataverse_callback")
_Address = Annotated[str, Field(max_length=2 * LONGEST_URL)]
_Credential = Annotated[str, Field(max_length=8000, pattern=r"^[!-~]+( [!-~]+)*$")]


class DatasetLink(BaseModel):
    """Where to fetch a file. The server's operator must have listed the host."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    url: One[_Address] | None = None
    """The file's address; with `dataverse_file`, that of the Dataverse installation."""
    authorization: One[_Credential] | None = None
    """An Authorization header for that host, such as `Bearer TOKEN`."""
    dataverse_file: One[int | str] | None = None
    """A file's number or persistent id (`doi:...`) in Dataverse. It is fetched as it was deposited."""
    dataverse_key: One[_Credential] | None = None
    """A Dataverse API token, for a restricted or draft file."""
    dataverse_callback: One[_Address] | None = None
    """Instead of the others: the `callback` with which Dataverse opens an external tool."""

    @model_validator(mode="after")
    def _names_one_file(self) -> Self:
        if self.dataverse_callback is None and self.url is None:
            raise InputError("missing_field", "send the file's or the Dataverse installation's address as 'url'", "url")
        if self.dataverse_callback and (others := [name for name, value in self if value is not None][:-1]):
            raise InputError("invalid_value", f"'dataverse_callback' takes no '{others[0]}' beside it", others[0])
        return self


def _is_a_column(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and len(value) != 1)


def link_in(content: bytes | IO[bytes], form: list[tuple[str, str]] | None, has_file: bool) -> DatasetLink | None:
    """Data by column may have one named `url`, but not with a single cell."""
    if has_file or not isinstance(content, bytes) or len(content) > _LONGEST_BODY:
        return None
    try:
        fields = json.loads(content) if form is None else form_fields(form)
    except (ValueError, RecursionError):
        return None
    if not isinstance(fields, dict) or all(_is_a_column(fields.get(name, [])) for name in _TELLING_FIELDS):
        return None
    mends = {name: f"it belongs in the URL, as ?{name}=" for name in READER_OPTIONS}
    return validated(DatasetLink, {name: value for name, value in fields.items() if value != {}}, mends=mends)
