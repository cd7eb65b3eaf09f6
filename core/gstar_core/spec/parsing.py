"""From text to a request, with pydantic's findings as errors that name the field and the mend."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError

from gstar_core.errors import InputError, suggestion

ModelT = TypeVar("ModelT", bound=BaseModel)
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0][:100]
        raise InputError("repeated_field", f"'{name}' appears twice in one JSON object; send it once", name)
    return fields


def strict_json(text: str) -> Any:
    value = json.loads(text, object_pairs_hook=_unrepeated)
    if _SURROGATE_ESCAPE.search(text):
        # Half a surrogate pair is no character, and fails here rather than wherever it is used.
        json.dumps(value, ensure_ascii=False).encode()
    return value


def _form_value(text: str) -> Any:
    if text.lstrip().startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return strict_json(text)
    return text


def form_fields(form: list[tuple[str, str]]) -> dict[str, Any]:
    """A list is a repeated field, or JSON such as `["state", "year"]` or `[]`."""
    values = defaultdict(list)
    for name, text in form:
        values[name].append(_form_value(text))
    return {name: given[0] if len(given) == 1 else given for name, given in values.items()}


def validated(
    model: type[ModelT], fields: dict[str, Any], other_names: Sequence[str] = (), mends: Mapping[str, str] | None = None
) -> ModelT:
    """`other_names` may be suggested for a misspelt field, and `mends` say where some unknown ones belong."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise refusal_of(error.errors(), [*model.model_fields, *other_names], mends or {}) from None


def text_or_object(model: type[BaseModel]) -> BeforeValidator:
    """For an item that is text, or else an object, which a terminal or a form can send only as JSON text.

    The object is validated here, so that a fault in it is not reported as a failure to be text.
    """

    def validate(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith("{"):
            value = strict_json(value)
        try:
            return model.model_validate(value) if isinstance(value, dict) else value
        except ValidationError as error:
            raise ValueError(refusal_of(error.errors(), model.model_fields, {}).detail) from None

    return BeforeValidator(validate)


def refusal_of(faults: Sequence[Mapping[str, Any]], choices: Iterable[str], mends: Mapping[str, str]) -> InputError:
    """The most telling of pydantic's findings. A misspelt name explains a missing one, so it goes first."""
    fault = min(faults, key=lambda fault: fault["type"] != "extra_forbidden")
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return InputError("invalid_value", message)
    name = str(fault["loc"][0])[:100]
    if fault["type"] == "extra_forbidden":
        mend = mends.get(name) or suggestion(name, choices)
        return InputError("unknown_field", f"there is no field '{name}'; {mend}", name)
    if fault["type"] == "missing":
        mend = ": a column, a list of columns, or [] to make each row its own cluster" if name == "cluster" else ""
        mend += ", or else a Stata or R 'command'" * (name == "formula")
        return InputError("missing_field", f"'{name}' is required{mend}", name)
    return InputError("invalid_value", f"'{name}': {message[:1].lower()}{message[1:]}", name)
