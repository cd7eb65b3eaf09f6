"""`felm()`, of the lfe package."""

from gstar_core.commands.r.effects import columns_of, felm_effects
from gstar_core.commands.r.felm_errors import FelmErrors
from gstar_core.commands.r.ids import ids_of
from gstar_core.commands.r.model import RModel, between_bars
from gstar_core.commands.r.shown import Shown
from gstar_core.commands.r.syntax import is_a_formula
from gstar_core.commands.r.terms import Terms
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import Chain, Node, Number, Slopes, split

FORMALS = {"felm": ["formula", "data", "exactDOF", "subset", "na.action", "contrasts", "weights"]}
_WITHOUT_EFFECT = ("keepX", "keepCX", "keepModel", "nostats")
_FORM = "felm's formula has the form y ~ x | fe | (endogenous ~ instruments) | clusters"


def read(model: RModel, display: Shown) -> None:
    translation = model.translation
    outcome, *right = model.sides("formula")
    regressors, effects, stages, clusters, *more = [*between_bars(right[0]), Number(0), Number(0), Number(0)]
    if len(right) > 1 or set(more) - {Number(0)}:
        raise unreadable(_FORM)
    if len(between_bars(outcome)) > 1:
        raise not_honoured("several outcomes", "send one outcome in each command")
    model.read_outcome(outcome)
    translation.effects = felm_effects(effects, model)
    terms = model.terms(regressors)
    if terms.offsets or "offset" in model.arguments.left:
        raise not_honoured("an offset in felm()", "subtract it from the outcome")
    model.read_regressors(terms)
    if stages != Number(0):
        _read_stages(model, stages)
    if clusters != Number(0):
        model.cluster_by(ids_of(clusters, model.expressions))
    model.read_weights_and_offset()
    model.read_missing_rule()
    _read_variance(model, display)
    model.rules |= {"drops_other_columns": True, "counts_zero_weights": True}
    model.arguments.finish(_WITHOUT_EFFECT)


def _read_stages(model: RModel, stages: Node) -> None:
    if not (is_a_formula(stages) and isinstance(stages, Chain) and len(stages.operands) == 2):
        raise unreadable(_FORM)
    endogenous = list(split(stages.operands[0], "|"))
    each_by_itself = Terms([(each,) for each in endogenous], True, [], endogenous)
    if any(model.variables.read(each).factor or isinstance(each, Chain) for each in endogenous):
        raise unreadable("felm's endogenous variables are numbers, with '|' between them")
    translation = model.translation
    if not translation.has_constant:
        raise not_honoured("instruments in a felm() with no constant", "gstar's first stage would have none either")
    translation.endogenous = model.coding.coded(each_by_itself, naming="{}(fit)")
    translation.instruments = model.coding.coded(model.terms(stages.operands[1]))


def _read_variance(model: RModel, display: Shown) -> None:
    translation = model.translation
    method = model.arguments.choice("cmethod", among=("cgm", "cgm2", "reghdfe")) or "cgm"
    translation.implied |= {"small_sample": "felm", "cluster_factor": "each" if method == "cgm" else "min"}
    if model.arguments.truth("psdef", default=True):
        translation.implied["multiway"] = "eigenvalue"
    has_no_clusters = translation.clusters(model.beside) is None
    if display.function == "coeftest":
        raise not_honoured("coeftest() of felm()", "send the fit alone, or its summary()")
    if not display.arguments.truth("robust", default=not has_no_clusters):
        if not has_no_clusters:
            raise not_honoured("robust = FALSE with clusters", "write 0 for the clusters in the formula")
        translation.implied["vcov"] = "iid"
    elif has_no_clusters:
        model.cluster_by([])
        translation.implied |= {"small_sample": "areg", "df": "residual"}
    if not translation.effects and method == "cgm":
        translation.implied["df"] = "residual"
    effects = [(columns_of(each), isinstance(each, Slopes)) for each in translation.effects]
    model.rules["felm_errors"] = FelmErrors(
        intercepts=tuple(columns for columns, is_a_slope in effects if columns and not is_a_slope),
        slopes=tuple(columns for columns, is_a_slope in effects if columns and is_a_slope),
        clusters=tuple(tuple(each.split("^")) for each in translation.stated.get("cluster", ())),
        counts_exactly=model.arguments.truth("exactDOF", default=False),
        has_few_degrees_of_freedom=method != "cgm",
    )
