"""Stata's `vce()`, and its older forms `robust`, `cluster()`, `hc2` and `hc3`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gstar_core.commands.stata.options import Options, abbreviates, is_among
from gstar_core.commands.translation import Beside, Translation, not_honoured, unreadable

_CLASSICAL = ("ols", "oim", "un:adjusted", "conventional")
_ELSEWHERE = {
    "boot:strap": "write vce(cluster ...) with the clusters to resample, and use the pairs-bootstrap analysis",
    "jack:knife": "write vce(cluster ...) with the clusters to leave out, and send vcov = CV3",
}
Groups = Callable[[str], Sequence[str]]
"""From the text of an option to the columns of clusters that it names."""


@dataclass(frozen=True)
class Vce:
    """The variance that a command's options ask for."""

    kind: str = ""
    """`classical`, `robust`, `hc2` or `hc3`; or empty, for the command's default."""
    clusters: tuple[str, ...] = ()
    adjusts_df: bool = False


def read_vce(options: Options, groups: Groups) -> Vce:
    """Takes the options that choose a variance."""
    vce = vce_in(options.take("vce") or "", "vce", groups)
    older = [kind for kind in ("hc2", "hc3") if options.has(kind)]
    is_robust = options.has("r:obust")
    names = options.take("cl:uster")
    clusters = vce.clusters if names is None else _clusters(groups(names))
    if vce.clusters and clusters != vce.clusters:
        raise unreadable(f"the command sets 'cluster' twice, to {list(vce.clusters)} and to {list(clusters)}")
    kinds = {vce.kind, *older, "robust" if is_robust or names is not None else ""} - {""}
    if len(kinds) > 1 and ("classical" in kinds or "robust" not in kinds or names is not None):
        raise unreadable("the command asks for two different variances")
    return Vce(min(kinds, default=""), clusters, vce.adjusts_df)


def vce_in(text: str, option: str, groups: Groups) -> Vce:
    """The variance that stands in the brackets of `vce()` or `wmatrix()`."""
    vce, _, settings = (part.strip() for part in text.partition(","))
    kind, _, names = vce.partition(" ")
    if settings and not (kind == "hc2" and abbreviates(settings, "dfadj:ust")):
        raise not_honoured(f"'{settings}' in {option}()")
    if abbreviates(kind, "cl:uster"):
        return Vce("robust", _clusters(groups(names)))
    if kind in ("hc2", "hc3"):
        return Vce(kind, tuple(groups(names)), adjusts_df=bool(settings))
    if not names and (not kind or is_among(kind, ("r:obust", *_CLASSICAL))):
        return Vce(kind and ("classical" if is_among(kind, _CLASSICAL) else "robust"))
    mends = [mend for name, mend in _ELSEWHERE.items() if abbreviates(kind, name)]
    raise not_honoured(f"{option}({vce})", "".join(mends))


def _clusters(names: Sequence[str]) -> tuple[str, ...]:
    if not names:
        raise unreadable("the option for clusters names no variable")
    return tuple(names)


def state_variance(vce: Vce, found: Translation, beside: Beside, robust_means: list[str]) -> None:
    """Gives a translation its variance. `robust_means` are the clusters of a robust one: for xtreg, the units."""
    has_sampling_weights = found.stated.get("weight_type") == "probability"
    if vce.kind == "classical" and has_sampling_weights:
        raise not_honoured("a classical variance with pweights", "Stata has none either")
    if vce.clusters or vce.kind in ("hc2", "hc3"):
        found.state(cluster=list(vce.clusters))
    if vce.kind in ("hc2", "hc3", "classical"):
        found.state(vcov={"hc2": "CV2", "hc3": "CV3", "classical": "iid"}[vce.kind])
    if vce.adjusts_df:
        found.implied["df"] = "bell_mccaffrey"
    if vce.kind == "hc3":
        found.implied["small_sample"] = "none"
    if (vce.kind == "robust" and not vce.clusters) or has_sampling_weights:
        found.implied["cluster"] = robust_means
    if found.clusters(beside) is None and "cluster" not in found.implied:
        found.implied["vcov"] = "iid"
