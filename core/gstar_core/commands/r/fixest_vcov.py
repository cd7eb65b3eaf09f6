"""The variance that a fixest call asks for, by `vcov`, `se`, `cluster` and `ssc`."""

import re
from typing import Literal

from gstar_core.commands.fixest_variance import Corrections, nearest_fields
from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.effects import columns_of
from gstar_core.commands.r.ids import Id, field_text, ids_of
from gstar_core.commands.r.model import RModel
from gstar_core.commands.r.shown import Shown
from gstar_core.commands.r.syntax import is_a_formula, r_call, shown
from gstar_core.commands.r.texts import formula_in
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import Call, Chain, Name, Node, Number, String, split

_CHOOSE_THE_VARIANCE = ("vcov", "se", "cluster")
_WAYS = {"cluster": 1, "twoway": 2, "threeway": 3, "fourway": 4}
_SYNONYMS = {
    **dict.fromkeys(("standard", "normal"), "iid"),
    **dict.fromkeys(("white", "hc1"), "hetero"),
    **dict.fromkeys(("dk", "vcov_dk"), "driscoll_kraay"),
    "vcov_conley": "conley",
    "vcov_cluster": "cluster",
}
_COORDINATES = {
    "latitude": (r"lat(itude)?", r"lat_.+"),
    "longitude": (r"lon|lng|long|longitude", r"(lng|lon|long)_.+"),
}
"""The names by which fixest finds them, in the order that it tries."""
_KM_IN_A_MILE = 1.60934
_COUNTED: dict[str, Literal["nonnested", "full", "none"]] = {
    "nonnested": "nonnested",
    "nested": "nonnested",
    "full": "full",
    "all": "full",
    "none": "none",
}


def read_variance(model: RModel, display: Shown) -> None:
    """Arguments of `summary()` replace those of the estimation."""
    arguments = model.arguments
    translation = model.translation
    if display.function == "coeftest":
        raise not_honoured("coeftest() of a fixest fit", "write summary(fit, vcov = ...)")
    later = {name: value for name in (*_CHOOSE_THE_VARIANCE, "ssc") if (value := display.arguments.take(name))}
    if later.keys() & set(_CHOOSE_THE_VARIANCE):
        arguments.left = {name: value for name, value in arguments.left.items() if name not in _CHOOSE_THE_VARIANCE}
    arguments.left |= later
    cluster = arguments.take("cluster")
    vcov = arguments.take("vcov", "se")
    if cluster is not None:
        model.cluster_by(ids_of(cluster, model.expressions))
    if vcov is not None:
        _read_vcov(model, formula_in(vcov) or vcov)
    if translation.clusters(model.beside) is None and "vcov" not in translation.stated:
        translation.implied["vcov"] = "iid"
        if translation.effects:
            message = "the call names no clusters, so the errors are iid; before version 0.13, fixest clustered by"
            translation.warn("not_clustered", f"{message} the first fixed effect. For that, add a 'cluster' argument")
    _read_corrections(model, arguments.take("ssc", "dof") or r_call("ssc"))


def _read_vcov(model: RModel, vcov: Node) -> None:
    head, variables = vcov, None
    if is_a_formula(vcov):
        head, variables = vcov.operands[:2] if isinstance(vcov, Chain) else (Name("cluster"), vcov)
    ids = [] if variables is None else ids_of(variables, model.expressions)
    request = head if isinstance(head, Call) else r_call(_word(head))
    kind = _SYNONYMS.get(request.function.lower(), request.function.lower())
    is_plain = not (request.arguments or ids)
    if request.function == "vcov_cluster":
        given = Arguments(request, ("x",))
        model.cluster_by(ids_of(given.take("cluster") or given.required("x"), model.expressions))
        given.finish()
    elif kind in _WAYS and not request.arguments:
        model.cluster_by(ids or _usual_clusters(model, _WAYS[kind], vcov))
    elif kind == "iid" and is_plain:
        model.translation.state(vcov="iid")
    elif kind == "hetero" and is_plain:
        model.cluster_by([])
    elif kind in ("hc2", "hc3") and is_plain and "estimator" not in model.translation.stated:
        model.translation.state(cluster=[], vcov="CV2" if kind == "hc2" else "CV3")
    elif kind == "driscoll_kraay" and len(ids) <= 1:
        _read_driscoll_kraay(model, request, ids)
    elif kind == "conley" and len(ids) in (0, 2):
        _read_conley(model, request, ids)
    else:
        raise not_honoured(f"vcov = {shown(vcov)}")


def _word(node: Node) -> str:
    return node.name if isinstance(node, Name) else node.value if isinstance(node, String) else "?"


def _usual_clusters(model: RModel, count: int, vcov: Node) -> list[Id]:
    """Those of `cluster`, or the panel's unit for one dimension, or else the first fixed effects."""
    stated = model.translation.stated
    ids: list[Id]
    if "cluster" in stated:
        ids = [(name,) for name in stated["cluster"]]
    elif count == 1 and "unit" in stated:
        ids = [(stated["unit"],)]
    else:
        ids = [columns_of(effect) for effect in model.translation.effects[:count]]
    if len(ids) < count or not all(ids):
        raise unreadable(f"vcov = {shown(vcov)} needs fixed effects to cluster by, or else name the clusters")
    return ids


def _read_driscoll_kraay(model: RModel, request: Call, ids: list[Id]) -> None:
    given = Arguments(request, ("time", "lag") if request.function == "vcov_DK" else ("lag",))
    if (time := given.take("time")) is not None:
        ids = ids_of(time, model.expressions)
    model.translation.state(cluster=[], vcov="driscoll_kraay", **({"time": field_text(ids[0])} if ids else {}))
    if (lags := given.number("lag")) is not None:
        model.translation.state(lags=lags)
    given.finish()
    model.rules["without_gaps"] = model.translation.stated.get("time")
    model.rules["lags"] = lags


def _read_conley(model: RModel, request: Call, ids: list[Id]) -> None:
    given = Arguments(
        request, ("lat", "lon", "cutoff") if request.function == "vcov_conley" else ("cutoff", "pixel", "distance")
    )
    translation = model.translation
    for place, (field, argument) in enumerate((("latitude", "lat"), ("longitude", "lon"))):
        named = given.take(argument)
        own = ids_of(named, model.expressions)[:1] if named is not None else ids[place : place + 1]
        translation.state(**{field: field_text(own[0]) if own else _coordinate(model, field)})
    translation.state(cluster=[], vcov="conley", cutoff_km=_kilometres(given.take("cutoff")))
    given.choice("distance", among=("triangular", "spherical"))
    if given.number("pixel"):
        raise not_honoured("conley()'s pixel", "gstar takes each row's own place")
    given.finish()
    translation.differs("gstar measures distances along great circles")


def _coordinate(model: RModel, field: str) -> str:
    for pattern in _COORDINATES[field]:
        names = [name for name in model.expressions.columns if re.fullmatch(pattern, name)]
        if len(names) == 1:
            return model.expressions.known(names[0])
        if names:
            break
    raise unreadable(f"no one column is plainly the {field}; name both, as in vcov = conley(100) ~ lat + lon")


def _kilometres(cutoff: Node | None) -> float:
    match cutoff:
        case Number(distance):
            return distance
        case String(text) if parts := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(km|mi)", text):
            return float(parts[1]) * (_KM_IN_A_MILE if parts[2] == "mi" else 1)
    raise not_honoured("Conley errors with no cutoff in kilometres", "write it, as in vcov = conley(100)")


def _read_corrections(model: RModel, call: Node) -> None:
    translation = model.translation
    corrections = _corrections(call)
    vcov = translation.stated.get("vcov", translation.implied.get("vcov"))
    if vcov in ("CV2", "CV3"):
        # fixest gives HC2 and HC3 no factor.
        translation.implied |= {"small_sample": "none"} if vcov == "CV3" else {}
        model.rules["connected_sets"] = model.n_sets_of_intercepts
        if vcov == "CV3" and ("weights" in translation.stated or translation.endogenous):
            translation.differs("gstar's HC3 fits the model again without each row, and fixest's rescales residuals")
        if any(len(split(effect, "^")) > 1 for effect in translation.effects):
            translation.differs("fixest's leverage is not that of a combined effect such as a^b")
        return
    is_a_likelihood = "estimator" in translation.stated
    if vcov == "iid" and not corrections.for_parameters and not is_a_likelihood:
        raise not_honoured(f"{shown(call)} with iid errors", "gstar never divides the sum of squares by N - 1")
    nearest = nearest_fields(
        vcov or ("cluster" if model.is_clustered else "hetero"),
        corrections,
        has_effects=bool(translation.effects),
        is_a_likelihood=is_a_likelihood,
        uses_t=model.has_dispersion,
    )
    translation.implied |= nearest.fields
    for difference in nearest.differences:
        translation.differs(difference)
    if nearest.needs_connected_effects:
        model.rules["connected_sets"] = model.n_sets_of_intercepts


def _corrections(call: Node) -> Corrections:
    if not (isinstance(call, Call) and call.function in ("ssc", "dof")):
        raise not_honoured(f"ssc = {shown(call)}", "write the call to ssc() out")
    given = Arguments(call, ("K.adj", "K.fixef", "K.exact", "G.adj", "G.df", "t.df"), ("adj",))
    rules = ("min", "conventional")
    corrections = Corrections(
        for_parameters=given.truth("K.adj", "adj", default=True),
        effects_counted=_COUNTED[given.choice("K.fixef", "fixef.K", among=_COUNTED) or "nonnested"],
        counts_exactly=given.truth("K.exact", "fixef.force_exact", default=False),
        for_clusters=given.truth("G.adj", "cluster.adj", default=True),
        takes_fewest_clusters=given.choice("G.df", "cluster.df", among=rules) != "conventional",
        tests_by_clusters=given.choice("t.df", among=rules) != "conventional",
    )
    given.finish()
    return corrections
