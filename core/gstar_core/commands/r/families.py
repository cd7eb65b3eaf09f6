"""The `family` of `glm()` and `feglm()`."""

from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.model import RModel
from gstar_core.commands.r.syntax import shown
from gstar_core.commands.translation import not_honoured
from gstar_core.language.syntax import Call, Name, Node, String

_ESTIMATORS = {
    ("gaussian", "identity"): None,
    ("binomial", "logit"): "logit",
    ("binomial", "probit"): "probit",
    ("quasibinomial", "logit"): "fractional_logit",
    ("poisson", "log"): "poisson",
    ("quasipoisson", "log"): "poisson",
}
"""By family and link. A family's first link is its default."""


def read_family(family: Node, model: RModel) -> None:
    """States the estimator. Call it once the weights are read."""
    translation = model.translation
    name = _word(family)
    link = None
    if isinstance(family, Call):
        given = Arguments(family, ("link",))
        link = _word(each) if (each := given.take("link")) else None
        name = family.function
        given.finish()
    elif name in ("logit", "probit"):
        name, link = "binomial", name
    known = [pair for pair in _ESTIMATORS if pair[0] == name and link in (None, pair[1])]
    if not known:
        raise not_honoured(f"family = {shown(family)}")
    if (estimator := _ESTIMATORS[known[0]]) is None:
        return
    translation.state(estimator=estimator)
    model.has_dispersion = name.startswith("quasi")
    translation.has_scale = model.has_dispersion or "weights" in translation.stated
    if estimator == "probit":
        translation.differs("R takes a probit's expected Hessian, and gstar the observed one, as Stata does")


def _word(node: Node) -> str:
    return node.name if isinstance(node, Name) else node.value if isinstance(node, String) else "?"
