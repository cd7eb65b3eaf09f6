"""The models of fixest's `feols()`, `fepois()` and `feglm()`, as of its version 0.14."""

from dataclasses import replace

import pyarrow as pa

from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.effects import fixest_effects
from gstar_core.commands.r.families import read_family
from gstar_core.commands.r.fixest_vcov import read_variance
from gstar_core.commands.r.ids import field_text, ids_of
from gstar_core.commands.r.model import RModel, between_bars
from gstar_core.commands.r.shown import Shown
from gstar_core.commands.r.sun_abraham import SunAbraham
from gstar_core.commands.r.syntax import r_call, shown
from gstar_core.commands.r.terms import Terms
from gstar_core.commands.r.texts import texts_of
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import Call, Name, Node, Number, Slopes, String, descendants, split
from gstar_core.language.writing import call, joined, negation

_LATER = ["subset", "split", "fsplit", "split.keep", "split.drop", "cluster", "se", "ssc", "panel.id"]
FORMALS = {
    "feols": ["fml", "data", "vcov", "weights", "offset", *_LATER],
    "fepois": ["fml", "data", "vcov", "offset", "weights", *_LATER],
    "feglm": ["fml", "data", "family", "vcov", "offset", "weights", *_LATER],
}
_WITHOUT_EFFECT = (
    *("notes", "warn", "verbose", "lean", "nthreads", "mem.clean", "data.save", "combine.quick", "fixef.keep_names"),
    *("fixef.tol", "fixef.iter", "fixef.algo", "glm.tol", "glm.iter", "start", "demeaned"),
)
_DROPS_SINGLETONS = {
    **dict.fromkeys(("none", "perfect", "infinite_coef"), False),
    **dict.fromkeys(("singleton", "singletons", "both", "perfect_fit"), True),
}


def read(model: RModel, display: Shown) -> None:
    arguments = model.arguments
    translation = model.translation
    translation.conventions = "fixest"
    _read_formula(model)
    model.read_weights_and_offset()
    if arguments.function != "feols":
        default = Name("poisson" if arguments.function == "fepois" else "gaussian")
        read_family((arguments.take("family") if arguments.function == "feglm" else None) or default, model)
    _read_panel(model)
    if (rule := arguments.choice("fixef.rm", among=_DROPS_SINGLETONS)) is not None:
        translation.state(drop_singletons=_DROPS_SINGLETONS[rule])
    has_slopes = any(isinstance(node, Slopes) for effect in translation.effects for node in descendants(effect))
    model.rules["keeps_separated_rows"] = has_slopes or rule in ("none", "singleton", "singletons")
    model.rules["keeps_rows_that_terms_separate"] = True
    read_variance(model, display)
    model.rules["keeps_unused_levels"] = True
    arguments.finish(_WITHOUT_EFFECT)


def _read_formula(model: RModel) -> None:
    translation = model.translation
    outcome, right, *instruments = model.sides("fml")
    regressors, *parts = between_bars(right)
    if len(instruments) > 1 or not 0 <= len(parts) - len(instruments) <= 1:
        raise unreadable("fixest's formula has the form y ~ x | fe | endogenous ~ instruments")
    model.read_outcome(outcome)
    endogenous = parts.pop() if instruments else None
    translation.effects = fixest_effects(parts[0], model) if parts else []
    if (more := model.arguments.take("fixef")) is not None:
        translation.effects += [joined("^", list(map(Name, each))) for each in ids_of(more, model.expressions)]
    terms = _without_sun_abraham(model.terms(regressors), model)
    if terms.offsets and "offset" in model.arguments.left:
        raise not_honoured("an offset both in the formula and as an argument", "fixest takes one of them")
    model.read_regressors(terms)
    if endogenous is not None:
        if terms.offsets or "offset" in model.arguments.left:
            why = "fixest takes it from the first stage too; subtract it from the outcome"
            raise not_honoured("an offset beside instruments", why)
        translation.endogenous = _stage(model, endogenous, "fit_{}")
        translation.instruments = _stage(model, instruments[0], "{}")
        if translation.effects and not model.n_sets_of_intercepts and terms.has_constant:
            translation.differs("fixest takes other residuals where instruments and a constant meet slopes alone")


def _stage(model: RModel, part: Node, naming: str) -> list[Node]:
    """The endogenous terms or the instruments, which fixest codes as if they stood alone beside a constant."""
    terms = model.terms(part)
    if terms.offsets or not terms.has_constant or not terms.terms or len(between_bars(part)) > 1:
        raise unreadable(f"{shown(part)!r} must list the endogenous variables, or the instruments, and nothing else")
    return model.coding.coded(terms, naming=naming)


def _without_sun_abraham(terms: Terms, model: RModel) -> Terms:
    """The other terms. `sunab()` itself becomes the fields of `did`."""
    calls = [each for each in terms.variables if isinstance(each, Call) and each.function == "sunab"]
    if not calls:
        return terms
    given = Arguments(calls[0], ("cohort", "period", "ref.c", "ref.p"))
    names = [model.expressions.column_name(given.required(name)) for name in ("cohort", "period")]
    is_alone = len(calls) == 1 and [term for term in terms.terms if calls[0] in term] == [(calls[0],)]
    if None in names or not is_alone or given.number("ref.p") not in (None, -1) or given.left:
        raise not_honoured(shown(calls[0]), "did takes sunab(cohort, period), of two columns, as a term by itself")
    cohort, period = map(str, names)
    sets = [split(effect, "^") for effect in model.translation.effects]
    units = [each for each in sets if Name(period) not in each and all(isinstance(part, Name) for part in each)]
    if not units or not any(Name(period) in each and all(isinstance(part, Name) for part in each) for each in sets):
        why = f"did always has effects of the units and of '{period}', and this call does not"
        raise not_honoured(f"{shown(calls[0])} with these fixed effects", why)
    unit = field_text(tuple(part.name for part in units[0] if isinstance(part, Name)))
    model.translation.staggered = {"cohort": cohort, "time": period, "method": "sun_abraham", "unit": unit}
    # To did, a missing cohort is one that is never treated.
    model.translation.restrict(negation(call("is.na", Name(cohort))))
    model.rules["sun_abraham"] = SunAbraham(cohort, period)
    others = [each for each in terms.variables if each != calls[0]]
    return replace(terms, terms=[term for term in terms.terms if calls[0] not in term], variables=others)


def _read_panel(model: RModel) -> None:
    translation = model.translation
    if (panel := model.arguments.take("panel.id")) is not None:
        if texts := texts_of(panel):
            panel = r_call("c", *(String(name.strip()) for text in texts for name in text.split(",")))
        ids = ids_of(panel, model.expressions)
        if len(ids) != 2:
            raise unreadable("panel.id names the unit and the period, as in ~id + year")
        translation.state(unit=field_text(ids[0]), time=field_text(ids[1]))
    step = model.arguments.left.get("panel.time.step")
    rule: float | str | None = model.arguments.number("panel.time.step") if isinstance(step, Number) else None
    rule = rule or model.arguments.choice("panel.time.step", among=("unitary", "consecutive"))
    time = model.expressions.columns.get(translation.stated.get("time") or model.beside.time or "")
    if model.expressions.is_shifted and time is not None:
        is_a_number = pa.types.is_integer(time.type) or pa.types.is_floating(time.type)
        translation.state(time_step=rule or ("unitary" if is_a_number else "consecutive"))
