"""`lm_robust()` and `iv_robust()`, of the estimatr package."""

from typing import Any

from gstar_core.commands.r.effects import plain_effects
from gstar_core.commands.r.ids import id_of
from gstar_core.commands.r.model import RModel, between_bars
from gstar_core.commands.r.shown import Shown
from gstar_core.commands.r.syntax import right_side
from gstar_core.commands.r.terms import Terms
from gstar_core.commands.translation import not_honoured, unreadable

_FORMALS = ["formula", "data", "weights", "subset", "clusters", "fixed_effects", "se_type", "ci", "alpha"]
FORMALS = {"lm_robust": _FORMALS, "iv_robust": _FORMALS}
_WITHOUT_EFFECT = ("ci", "return_vcov", "try_cholesky", "diagnostics")
_TYPES: dict[str, dict[str, Any]] = {
    "classical": {"vcov": "iid"},
    **{name: {"vcov": "CV1", "small_sample": "none"} for name in ("HC0", "CR0")},
    **{name: {"vcov": "CV1", "small_sample": "areg"} for name in ("HC1", "stata")},
    "HC2": {"vcov": "CV2"},
    "HC3": {"vcov": "CV3", "small_sample": "none"},
    "CR2": {"vcov": "CV2", "df": "bell_mccaffrey"},
}


def read(model: RModel, display: Shown) -> None:
    arguments = model.arguments
    if display.function == "coeftest":
        raise not_honoured(f"coeftest() of {arguments.function}()", "send the fit alone, with its se_type")
    if (effects := arguments.take("fixed_effects")) is not None:
        model.translation.effects = plain_effects(right_side(effects), model)
    _read_formula(model)
    model.read_weights_and_offset()
    _read_variance(model)
    model.rules |= {"drops_other_columns": True, "counts_zero_weights": True}
    model.rules["connected_sets"] = len(model.translation.effects)
    arguments.finish(_WITHOUT_EFFECT)


def _read_formula(model: RModel) -> None:
    function = model.arguments.function
    outcome, *right = model.sides("formula")
    parts = between_bars(right[0])
    if len(right) > 1 or len(parts) != (2 if function == "iv_robust" else 1):
        raise unreadable(f"{function}() takes no such formula; iv_robust's is y ~ x + e | x + z")
    model.read_outcome(outcome)
    terms = [model.terms(parts[0], outcome), *map(model.terms, parts[1:])]
    if any(each.offsets for each in terms) or "offset" in model.arguments.left:
        raise not_honoured(f"an offset in {function}()", "estimatr ignores it; subtract it from the outcome")
    if len(terms) == 1:
        model.read_regressors(terms[0])
    else:
        _read_stages(model, *terms)


def _read_stages(model: RModel, second: Terms, first: Terms) -> None:
    """The terms on both sides of the bar are exogenous."""
    translation = model.translation
    in_second, in_first = ({frozenset(term) for term in side.terms} for side in (second, first))
    endogenous = [term for term in second.terms if frozenset(term) not in in_first]
    instruments = [term for term in first.terms if frozenset(term) not in in_second]
    if bool(endogenous) != bool(instruments) or second.has_constant != first.has_constant:
        raise unreadable("after '|' list the instruments and the exogenous terms, as in y ~ x + e | x + z")
    translation.has_constant = second.has_constant or bool(translation.effects)
    exogenous = [term for term in second.terms if term not in endogenous]
    translation.regressors = model.coding.coded(second, only=exogenous)
    translation.endogenous = model.coding.coded(second, only=endogenous)
    translation.instruments = model.coding.coded(first, only=instruments)
    used = {variable for term in (*second.terms, *first.terms) for variable in term}
    for removed in (each for each in (*second.variables, *first.variables) if each not in used):
        model.require_complete(removed)


def _read_variance(model: RModel) -> None:
    arguments = model.arguments
    translation = model.translation
    if (clusters := arguments.take("clusters")) is not None:
        model.cluster_by([id_of(right_side(clusters), model.expressions)])
    if (alpha := arguments.number("alpha")) is not None:
        translation.state(confidence=round(1 - alpha, 9))
    kind = arguments.choice("se_type", among=_TYPES)
    translation.implied |= _TYPES[kind or ("CR2" if model.is_clustered else "HC2")]
    if kind == "HC3" and translation.endogenous:
        translation.differs(
            "gstar's HC3 fits both stages again without each row, and estimatr's rescales the residuals"
        )
    if kind is not None and translation.implied["vcov"] != "CV1":
        translation.state(vcov=translation.implied["vcov"])
