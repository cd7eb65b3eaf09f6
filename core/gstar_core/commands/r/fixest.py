"""fixest's `feols`, `fepois` and `feglm`, as of its version 0.13."""

from gstar_core.commands.r.calls import Arguments, call_of, parts_of, string_of, strings_of, truth_of
from gstar_core.commands.r.columns import column_of, columns_of, plain
from gstar_core.commands.r.draft import Draft
from gstar_core.commands.r.formulas import effects_of, outcome_of, sides_of, take_sun_abraham, terms_of
from gstar_core.commands.r.texts import formula_in
from gstar_core.commands.translation import Beside, not_honoured, unreadable
from gstar_core.language.syntax import written

POSITIONS = {
    "feols": ("fml", "data", "vcov", "weights", "offset", "subset"),
    "fepois": ("fml", "data", "vcov", "offset", "weights", "subset"),
    "feglm": ("fml", "data", "family", "vcov", "offset", "weights", "subset"),
}
OTHERS = ("cluster", "se", "ssc", "panel.id", "fixef", "fixef.rm", "split", "fsplit")
WITHOUT_EFFECT = (
    *("notes", "warn", "verbose", "lean", "nthreads", "mem.clean", "data.save", "combine.quick", "fixef.keep_names"),
    *("fixef.tol", "fixef.iter", "fixef.algo", "glm.tol", "glm.iter", "start", "demeaned"),
)
_WAYS = {"cluster": 1, "twoway": 2, "threeway": 3, "fourway": 4}


def read_model(arguments: Arguments, found: Draft) -> None:
    found.conventions = "fixest"
    outcome, right, *instruments = sides_of(arguments.take("fml"))
    regressors, *parts = parts_of(right, r"\|")
    if len(instruments) > 1 or not 0 <= len(parts) - len(instruments) <= 1:
        raise unreadable("fixest's formula has the form y ~ x | fe | endogenous ~ instruments")
    found.outcome, found.regressors = outcome_of(outcome), terms_of(regressors, has_powers=True)
    if instruments:
        found.endogenous, found.instruments = (terms_of(each, has_powers=True) for each in (parts.pop(), *instruments))
    found.effects = effects_of(parts[0]) if parts else []
    if text := arguments.take("fixef"):
        found.effects += map(written, columns_of(text))
    take_sun_abraham(found)
    if text := arguments.take("panel.id"):
        ids = [column_of(each) for name in strings_of(text) or () for each in name.split(",")] or columns_of(text)
        if len(ids) != 2:
            raise unreadable("panel.id names the unit and the period, as in ~id + year")
        found.state(unit=ids[0], time=ids[1])
    if text := arguments.take("fixef.rm"):
        if (rule := string_of(text)) not in (
            "none",
            "perfect",
            "infinite_coef",
            "singleton",
            "singletons",
            "both",
            "perfect_fit",
        ):
            raise not_honoured(f"fixef.rm = {text}")
        found.state(drop_singletons=rule not in ("none", "perfect", "infinite_coef"))


def read_variance(arguments: Arguments, found: Draft, beside: Beside) -> None:
    cluster, vcov = arguments.take("cluster"), arguments.take("vcov", "se")
    if cluster is not None:
        found.state(cluster=columns_of(cluster))
    if vcov is not None:
        _read_vcov(vcov, found)
    if found.clusters(beside) is None and "vcov" not in found.stated:
        found.implied["vcov"] = "iid"
        if found.effects:
            message = "the call names no clusters, so the errors are iid; before version 0.13, fixest clustered by"
            found.warn("not_clustered", f"{message} the first fixed effect. For that, add a 'cluster' argument")
    if text := arguments.take("ssc", "dof"):
        _read_corrections(text, found)


def _read_vcov(text: str, found: Draft) -> None:
    if (call := call_of(text := formula_in(text))) and call.function == "vcov_cluster" and len(call.arguments) == 1:
        found.state(cluster=columns_of(call.arguments[0][1]))
        return
    head, *variables = parts_of(text, "~")
    call, names = call_of(head), columns_of(variables[0]) if variables else []
    kind = (call.function if call else string_of(head) or plain(head) or "cluster").lower()
    if kind in _WAYS:
        own = (
            names
            or found.stated.get("cluster")
            or [column_of(each.partition("[")[0]) for each in found.effects[: _WAYS[kind]]]
        )
        if len(own) < _WAYS[kind]:
            raise unreadable(f"vcov = {text[:40]} needs fixed effects to cluster by, or else name the clusters")
        found.state(cluster=own)
    elif kind in ("iid", "standard", "normal"):
        found.state(vcov="iid")
    elif kind in ("hetero", "white", "hc1"):
        found.state(cluster=[])
    elif kind in ("hc2", "hc3"):
        found.state(cluster=[], vcov="CV2" if kind == "hc2" else "CV3")
        found.implied |= {"small_sample": "none"} if kind == "hc3" else {}
    elif kind in ("dk", "driscoll_kraay") and len(names) <= 1:
        found.state(cluster=[], vcov="driscoll_kraay", **{"time": names[0]} if names else {})
        found.state(**{"lags": _whole_number(call.arguments[0][1])} if call and call.arguments else {})
    elif kind == "conley" and call and len(call.arguments) == 1 and len(names) == 2:
        cutoff = _whole_number(call.arguments[0][1])
        found.state(cluster=[], vcov="conley", cutoff_km=cutoff, latitude=names[0], longitude=names[1])
        found.differs("gstar measures distances along great circles")
    else:
        raise not_honoured(f"vcov = {text}")


def _whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise unreadable(f"{text[:40]!r} must be a whole number")
    return int(text)


def _read_corrections(text: str, found: Draft) -> None:
    if (call := call_of(text)) is None or call.function not in ("ssc", "dof"):
        raise not_honoured(f"ssc = {text}", "write the call to ssc() out")
    given = Arguments(call, ("K.adj", "K.fixef", "K.exact", "G.adj", "G.df", "t.df"), ("adj",))
    for_k, for_g = (truth_of(given.take(*names) or "TRUE") for names in (("K.adj", "adj"), ("G.adj", "cluster.adj")))
    counted = string_of(given.take("K.fixef", "fixef.K") or '"nested"')
    if for_k and (not for_g or counted not in ("nested", "nonnested", "full")):
        raise not_honoured(text, "gstar has no such factor")
    factor = ("areg" if counted == "full" else "fixest") if for_k else "clusters" if for_g else "none"
    found.implied["small_sample"] = factor
    if string_of(given.take("G.df", "cluster.df") or "") == "conventional":
        found.implied["cluster_factor"] = "each"
    if string_of(given.take("t.df") or "") == "conventional":
        found.implied["df"] = "residual"
    given.finish(("K.exact", "fixef.force_exact"))
