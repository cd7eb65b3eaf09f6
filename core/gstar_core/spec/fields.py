"""Field types that take what R, Stata and form posts send: a one-element list is a scalar, and the reverse."""

from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

T = TypeVar("T")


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
