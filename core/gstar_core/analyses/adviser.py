"""Advice that works when followed: a remedy is offered only if its analysis accepts it and it suits the design.

A message is its cause, and then perhaps its advice after "; ". Advice that names another analysis means the same model
and hypotheses there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gstar_core.analyses.base import Analysis
from gstar_core.errors import GstarError
from gstar_core.model.fitted import Model
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import Request

_OF_THE_METHOD = ("vcov", "df", "rho", "small_sample", "singular", "return_vcov", "variant", "seed", "replications")
"""Options that may have to go with the method that they were sent for."""
_USERS_TEXT = ("treatment", "time", "hypotheses", "cluster")


@dataclass(frozen=True)
class Remedy:
    analysis: str
    options: Mapping[str, Any] = field(default_factory=dict)
    suits: Callable[[Model], bool] = lambda _: True
    """What the analysis would find out only from the rows."""


def _analyses() -> Mapping[str, Analysis[Any]]:
    # The analyses import this module, so their registry cannot be imported with it.
    from gstar_core.analyses.registry import ANALYSES

    return ANALYSES


def called(model: Model) -> str:
    """The analysis that the user asked for, of which the model's own request may be one step."""
    return next(name for name, each in _analyses().items() if each.request_type is type(model.origin))


def cause_of(message: str) -> str:
    """Without its advice, for where that was meant for another request."""
    return message.partition("; ")[0]


def advice(model: Model, *remedies: Remedy | None) -> str:
    """The end of a message: those of the remedies that are possible, or nothing."""
    phrases = [phrase for remedy in remedies if remedy is not None and (phrase := _phrase(model, remedy))]
    return f"; try {', or '.join(phrases)}" if phrases else ""


def first_possible(model: Model, *remedies: Remedy) -> Remedy | None:
    return next((remedy for remedy in remedies if _phrase(model, remedy)), None)


def _phrase(model: Model, remedy: Remedy) -> str | None:
    origin, options, is_own = model.origin, dict(remedy.options), remedy.analysis == called(model)
    analysis = _analyses()[remedy.analysis]
    if is_own:
        fields = origin.model_dump(exclude_unset=True)
        options = {name: value for name, value in options.items() if getattr(origin, name) != value}
        if not options:
            return None
    elif isinstance(origin, RegressionRequest) and (origin.is_survey or origin.lags):
        return None  # No other analysis allows for these.
    else:
        of_a_panel = set() if model.is_panel else {"unit", "time"}
        fields = model.request.model_dump(include=Request.model_fields.keys() - of_a_panel, exclude_unset=True)
        options |= {name: value for name, value in fields.items() if name == "cluster" and value != origin.cluster}
        if origin.sent("multiway") and "multiway" in analysis.request_type.model_fields:
            options |= origin.model_dump(include={"multiway"})
    removed = _to_remove(model, analysis, fields | options, dict(remedy.options))
    if removed is None or not remedy.suits(model):
        return None
    changes = " and ".join(f"{name} = {_spelled(name, value)}" for name, value in options.items())
    changes += f" (without {' and '.join(removed)})" if removed else ""
    return changes if is_own else f"the {remedy.analysis} analysis{' with ' if changes else ''}{changes}"


def _to_remove(
    model: Model, analysis: Analysis[Any], fields: dict[str, Any], fixed: dict[str, Any]
) -> list[str] | None:
    """The options without which the analysis accepts these fields; None if it never does."""
    removed: list[str] = []
    while True:
        try:
            analysis.check(analysis.request_type(**fields), model.sample.table.schema, model.limits)
        except GstarError as refusal:
            if refusal.field not in _OF_THE_METHOD or refusal.field in fixed or refusal.field not in fields:
                return None
            removed.append(refusal.field)
            del fields[refusal.field]
        else:
            return removed


def _spelled(name: str, value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_spelled(name, item) for item in value)}]"
    return f"'{value}'" if name in _USERS_TEXT else str(value).lower() if isinstance(value, bool) else str(value)
