"""`lm()` and `glm()`, and the variances that `coeftest()` takes from the sandwich package."""

from typing import Any

from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.families import read_family
from gstar_core.commands.r.ids import Id, id_of, ids_of
from gstar_core.commands.r.model import RModel, between_bars
from gstar_core.commands.r.shown import Shown
from gstar_core.commands.r.syntax import is_a_formula, right_side, shown
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import Call, Name, Node, String

FORMALS = {
    "lm": [
        "formula",
        "data",
        "subset",
        "weights",
        "na.action",
        "method",
        "model",
        "x",
        "y",
        "qr",
        "singular.ok",
        "contrasts",
        "offset",
    ],
    "glm": [
        "formula",
        "family",
        "data",
        "weights",
        "subset",
        "na.action",
        "start",
        "etastart",
        "mustart",
        "offset",
        "control",
        "model",
        "method",
        "x",
        "y",
    ],
}
_WITHOUT_EFFECT = ("model", "x", "y", "qr", "singular.ok", "control", "maxit", "epsilon", "start")
_TYPES: dict[str, dict[str, Any]] = {
    "const": {"vcov": "iid"},
    "HC0": {"vcov": "CV1", "small_sample": "none"},
    "HC1": {"vcov": "CV1", "small_sample": "areg"},
    "HC2": {"vcov": "CV2"},
    "HC3": {"vcov": "CV3", "small_sample": "none"},
}
_WRITE_IT_SO = 'write vcov = vcovCL, cluster = ~g, or vcov = vcovHC, type = "HC1"'


def read(model: RModel, display: Shown) -> None:
    arguments = model.arguments
    translation = model.translation
    translation.conventions = "sandwich"
    outcome, *right = model.sides("formula")
    if len(right) > 1 or len(between_bars(right[0])) > 1:
        raise unreadable(f"{arguments.function}() takes no such formula; for fixed effects or instruments use feols()")
    model.read_outcome(outcome)
    model.read_regressors(model.terms(right[0], outcome))
    model.read_weights_and_offset()
    model.read_missing_rule()
    if arguments.function == "glm":
        read_family(arguments.take("family") or Name("gaussian"), model)
        model.rules["keeps_separated_rows"] = True
    arguments.finish(_WITHOUT_EFFECT)
    if display.function == "coeftest":
        _read_coeftest(model, display)
    if "vcov" not in translation.implied and translation.clusters(model.beside) is None:
        translation.implied["vcov"] = "iid"


def _read_coeftest(model: RModel, display: Shown) -> None:
    options = display.arguments
    is_a_glm = model.arguments.function == "glm"
    if is_a_glm:
        model.translation.implied["df"] = "normal"
    if (vcov := options.take("vcov.")) is None:
        return
    if isinstance(vcov, Call) and vcov.function in ("vcovCL", "vcovHC"):
        inner = Arguments(vcov, ("x", "cluster", "type") if vcov.function == "vcovCL" else ("x", "type"))
        if inner.take("x") != display.fit or options.left.keys() & {"cluster", "type"}:
            raise not_honoured(f"{vcov.function}() of another fit, or with an argument outside it")
        options.left |= inner.left
        vcov = Name(vcov.function)
    model.rules["counts_zero_weights"] = True
    if vcov == Name("vcovCL"):
        _read_clustered(model, options, is_a_glm=is_a_glm)
    elif vcov == Name("vcovHC"):
        _read_unclustered(model, options)
    else:
        raise not_honoured(f"vcov = {shown(vcov)} here", _WRITE_IT_SO)


def _read_unclustered(model: RModel, options: Arguments) -> None:
    translation = model.translation
    kind = options.choice("type", among=_TYPES) or "HC3"
    is_a_likelihood = "estimator" in translation.stated
    if (kind == "const" and (is_a_likelihood or "weights" in translation.stated)) or (
        kind == "HC2" and is_a_likelihood
    ):
        raise not_honoured(f'type = "{kind}" of this fit', 'gstar has "HC0", "HC1" and "HC3" for it')
    model.cluster_by([])
    translation.implied |= _TYPES[kind]
    if kind == "HC3" and is_a_likelihood:
        translation.implied["vcov"] = "CV3L"
        translation.differs("gstar's HC3 of a likelihood has the jackknife's factor, (N - 1)/N")


def _read_clustered(model: RModel, options: Arguments, *, is_a_glm: bool) -> None:
    cluster = options.take("cluster")
    ids = [] if cluster is None else _clusters(model, cluster)
    kind = options.choice("type", among=("HC0", "HC1")) or ("HC0" if is_a_glm else "HC1")
    model.cluster_by(ids)
    model.translation.implied |= {"vcov": "CV1", "small_sample": "clusters" if kind == "HC0" else "areg"}
    model.rules["counted_by_levels"] = tuple(columns[0] for columns in ids if len(columns) == 1)


def _clusters(model: RModel, cluster: Node) -> list[Id]:
    """sandwich takes each variable of a formula as a dimension, so `~a:b` is two of them."""
    if isinstance(cluster, String):
        raise not_honoured(f"cluster = {shown(cluster)} in vcovCL()", _WRITE_IT_SO)
    if not is_a_formula(cluster):
        return ids_of(cluster, model.expressions)
    return [id_of(each, model.expressions) for each in model.terms(right_side(cluster)).variables]
