"""Field types that take what R, Stata and form posts send: a one-element list is a scalar, and the reverse."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

T = TypeVar("T")


class Source(str):
    """The text of a formula, a condition or a command, which keeps the trees that it was parsed into.

    It stays one object as a request is copied and rebuilt, so each step that needs the tree finds it here.
    """

    trees: dict[str, Any]
    """By the field as which it was parsed."""
    last_reading: Any
    """Of a formula, what it was last found to mean, and among which columns."""
    is_translated: bool
    """Whether gstar wrote it from a command."""

    def __new__(cls, text: str, *, is_translated: bool = False) -> Self:
        source = super().__new__(cls, text)
        source.trees = {}
        source.last_reading = None
        source.is_translated = is_translated
        return source


def _as_source(value: Any, validate: ValidatorFunctionWrapHandler) -> Source:
    text = validate(value)
    return value if isinstance(value, Source) else Source(text)


def _unwrapped(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _wrapped(value: Any) -> Any:
    return [_unwrapped(item) for item in value] if isinstance(value, list | tuple) else [value]


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _method_name(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = value.strip().upper()
    is_a_word = name in ("IID", "DRISCOLL_KRAAY", "CONLEY", "DYADIC")
    return name.lower() if is_a_word else {"CR1": "CV1", "CR2": "CV2", "CR3": "CV3"}.get(name, name)


def _empty_list_as_none(value: Any) -> Any:
    """A terminal, or a client whose field is typed as text, sends the empty list as the text `[]`."""
    return None if isinstance(value, list | tuple | str) and value in ([], (), "[]", ["[]"]) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


One = Annotated[T, BeforeValidator(_unwrapped)]
Many = Annotated[list[T], BeforeValidator(_wrapped)]
Choice = One[Annotated[T, BeforeValidator(_lower_case)]]
MethodName = One[Annotated[T, BeforeValidator(_method_name)]]
Number = One[Annotated[T, BeforeValidator(_not_boolean)]]
Text = Annotated[str, Field(min_length=1)]
ColumnOrNone = Annotated[One[Text] | None, BeforeValidator(_empty_list_as_none)]
"""A column, or `[]` to say that there is none. `Request.declines` tells that from a field that was not sent."""
SourceText = Annotated[Text, WrapValidator(_as_source)]
