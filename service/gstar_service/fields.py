"""A request's fields, from a JSON body or from a form."""

import json
import re
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gstar_core.errors import InputError
from gstar_service.errors import invalid

ModelT = TypeVar("ModelT", bound=BaseModel)
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_MEND = "send a JSON object, or a multipart form as with curl -F"


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0][:100]
        raise InputError("repeated_field", f"'{name}' appears twice in one JSON object; send it once", name)
    return fields


def _loads(text: str) -> Any:
    value = json.loads(text, object_pairs_hook=_unrepeated)
    if _SURROGATE_ESCAPE.search(text):
        # Half a surrogate pair is no character, and fails here rather than wherever it is used.
        json.dumps(value, ensure_ascii=False).encode()
    return value


def json_fields(body: bytes) -> dict[str, Any]:
    try:
        fields = _loads(body.decode(json.detect_encoding(body)))
    except json.JSONDecodeError as error:
        cause = f"{error.msg.lower()} at line {error.lineno}, column {error.colno}" if body else "it is empty"
        raise InputError("invalid_json", f"the body is not JSON ({cause}); {_MEND}") from None
    except UnicodeError:
        raise InputError("invalid_json", f"the body is not text in UTF-8; {_MEND}") from None
    except (ValueError, RecursionError):
        raise InputError("invalid_json", "the body is nested too deeply, or has a number of absurd length") from None
    if not isinstance(fields, dict):
        raise InputError("invalid_json", f"the body is JSON, but not an object; {_MEND}")
    return fields


def _form_value(text: str) -> Any:
    if text.lstrip().startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return _loads(text)
    return text


def form_fields(form: list[tuple[str, str]]) -> dict[str, Any]:
    """A list is a repeated field, or JSON such as `["state", "year"]` or `[]`."""
    values = defaultdict(list)
    for name, text in form:
        values[name].append(_form_value(text))
    return {name: given[0] if len(given) == 1 else given for name, given in values.items()}


def validated(model: type[ModelT], fields: dict[str, Any], other_names: tuple[str, ...] = ()) -> ModelT:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise invalid(error.errors(), [*model.model_fields, *other_names]) from None
