"""Words a remedy as a change to the user's request, after the advised analysis's own check has accepted it."""

from dataclasses import dataclass, replace
from typing import Any

from gstar_core.analyses.base import Analysis
from gstar_core.errors import GstarError
from gstar_core.model.advice import Remedy
from gstar_core.model.fitted import Model
from gstar_core.spec.did import OF_THE_TESTS, DidRequest
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import Request

_OF_THE_METHOD = (
    "vcov",
    "df",
    "rho",
    "small_sample",
    "singular",
    "return_vcov",
    "variant",
    "seed",
    "replications",
    "fuller_alpha",
)
"""Options that may have to go with the method that they were sent for."""
_USERS_TEXT = ("treatment", "time", "hypotheses", "cluster")


@dataclass(frozen=True)
class RequestAdviser:
    analysis: str
    request: Request

    def phrase(self, model: Model, remedy: Remedy) -> str | None:
        # Every analysis gives advice about the others, so their registry cannot be imported with this module.
        from gstar_core.analyses.registry import ANALYSES

        origin, replaced, implied = self.request, [], self.request.origin.implied
        if isinstance(origin, DidRequest):
            # It has the other analyses' tests as options of its own, and no other could fit its model.
            if not (remedy.options and remedy.options.keys() <= {*OF_THE_TESTS, "method", "distribution"}):
                return None
            remedy = replace(remedy, analysis=self.analysis)
            if remedy.options.keys() & {"vcov", "variant"}:
                replaced = [name for name in OF_THE_TESTS if origin.sent(name) and name not in remedy.options]
        advised, options, is_own = ANALYSES[remedy.analysis], dict(remedy.options), remedy.analysis == self.analysis
        if is_own:
            given_up = implied & {"small_sample", "df"} if "vcov" in options else set()
            fields = origin.model_dump(exclude={*replaced, *given_up}, exclude_unset=True)
            options = {name: value for name, value in options.items() if getattr(origin, name) != value}
            if not options:
                return None
        elif isinstance(origin, RegressionRequest) and (
            origin.needs_this_analysis or any(each.functions for each in model.hypotheses)
        ):
            return None  # No other analysis allows for these.
        else:
            fields = model.specification.model_dump(
                exclude=None if model.is_panel else {"unit", "time"}, exclude_unset=True
            )
            options |= {name: value for name, value in fields.items() if name == "cluster" and value != origin.cluster}
            if (
                origin.sent("multiway")
                and "multiway" not in implied
                and "multiway" in advised.request_type.model_fields
            ):
                options |= origin.model_dump(include={"multiway"})
        removed = _to_remove(model, advised, fields | options, dict(remedy.options))
        if removed is None or options.keys() & self.request.origin.stated or not remedy.suits(model):
            return None
        replaced, removed = ([name for name in names if name not in implied] for names in (replaced, removed))
        changes = " and ".join(f"{name} = {_spelled(name, value)}" for name, value in options.items())
        changes += f" (without {' and '.join(replaced + removed)})" if replaced or removed else ""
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
