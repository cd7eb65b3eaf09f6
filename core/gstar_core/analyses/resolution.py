"""Turns a request with a `command` or `conventions` into one that spells everything out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pyarrow as pa

from gstar_core.commands import Beside, Translation, translate
from gstar_core.commands.conventions import options_of
from gstar_core.errors import GstarError, InputError
from gstar_core.fit.fitting import estimator_for
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import read_formula
from gstar_core.language.syntax import Name
from gstar_core.limits import Limits
from gstar_core.sample.selection import id_parts
from gstar_core.spec.did import DidRequest
from gstar_core.spec.parsing import validated
from gstar_core.spec.regression import KERNEL_VARIANCES, RegressionRequest
from gstar_core.spec.requests import Origin, Request
from gstar_core.spec.results import Notice, Result

RequestT = TypeVar("RequestT", bound=Request)
ResultT = TypeVar("ResultT", bound=Result)
_OF_CV1 = ("small_sample", "cluster_factor", "multiway")
_OF_A_VARIANCE = ("vcov", "df", *_OF_CV1)
_OF_THE_PANEL = ("unit", "time")


@dataclass(frozen=True)
class Resolved(Generic[RequestT]):
    request: RequestT
    columns: list[str]
    settings: dict[str, Any]
    notices: list[Notice]

    def shown_in(self, result: ResultT) -> ResultT:
        changes = {"settings": result.settings | self.settings, "warnings": [*self.notices, *result.warnings]}
        return result.model_copy(update=changes) if self.settings else result


def resolved(
    request: RequestT, check: Callable[[RequestT, pa.Schema, Limits], list[str]], schema: pa.Schema, limits: Limits
) -> Resolved[RequestT]:
    """A program's defaults count where the analysis can honour them. All else is honoured or refused, as ever."""
    if request.is_spelled_out:
        return Resolved(request, check(request, schema, limits), {}, [])
    sent, kind = request.model_dump(exclude_unset=True, exclude={"command", "conventions"}), type(request)
    found = _translation(request, schema, limits)
    fields = _merged(found.stated, sent)
    if found.hypotheses:
        fields["hypotheses"] = [*found.hypotheses, *request.hypotheses]
    printed = _printed(found, fields, schema, limits)
    optional = {name: value for name, value in printed.items() if name not in sent and _applies(name, printed, request)}
    if request.command and not found.is_own:
        # They stand for xtset, which a command need not use.
        found.named |= {part for name in _OF_THE_PANEL if fields.get(name) for part in id_parts(fields[name], schema)}
        optional |= {name: fields.pop(name) for name in _OF_THE_PANEL if name in fields}
    if fields.get("vcov") not in KERNEL_VARIANCES:
        fields = {name: value for name, value in fields.items() if name in sent or name not in _OF_A_VARIANCE}
    elif not issubclass(kind, RegressionRequest):
        raise InputError("unsupported_command", f"only regression has the variance {fields['vcov']}", "command")
    fields = {name: value for name, value in fields.items() if name in kind.model_fields}
    while True:
        try:
            whole = validated(kind, optional | fields).coming_from(Origin(program=found.program))
            columns = check(whole, schema, limits)
            break
        except GstarError as error:
            if error.code != "unsupported_option" or error.field not in optional.keys() - {"vcov", "cluster"}:
                raise _of_the_command(error, request, found) from None
            del optional[str(error.field)]
    origin = Origin(
        stated=frozenset(found.stated),
        implied=frozenset(optional) - sent.keys(),
        sent=request.model_dump(mode="json", exclude_unset=True),
        printed={} if found.is_own and found.conventions is None else printed,
        program=found.program,
    )
    notices = found.notices + _differences(found, printed | fields) if request.command else []
    if whole.model_dump(include={"vcov"}).get("vcov", "CV1") != printed.get("vcov", "CV1"):
        notices = [each for each in notices if each.code != "differs_from_program"]
    # The command is read again among these columns alone, and a range of variables must then mean the same.
    columns = sorted({*columns, *found.named}, key=schema.get_field_index)
    return Resolved(
        whole.coming_from(origin), columns, {"command": request.command, "conventions": found.conventions}, notices
    )


def _translation(request: Request, schema: pa.Schema, limits: Limits) -> Translation:
    if request.command is None:
        return Translation(conventions=request.conventions)
    beside = Beside(request.cluster if request.sent("cluster") else None, request.unit, request.time)
    found = translate(request.command, schema, limits, beside)
    if found.is_own:
        found.conventions, found.stated["formula"] = request.conventions, found.formula
        return found
    if request.conventions not in (None, found.conventions):
        raise _conflict("conventions", request.conventions, found.conventions or "its own")
    if isinstance(request, DidRequest):
        found.state(**found.staggered)
        found.regressors = [each for each in found.regressors if each != Name(request.treatment or "")]
    elif found.staggered:
        raise InputError("unsupported_command", "a call with sunab() belongs in the did analysis", "command")
    found.stated = {"formula": found.formula, "estimator": "ols"} | found.stated
    return found


def _conflict(name: str, sent: object, stated: object) -> InputError:
    detail = (
        f"'{name}' is {str(sent)[:200]}, but the command says {str(stated)[:200]}; change one, or leave '{name}' out"
    )
    return InputError("conflicting_fields", detail, name)


def _merged(stated: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    for name in stated.keys() & sent.keys():
        if stated[name] != sent[name]:
            raise _conflict(name, sent[name], stated[name])
    return stated | sent


def _printed(found: Translation, fields: dict[str, Any], schema: pa.Schema, limits: Limits) -> dict[str, Any]:
    """The options under which `regression` gives what the program prints."""
    options: dict[str, Any] = {"cluster": []}
    try:
        formula = read_formula(fields["formula"], schema, limits, needs_outcome=False)
    except GstarError:
        return options  # The analysis's own check refuses it.
    if found.conventions is not None:
        estimator = estimator_for(Request.model_construct(estimator=fields.get("estimator", "ols")), formula)
        options |= options_of(
            found.conventions,
            is_a_likelihood=Supply.RESTRICTED_SCORES in estimator.supplies,
            has_instruments=bool(formula.instruments),
            has_random_effects=estimator.mixes_rows_of_a_unit,
        )
    options |= found.implied | {name: found.stated[name] for name in _OF_A_VARIANCE if name in found.stated}
    return {name: value for name, value in options.items() if formula.has_coefficients or name not in _OF_A_VARIANCE}


def _applies(name: str, printed: dict[str, Any], request: Request) -> bool:
    """A program's variance gives way as a whole to another one, and other analyses take only its factor."""
    if name not in _OF_A_VARIANCE or name not in type(request).model_fields:
        return name in type(request).model_fields
    own, sent = printed.get("vcov", "CV1"), request.model_dump(include={"vcov", "df", "variant"}, exclude_unset=True)
    if sent.get("vcov", own) != own or sent.get("variant", "C")[-1] in "VB":
        return False
    return isinstance(request, RegressionRequest) or (own == "CV1" and name in _OF_CV1)


def _differences(found: Translation, fields: dict[str, Any]) -> list[Notice]:
    """Where gstar's variance of that name is not quite the program's."""
    differing, vcov = Translation(), fields.get("vcov")
    if vcov == "iid" and found.has_scale:
        differing.differs(
            "gstar's classical variance of a likelihood has no dispersion, and scales weights to a mean of one"
        )
    if vcov == "CV2" and fields.get("weights") and (found.conventions or not fields["cluster"]):
        differing.differs("gstar's weighted CV2 is that of clubSandwich")
    return differing.notices


def _of_the_command(error: GstarError, request: Request, found: Translation) -> GstarError:
    if error.field not in found.stated or request.sent(str(error.field)):
        return error
    return type(error)(error.code, f"{error.detail} (in the command's {error.field})", "command")
