"""What each of R's estimation calls and its arguments mean here."""

import re
from typing import Any

import pyarrow as pa

from gstar_core.commands.r import fixest
from gstar_core.commands.r.calls import DEFINE_IT, PIPE, Arguments, Call, call_of, parts_of, string_of, truth_of
from gstar_core.commands.r.columns import column_of, columns_of, condition_of, plain, weights_of
from gstar_core.commands.r.draft import Draft
from gstar_core.commands.r.factors import code_factors_as_r
from gstar_core.commands.r.formulas import effects_of, expanded, outcome_of, sides_of, terms_of
from gstar_core.commands.r.frames import Frame
from gstar_core.commands.r.statements import last_statement
from gstar_core.commands.r.texts import formula_in
from gstar_core.commands.translation import Beside, Columns, Translation, not_honoured, unreadable
from gstar_core.data.grouping import is_text
from gstar_core.errors import InputError, in_words
from gstar_core.language.expressions import columns_in, require_column
from gstar_core.language.formula import read_formula
from gstar_core.language.grammar import parse
from gstar_core.limits import Limits

_ESTIMATR = ("formula", "data", "weights", "subset", "clusters", "fixed_effects", "se_type", "ci", "alpha")
_POSITIONS = {
    **fixest.POSITIONS,
    "felm": ("formula", "data", "exactDOF", "subset"),
    "lm_robust": _ESTIMATR,
    "iv_robust": _ESTIMATR,
    "lm": ("formula", "data", "subset", "weights"),
    "glm": ("formula", "family", "data", "weights", "subset"),
}
_WITHOUT_EFFECT = (
    *("na.action", "model", "x", "y", "qr", "control", "maxit", "epsilon", "singular.ok", "exactDOF", "keepX"),
    *("keepCX", "keepModel", "nostats", "ci", "return_vcov", "try_cholesky", "diagnostics", *fixest.WITHOUT_EFFECT),
)
_ONLY_SHOW = ("summary", "print", "etable", "tidy", "coeftable", "coeftest")
_FAMILIES = {
    ("gaussian", "identity"): None,
    ("binomial", "logit"): "logit",
    ("binomial", "probit"): "probit",
    ("quasibinomial", "logit"): "fractional_logit",
    ("poisson", "log"): "poisson",
    ("quasipoisson", "log"): "poisson",
}
_SE_TYPES: dict[str, dict[str, Any]] = {
    "classical": {"vcov": "iid"},
    **{name: {"vcov": "CV1", "small_sample": "none"} for name in ("HC0", "CR0")},
    **{name: {"vcov": "CV1", "small_sample": "areg"} for name in ("HC1", "stata")},
    "HC2": {"vcov": "CV2"},
    "HC3": {"vcov": "CV3", "small_sample": "none"},
    "CR2": {"vcov": "CV2", "df": "bell_mccaffrey"},
}


def translate_r(text: str, fields: Columns, limits: Limits, beside: Beside) -> Translation:
    columns = {name: column.type for name, column in fields.items()}
    call, data_steps, afterwards = _estimation_call(last_statement(text, columns, limits))
    is_fixest = call.function in fixest.POSITIONS
    arguments = Arguments(call, _POSITIONS[call.function], fixest.OTHERS if is_fixest else ("weights", "offset"))
    found = Draft()
    if is_fixest:
        fixest.read_model(arguments, found)
    elif call.function == "felm":
        _read_felm(arguments, found, columns, beside)
    else:
        _read_plain_formula(arguments, found)
    code_factors_as_r(found, columns, is_fixest=is_fixest)
    data = arguments.take("data") or "data"
    _read_sample(arguments, found, columns, Frame(" |> ".join(data_steps) or data, columns, limits).conditions)
    if call.function in ("glm", "feglm", "fepois"):
        _read_family(arguments.take("family") or ("poisson" if call.function == "fepois" else "gaussian"), found)
    if is_fixest:
        # Arguments of summary() replace those of the estimation.
        if afterwards.left.keys() & {"vcov", "se", "cluster"}:
            arguments.left = {
                name: text for name, text in arguments.left.items() if name not in ("vcov", "se", "cluster")
            }
        arguments.left |= {
            name: afterwards.left.pop(name) for name in ("vcov", "se", "cluster", "ssc") if name in afterwards.left
        }
        fixest.read_variance(arguments, found, beside)
    elif call.function.endswith("_robust"):
        _read_estimatr(arguments, found, beside)
    elif call.function != "felm":
        _read_sandwich(call, afterwards, found, beside)
    elif truth_of(afterwards.left.get("robust", "FALSE")):
        afterwards.take("robust")
        if found.implied.pop("vcov", None):
            found.state(cluster=[])
            found.implied |= {"small_sample": "areg", "df": "residual"}
    arguments.finish(_WITHOUT_EFFECT)
    afterwards.finish(("digits", "conf.int"))
    _refuse_objects(found, pa.schema(columns.items()), limits)
    return found.as_trees()


def _refuse_objects(found: Draft, schema: pa.Schema, limits: Limits) -> None:
    """A name that is no column may be one of the session's. Any other fault is left to the analysis's own check."""
    try:
        for field in found.stated.keys() & {"subset", "weights"}:
            if found.stated[field] not in schema.names:
                columns_in(parse(found.stated[field], field), schema, field)
        for name in found.stated.get("cluster", ()):
            for part in [name] if name in schema.names else name.split("^"):
                require_column(part, schema, "cluster")
        read_formula(found.formula, schema, limits)
    except InputError as error:
        if error.code == "unknown_column":
            detail = f"{error.detail.removesuffix('.')} (if it is an object in your R session, {DEFINE_IT})"
            raise InputError(error.code, detail, "command") from None


def _estimation_call(text: str) -> tuple[Call, list[str], Arguments]:
    """With what is piped into it, and the arguments of the calls that only show its result."""
    steps, shown = parts_of(text, PIPE), []
    while (call := _as_a_call(steps.pop())) and call.function in _ONLY_SHOW and (steps or call.arguments):
        shown += call.arguments[not steps :]
        steps = steps or parts_of(call.arguments[0][1], PIPE)
    if call is None:
        raise unreadable(
            "send one call, such as feols(y ~ x | firm, data), or the line that fits the model and then its summary"
        )
    if call.function not in _POSITIONS:
        raise not_honoured(f"the function {call.function}()", f"of R's, gstar reads {in_words(list(_POSITIONS))}")
    if len(parts_of(piped := formula_in(" |> ".join(steps)), "~")) > 1:
        call, steps = Call(call.function, [(None, piped), *(each for each in call.arguments if each[1] != ".")]), []
    return call, steps, Arguments(Call("summary or coeftest", shown), ("vcov",), ("cluster", "type"))


def _as_a_call(step: str) -> Call | None:
    return Call(step, []) if step in _ONLY_SHOW else call_of(step)


def _read_sample(arguments: Arguments, found: Draft, columns: Columns, conditions: list[str]) -> None:
    """`conditions` are those of its `data`."""
    if conditions and re.search(r"(?<![\w.])[lfd]\(", found.formula):
        raise not_honoured(
            "a choice of rows in 'data' together with lags", "move it to 'subset', which comes after them"
        )
    chooses_first = conditions or (found.conventions == "fixest" and "subset" in arguments.left)
    if chooses_first and (scaled := re.search(r"(?<![\w.])(scale\(|poly\((?![^()]*raw))", found.formula)):
        what = f"a choice of rows together with {scaled[1]})"
        raise not_honoured(what, "gstar takes its mean and scale from all rows, so send only the chosen ones")
    for condition in (*conditions, *filter(None, [arguments.take("subset")])):
        found.restrict(condition_of(condition, columns))
    if text := arguments.take("weights"):
        found.state(weights=weights_of(text))
    if text := arguments.take("offset"):
        found.regressors.append(f"offset({plain(text.lstrip('~ '))})")


def _read_plain_formula(arguments: Arguments, found: Draft) -> None:
    outcome, *right = sides_of(arguments.take("formula"))
    parts = parts_of(right[0], r"\|")
    if len(right) > 1 or len(parts) != (2 if arguments.function == "iv_robust" else 1):
        raise unreadable(f"{arguments.function}() takes no such formula; iv_robust's is y ~ x + e | x + z")
    found.outcome, found.regressors = outcome_of(outcome), terms_of(parts[0])
    if len(parts) == 2:
        regressors, instruments = map(expanded, parts)
        found.regressors = [each for each in regressors if each in instruments]
        found.endogenous = [each for each in regressors if each not in instruments]
        found.instruments = [each for each in instruments if each not in regressors]
        if bool(found.endogenous) != bool(found.instruments):
            raise unreadable("after '|' list the instruments and the exogenous terms, as in y ~ x + e | x + z")


def _read_family(text: str, found: Draft) -> None:
    call = call_of(text)
    name = call.function if call else string_of(text) or plain(text)
    name, link = ("binomial", name) if name in ("logit", "probit") else (name, None)
    if call and call.arguments:
        link = string_of(call.arguments[0][1]) or call.arguments[0][1]
    if not (known := [each for each in _FAMILIES if each[0] == name and link in (None, each[1])]):
        raise not_honoured(f"family = {text}")
    found.state(**{"estimator": estimator} if (estimator := _FAMILIES[known[0]]) else {})
    if known[0][1] == "probit":
        found.differs("R takes a probit's expected Hessian, and gstar the observed one, as Stata does")
    if estimator and (name.startswith("quasi") or "weights" in found.stated):
        found.has_scale = True


def _read_felm(arguments: Arguments, found: Draft, columns: Columns, beside: Beside) -> None:
    outcome, right = sides_of(arguments.take("formula"))[:2]
    regressors, effects, stages, clusters, *more = [*parts_of(right, r"\|"), "0", "0", "0"]
    found.outcome, found.regressors = outcome_of(outcome), terms_of(regressors)
    found.effects = [_felm_effect(each, columns) for each in effects_of(effects)]
    if stages != "0":
        if len(sides := parts_of(stages[1:-1] if stages.startswith("(") else "", "~")) != 2 or set(more) - {"0"}:
            raise unreadable("felm's formula has the form y ~ x | fe | (endogenous ~ instruments) | clusters")
        found.endogenous, found.instruments = parts_of(sides[0], r"\|"), terms_of(sides[1])
    if clusters != "0":
        found.state(cluster=columns_of(clusters))
    method = string_of(arguments.take("cmethod") or '"cgm"')
    if method not in ("cgm", "cgm2", "reghdfe"):
        raise not_honoured(f"cmethod = {method}")
    found.implied |= {"small_sample": "felm", "cluster_factor": "each" if method == "cgm" else "min"}
    found.implied |= {"multiway": "eigenvalue"} if truth_of(arguments.take("psdef") or "TRUE") else {}
    found.implied |= {"vcov": "iid"} if found.clusters(beside) is None else {}
    found.implied |= {} if found.effects else {"df": "residual"}


def _felm_effect(text: str, columns: Columns) -> str:
    """`f:x` is a slope for each level if one of the two is a factor. Of two numbers, the formula's reader warns."""
    if len(parts := parts_of(text, ":")) != 2:
        return text
    factors = [each for each in parts if call_of(each) or is_text(columns.get(each, pa.null()))]
    return f"{factors[0]}[[{parts[parts[0] == factors[0]]}]]" if len(factors) == 1 else text


def _read_estimatr(arguments: Arguments, found: Draft, beside: Beside) -> None:
    if text := arguments.take("clusters"):
        found.state(cluster=[column_of(text.lstrip("~ "))])
    if text := arguments.take("fixed_effects"):
        found.effects = effects_of(plain(text.lstrip("~ ")))
    if text := arguments.take("alpha"):
        if not re.fullmatch(r"0?\.[0-9]{1,9}", text):
            raise unreadable("alpha must be a number such as 0.1")
        found.state(confidence=round(1 - float(text), 9))
    text = arguments.take("se_type")
    if (kind := string_of(text) if text else "CR2" if found.clusters(beside) else "HC2") not in _SE_TYPES:
        raise not_honoured(f"se_type = {text}")
    found.implied |= _SE_TYPES[kind]
    found.state(**{"vcov": found.implied["vcov"]} if text and found.implied["vcov"] != "CV1" else {})


def _read_sandwich(fit: Call, afterwards: Arguments, found: Draft, beside: Beside) -> None:
    """From `coeftest(fit, vcov = vcovCL, cluster = ~g)` or `coeftest(fit, vcovCL(fit, cluster = ~g))`."""
    found.conventions = "sandwich"
    text = afterwards.take("vcov", "vcov.")
    if text is None:
        found.implied |= {"vcov": "iid"} if found.clusters(beside) is None else {}
        return
    if (call := call_of(text)) and call.function in ("vcovCL", "vcovHC"):
        inner = Arguments(call, ("x", "cluster", "type") if call.function == "vcovCL" else ("x", "type"))
        if call_of(parts_of(inner.take("x") or "", PIPE)[-1]) != fit or afterwards.left.keys() & inner.left.keys():
            raise not_honoured(f"{call.function}() of another fit, or with an argument given twice")
        text, afterwards.left = call.function, afterwards.left | inner.left
    function, kind = plain(text).removeprefix("sandwich::"), afterwards.take("type")
    cluster = afterwards.take("cluster") if function == "vcovCL" else None
    kind = string_of(kind) if kind else {"vcovCL": "usual", "vcovHC": "HC3"}.get(function)
    known = ("usual", "HC0", "HC1") if cluster else ("HC0", "HC1", "HC2", "HC3")
    if function not in ("vcovCL", "vcovHC") or kind not in known:
        raise not_honoured(f"vcov = {text} here", 'write vcov = vcovCL, cluster = ~g, or vcov = vcovHC, type = "HC1"')
    found.state(cluster=columns_of(cluster) if cluster else [])
    found.implied |= {"small_sample": "clusters"} if cluster and kind == "HC0" else _SE_TYPES.get(str(kind), {})
