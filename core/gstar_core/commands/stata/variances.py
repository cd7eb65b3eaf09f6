"""Stata's `vce()`, and its older forms `robust` and `cluster()`."""

from collections.abc import Callable, Sequence

from gstar_core.commands.stata.options import Options, abbreviates
from gstar_core.commands.translation import Beside, Translation, not_honoured, unreadable

_CLASSICAL = ("ols", "oim", "un:adjusted", "conventional")
_ELSEWHERE = {
    "boot:strap": "write vce(cluster ...), and use the pairs-bootstrap analysis",
    "jack:knife": "write vce(cluster ...), and send vcov = CV3",
}


def read_variance(
    options: Options,
    found: Translation,
    groups: Callable[[str], Sequence[str]],
    beside: Beside,
    robust_means: list[str],
) -> None:
    """`robust_means` are the clusters of a robust variance, which for xtreg are the panel's units."""
    is_robust = options.has("r:obust") or found.stated.get("weight_type") == "probability"
    vce, _, settings = (options.take("vce") or "").partition(",")
    kind, _, names = vce.strip().partition(" ")
    if settings.strip() and not (kind == "hc2" and abbreviates(settings.strip(), "dfadj:ust")):
        raise not_honoured(f"'{settings.strip()}' in vce()")
    if (older := options.take("cl:uster")) is not None:
        _cluster(found, groups(older))
    if abbreviates(kind, "cl:uster"):
        _cluster(found, groups(names))
    elif kind in ("hc2", "hc3"):
        found.state(cluster=list(groups(names)), vcov="CV2" if kind == "hc2" else "CV3")
        found.implied |= {"df": "bell_mccaffrey"} if settings.strip() else {}
        found.implied |= {"small_sample": "none"} if kind == "hc3" else {}
    elif abbreviates(kind, "r:obust"):
        is_robust = True
    elif any(abbreviates(kind, name) for name in _CLASSICAL):
        found.state(vcov="iid")
    elif kind:
        mends = [mend for name, mend in _ELSEWHERE.items() if abbreviates(kind, name)]
        raise not_honoured(f"vce({vce.strip()})", "".join(mends))
    if is_robust:
        found.implied["cluster"] = robust_means
    if found.clusters(beside) is None and "cluster" not in found.implied:
        found.implied["vcov"] = "iid"


def _cluster(found: Translation, names: Sequence[str]) -> None:
    if not names:
        raise unreadable("the option for clusters names no variable")
    found.state(cluster=list(names))
