"""Turns the remedies that a method proposes into requests that work, and words each as a change to the user's."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import pyarrow as pa

from gstar_core.analyses.checks import pairs_bootstrap, randomization, regression, wild_bootstrap
from gstar_core.errors import GstarError
from gstar_core.limits import Limits
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.fitted import Model
from gstar_core.spec.bootstrap import PairsBootstrapRequest, WildBootstrapRequest
from gstar_core.spec.did import OF_THE_TESTS, DidRequest
from gstar_core.spec.randomization import RandomizationRequest
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import Request
from gstar_core.spec.results import AdvisedRequest

Check = Callable[[Any, pa.Schema, Limits], list[str]]

_DESTINATIONS: dict[str, tuple[type[Request], Check]] = {
    "regression": (RegressionRequest, regression.check),
    "wild-bootstrap": (WildBootstrapRequest, wild_bootstrap.check),
    "pairs-bootstrap": (PairsBootstrapRequest, pairs_bootstrap.check),
    "randomization": (RandomizationRequest, randomization.check),
}
"""The analyses to which advice may send the user from another one."""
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
"""Options whose values are quoted."""


class CalledAnalysis(Protocol):
    """What advice needs to know of the `Analysis` that the user called."""

    @property
    def name(self) -> str: ...

    @property
    def check(self) -> Check: ...


@dataclass(frozen=True)
class Offer:
    """A remedy that works: the whole request, and how it differs from the user's in words."""

    request: AdvisedRequest
    phrase: str


def advice_text(offers: list[Offer]) -> str:
    """Such as "try vcov = CV3, or the wild-bootstrap analysis"; empty without offers."""
    return f"try {', or '.join(offer.phrase for offer in offers)}" if offers else ""


@dataclass(frozen=True, kw_only=True)
class _Draft:
    """A remedy as a request, before its analysis has checked it."""

    analysis: str
    kept: Mapping[str, Any]
    """The fields of the user's request that carry over."""
    changes: Mapping[str, Any]
    replaced: tuple[str, ...] = ()
    """The fields that were sent, and whose place the changes take."""


@dataclass(frozen=True)
class Adviser:
    """Knows what the user sent and what each analysis accepts, so that the methods need not."""

    analysis: CalledAnalysis
    request: Request

    def offers(self, advice: Advice | None) -> list[Offer]:
        """Those of the proposed remedies that change something, would be accepted, and suit the design."""
        if advice is None:
            return []
        offers = (self._first_that_works(advice.model, remedy) for remedy in advice.remedies)
        return [offer for offer in offers if offer is not None]

    def worded(self, refusal: GstarError) -> GstarError:
        """The refusal, with any advice that it carries put into its words."""
        if not isinstance(refusal.advice, Advice):
            return refusal
        mends = [refusal.mend, advice_text(self.offers(refusal.advice))]
        return type(refusal)(refusal.code, refusal.cause, refusal.field, mend="; ".join(filter(None, mends)))

    @contextmanager
    def wording_refusals(self) -> Iterator[None]:
        """Words the advice of any refusal that the block raises."""
        try:
            yield
        except GstarError as refusal:
            raise self.worded(refusal) from None

    def _first_that_works(self, model: Model, remedy: Remedy | None) -> Offer | None:
        while remedy is not None:
            if (offer := self._offer(model, remedy)) is not None:
                return offer
            remedy = remedy.fallback
        return None

    def _offer(self, model: Model, remedy: Remedy) -> Offer | None:
        draft = self._draft(model, remedy)
        # What a command spells out, no other field can change.
        if draft is None or draft.changes.keys() & self.request.origin.stated:
            return None
        is_own = draft.analysis == self.analysis.name
        request_type, check = (type(self.request), self.analysis.check) if is_own else _DESTINATIONS[draft.analysis]
        fields = {**draft.kept, **draft.changes}
        refused = self._fields_to_remove(model, request_type, check, fields, fixed=remedy.options)
        if refused is None or not remedy.suits(model):
            return None

        # The user need not take away what only their command implied.
        removed = [name for name in (*draft.replaced, *refused) if name not in self.request.origin.implied]
        words = " and ".join(f"{name} = {_spelled(name, value)}" for name, value in draft.changes.items())
        if removed:
            words += f" (without {' and '.join(removed)})"
        if not is_own:
            words = f"the {draft.analysis} analysis{' with ' if words else ''}{words}"

        # A command is sent again as it was typed, since its program's names and rules come only with it.
        if sent := self.request.origin.sent:
            fields = {name: value for name, value in sent.items() if is_own or name in Request.model_fields}
            fields |= draft.changes
        whole = request_type(**{name: value for name, value in fields.items() if name not in removed})
        advised = AdvisedRequest(analysis=draft.analysis, fields=whole.model_dump(mode="json", exclude_unset=True))
        return Offer(advised, words)

    def _draft(self, model: Model, remedy: Remedy) -> _Draft | None:
        """None where the remedy has no place in this request."""
        is_own = remedy.analysis in (None, self.analysis.name)
        if remedy.is_local and not is_own:
            return None
        if isinstance(self.request, DidRequest):
            return self._as_options_of_did(remedy)
        if is_own:
            return self._as_options(remedy)
        return self._in_another_analysis(model, remedy)

    def _as_options(self, remedy: Remedy, replaced: tuple[str, ...] = ()) -> _Draft | None:
        """The user's own request, with other options."""
        request = self.request
        if not remedy.options.keys() <= type(request).model_fields.keys():
            return None
        changes = {name: value for name, value in remedy.options.items() if getattr(request, name) != value}
        if not changes:
            return None
        # A program's factor and degrees of freedom go with its variance.
        given_up = request.origin.implied & {"small_sample", "df"} if "vcov" in remedy.options else set()
        kept = request.model_dump(exclude={*replaced, *given_up}, exclude_unset=True)
        return _Draft(analysis=self.analysis.name, kept=kept, changes=changes, replaced=replaced)

    def _as_options_of_did(self, remedy: Remedy) -> _Draft | None:
        """`did` has the other analyses' tests as options of its own, and none of those could fit its model."""
        is_of_did = remedy.analysis == self.analysis.name
        if not is_of_did and not remedy.options.keys() <= {*OF_THE_TESTS, "distribution"}:
            return None
        if not remedy.options.keys() & {"vcov", "variant"}:
            return self._as_options(remedy)
        replaced = tuple(name for name in OF_THE_TESTS if self.request.sent(name) and name not in remedy.options)
        return self._as_options(remedy, replaced)

    def _in_another_analysis(self, model: Model, remedy: Remedy) -> _Draft | None:
        """The same model, sample and hypotheses, with the remedy's options."""
        request = self.request
        if remedy.analysis is None or remedy.analysis not in _DESTINATIONS:
            return None
        has_functions = any(hypothesis.functions for hypothesis in model.hypotheses)
        if isinstance(request, RegressionRequest) and (request.needs_this_analysis or has_functions):
            return None  # No other analysis allows for these.

        kept = model.specification.model_dump(exclude=None if model.is_panel else {"unit", "time"}, exclude_unset=True)
        changes = dict(remedy.options)
        if kept.get("cluster", request.cluster) != request.cluster:
            changes["cluster"] = kept["cluster"]
        has_own_rule = request.sent("multiway") and "multiway" not in request.origin.implied
        if has_own_rule and "multiway" in _DESTINATIONS[remedy.analysis][0].model_fields:
            changes = changes | request.model_dump(include={"multiway"}) | dict(remedy.options)
        return _Draft(analysis=remedy.analysis, kept=kept, changes=changes)

    def _fields_to_remove(
        self,
        model: Model,
        request_type: type[Request],
        check: Check,
        fields: Mapping[str, Any],
        fixed: Mapping[str, Any],
    ) -> list[str] | None:
        """The options of the old method without which the analysis accepts these fields; None if it never does."""
        removable = [name for name in _OF_THE_METHOD if name in fields and name not in fixed]
        removed: list[str] = []
        while True:
            rest = {name: value for name, value in fields.items() if name not in removed}
            try:
                check(request_type(**rest).coming_from(self.request.origin), model.sample.table.schema, model.limits)
            except GstarError as refusal:
                if refusal.field not in removable or refusal.field in removed:
                    return None
                removed.append(refusal.field)
            else:
                return removed


def _spelled(name: str, value: Any) -> str:
    """An option's value, as the user would type it."""
    if isinstance(value, list):
        return f"[{', '.join(_spelled(name, item) for item in value)}]"
    if name in _USERS_TEXT:
        return f"'{value}'"
    return str(value).lower() if isinstance(value, bool) else str(value)
