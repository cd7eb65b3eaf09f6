"""Resolves a request with a `command` or `conventions` into one that spells everything out.

Its fields come in layers, of which a later one overrides an earlier one:

1. gstar's defaults;
2. the `conventions` of the user's program;
3. what the command implies, such as the variance that it prints by default;
4. what the command states and what was sent beside it, which must agree.

The second and third layers are only an offer. An analysis takes those of their options that it can honour, while an
option of the fourth is honoured or refused.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import pyarrow as pa

from gstar_core.commands import Beside, Translation, translate
from gstar_core.commands.conventions import options_of
from gstar_core.commands.translation import different_errors
from gstar_core.errors import GstarError, InputError
from gstar_core.fit.fitting import estimator_for
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import read_formula
from gstar_core.language.syntax import Name
from gstar_core.limits import Limits
from gstar_core.sample.selection import id_parts
from gstar_core.spec.bootstrap import WILD_FORMS
from gstar_core.spec.did import DidRequest
from gstar_core.spec.parsing import validated
from gstar_core.spec.regression import KERNEL_VARIANCES, RegressionRequest
from gstar_core.spec.requests import Offer, Origin, Request
from gstar_core.spec.results import Notice, Result

RequestT = TypeVar("RequestT", bound=Request)
ResultT = TypeVar("ResultT", bound=Result)
Fields = dict[str, Any]
Check = Callable[[RequestT, pa.Schema, Limits], list[str]]

_OF_CV1 = ("small_sample", "cluster_factor", "multiway")
_OF_A_VARIANCE = ("vcov", "df", *_OF_CV1)
_OF_THE_PANEL = ("unit", "time")
_NEVER_LEFT_OUT = frozenset({"vcov", "cluster"})
"""Without one of these the analysis would answer another question than the command asks."""


@dataclass(frozen=True)
class Resolved(Generic[RequestT]):
    """A request that has passed its analysis's check, and has neither a command nor conventions left."""

    request: RequestT
    columns: list[str]
    """Those of the data that it needs."""
    settings: Fields
    """The command and the conventions, for the result to show."""
    notices: list[Notice]

    def shown_in(self, result: ResultT) -> ResultT:
        """The result, with the command among its settings and with the command's warnings."""
        changes = {"settings": result.settings | self.settings, "warnings": [*self.notices, *result.warnings]}
        return result.model_copy(update=changes) if self.settings else result


def resolved(
    request: RequestT, check: Check[RequestT], schema: pa.Schema, limits: Limits, *, shared: Collection[str] = ()
) -> Resolved[RequestT]:
    """Spells a request out, and checks it.

    `shared` names the fields that were sent for several models at once, as a table's are. They give way to this model's
    command, and a panel among them is only for the models that use one.
    """
    if request.is_spelled_out:
        panel = [name for name in _OF_THE_PANEL if name in shared]
        request, columns = _accepted(request, panel, check, schema, limits)
        return Resolved(request, columns, {}, [])

    translation = _translation(request, schema, limits)
    if overruled := [name for name in shared if name in _conflicts(request, translation)]:
        request = _without(request, overruled)
        translation = _translation(request, schema, limits)
    for name, stated in _conflicts(request, translation).items():
        raise _conflict(name, request.model_dump()[name], stated)

    layers = _layers(request, translation, schema, limits, shared)
    try:
        draft = validated(type(request), layers.offered | layers.fixed).coming_from(Origin(program=translation.program))
        whole, columns = _accepted(draft, layers.offered.keys() - _NEVER_LEFT_OUT, check, schema, limits)
    except GstarError as error:
        raise _blamed_on_the_command(error, request, translation) from None

    origin = Origin(
        stated=frozenset(translation.stated),
        implied=frozenset(name for name in layers.offered if whole.sent(name) and not request.sent(name)),
        sent=request.model_dump(mode="json", exclude_unset=True),
        printed={} if translation.is_own and translation.conventions is None else layers.printed,
        program=translation.program,
    )
    return Resolved(
        request=whole.coming_from(origin),
        columns=sorted({*columns, *_named_columns(request, translation, schema)}, key=schema.get_field_index),
        settings={"command": request.command, "conventions": translation.conventions},
        notices=_notices(translation, layers, whole) if request.command else [],
    )


def _accepted(
    request: RequestT, offered: Collection[str], check: Check[RequestT], schema: pa.Schema, limits: Limits
) -> tuple[RequestT, list[str]]:
    """The request without the offered options that the analysis cannot honour, and the columns that it needs."""
    if not offered:
        return request, check(request, schema, limits)
    offer = Offer(frozenset(offered))
    columns = check(request.coming_from(replace(request.origin, offer=offer)), schema, limits)
    if not offer.turned_down:
        return request, columns
    request = _without(request, offer.turned_down)
    return request, check(request, schema, limits)


def _without(request: RequestT, names: Collection[str]) -> RequestT:
    """The request as if these fields had not been sent."""
    fields = request.model_dump(exclude_unset=True, exclude=set(names))
    return validated(type(request), fields).coming_from(request.origin)


def _translation(request: Request, schema: pa.Schema, limits: Limits) -> Translation:
    """What the command says, as fields of this kind of request."""
    if request.command is None:
        return Translation(conventions=request.conventions)
    beside = Beside(request.cluster if request.sent("cluster") else None, request.unit, request.time)
    translation = translate(request.command, schema, limits, beside)
    if translation.is_own:
        translation.conventions = request.conventions
        translation.stated["formula"] = translation.formula
        return translation

    if isinstance(request, DidRequest):
        translation.state(**translation.staggered)
        treatment = Name(request.treatment or "")
        translation.regressors = [each for each in translation.regressors if each != treatment]
    elif translation.staggered:
        raise InputError("unsupported_command", "a call with sunab() belongs in the did analysis", "command")
    translation.stated = {"formula": translation.formula, "estimator": "ols"} | translation.stated
    return translation


def _conflicts(request: Request, translation: Translation) -> Fields:
    """The fields that were sent with another value than the command states, each with the command's value."""
    sent = request.model_dump(exclude_unset=True)
    stated = {"conventions": translation.conventions or "its own"} | translation.stated
    return {name: value for name, value in stated.items() if sent.get(name, value) != value}


def _conflict(name: str, sent: object, stated: object) -> InputError:
    detail = (
        f"'{name}' is {str(sent)[:200]}, but the command says {str(stated)[:200]}; change one, or leave '{name}' out"
    )
    return InputError("conflicting_fields", detail, name)


@dataclass(frozen=True)
class _Layers:
    """The fields of the spelled-out request, by whether the analysis may leave them out."""

    offered: Fields
    fixed: Fields
    printed: Fields
    """The options under which `regression` gives what the user's program prints."""


def _layers(
    request: Request, translation: Translation, schema: pa.Schema, limits: Limits, shared: Collection[str]
) -> _Layers:
    sent = request.model_dump(exclude_unset=True, exclude={"command", "conventions"})
    fixed = translation.stated | sent
    if translation.hypotheses:
        fixed["hypotheses"] = [*translation.hypotheses, *request.hypotheses]
    printed = _printed_options(translation, fixed, schema, limits)
    offered = {name: value for name, value in printed.items() if name not in sent and _suits(name, printed, request)}

    # Beside a program's command, `unit` and `time` stand for Stata's xtset, which a command need not use.
    for name in _OF_THE_PANEL:
        if name in fixed and (name in shared or _is_a_programs_command(request, translation)):
            offered[name] = fixed.pop(name)

    # The command's variance is among the printed options, and counts only where `_suits` has let it through. But one
    # that allows for correlation across the clusters is part of the model, and no other can stand in for it.
    if fixed.get("vcov") not in KERNEL_VARIANCES:
        fixed = {name: value for name, value in fixed.items() if name in sent or name not in _OF_A_VARIANCE}
    elif not isinstance(request, RegressionRequest):
        raise InputError("unsupported_command", f"only regression has the variance {fixed['vcov']}", "command")
    fixed = {name: value for name, value in fixed.items() if name in type(request).model_fields}
    return _Layers({name: value for name, value in offered.items() if name not in fixed}, fixed, printed)


def _is_a_programs_command(request: Request, translation: Translation) -> bool:
    return request.command is not None and not translation.is_own


def _printed_options(translation: Translation, fields: Mapping[str, Any], schema: pa.Schema, limits: Limits) -> Fields:
    """The options under which `regression` gives what the program prints: its conventions, then its command's."""
    options: Fields = {"cluster": []}
    try:
        formula = read_formula(fields["formula"], schema, limits, needs_outcome=False)
    except GstarError:
        return options  # The analysis's own check refuses it.
    if translation.conventions is not None:
        estimator = estimator_for(Request.model_construct(estimator=fields.get("estimator", "ols")), formula)
        options |= options_of(
            translation.conventions,
            is_a_likelihood=Supply.RESTRICTED_SCORES in estimator.supplies,
            has_instruments=bool(formula.instruments),
            has_random_effects=estimator.mixes_rows_of_a_unit,
        )
    options |= translation.implied
    options |= {name: value for name, value in translation.stated.items() if name in _OF_A_VARIANCE}
    if not formula.has_coefficients:
        return {name: value for name, value in options.items() if name not in _OF_A_VARIANCE}
    return options


def _suits(name: str, printed: Mapping[str, Any], request: Request) -> bool:
    """Whether one of the program's options is offered to this request.

    The program's variance gives way as a whole to one that the request asks for. The analyses other than `regression`
    have variances of their own, and take only the factors of a program's CV1.
    """
    if name not in type(request).model_fields:
        return False
    if name not in _OF_A_VARIANCE:
        return True
    programs_vcov = printed.get("vcov", "CV1")
    sent = request.model_dump(include={"vcov", "variant"}, exclude_unset=True)
    if name == "small_sample" and printed[name] == "fixest" and sent.get("vcov") == "iid":
        # fixest's count of the parameters holds for its classical variance too.
        return True
    if sent.get("vcov", programs_vcov) != programs_vcov or (
        "variant" in sent and WILD_FORMS[sent["variant"]].vcov != "CV1"
    ):
        return False
    return isinstance(request, RegressionRequest) or (programs_vcov == "CV1" and name in _OF_CV1)


def _named_columns(request: Request, translation: Translation, schema: pa.Schema) -> set[str]:
    """The columns that the command names, used or not.

    The command may be read again among the needed columns alone, and a range of variables must then mean the same.
    """
    if not _is_a_programs_command(request, translation):
        return translation.named
    panel = [getattr(request, name) or translation.stated.get(name) for name in _OF_THE_PANEL]
    return translation.named | {column for each in panel if each for column in id_parts(each, schema)}


def _notices(translation: Translation, layers: _Layers, whole: Request) -> list[Notice]:
    """The command's warnings. Those about the program's variance are left out if the request uses another."""
    fields = layers.printed | layers.fixed
    notices = list(translation.notices)
    if fields.get("vcov") == "iid" and translation.has_scale:
        why = "gstar's classical variance of a likelihood has no dispersion, and scales weights to a mean of one"
        notices.append(different_errors(why))
    if fields.get("vcov") == "CV2" and fields.get("weights") and (translation.conventions or not fields["cluster"]):
        notices.append(different_errors("gstar's weighted CV2 is that of clubSandwich"))
    if getattr(whole, "vcov", "CV1") != layers.printed.get("vcov", "CV1"):
        return [each for each in notices if each.code != "differs_from_program"]
    return notices


def _blamed_on_the_command(error: GstarError, request: Request, translation: Translation) -> GstarError:
    """A refusal of a field that the user never sent, reworded to point at the command that set it."""
    if error.field not in translation.stated or request.sent(str(error.field)):
        return error
    return type(error)(error.code, f"{error.detail} (in the command's {error.field})", "command")
