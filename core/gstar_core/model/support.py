"""Which estimator goes with which method. docs/models.md shows the same table."""

from typing import Literal

from gstar_core.errors import InputError
from gstar_core.language.formula import Formula
from gstar_core.spec.requests import LIKELIHOOD_ESTIMATORS, PANEL_ESTIMATORS, Request

Family = Literal["ols", "panel", "2sls", "gmm", "likelihood", "several_outcomes"]

_NAMES: dict[Family, str] = {
    "ols": "least squares",
    "panel": "panel models",
    "2sls": "two-stage least squares",
    "gmm": "GMM",
    "likelihood": "likelihood models",
    "several_outcomes": "several outcomes",
}
_ALL = tuple(_NAMES)
_LEAST_SQUARES: tuple[Family, ...] = ("ols", "panel")
SUPPORTED: dict[str, tuple[Family, ...]] = {
    "CV1": _ALL,
    "CV2": _LEAST_SQUARES,
    "CV3": _ALL,
    "iid": ("ols", "panel", "2sls", "likelihood"),
    "multiway": ("ols", "panel", "2sls", "likelihood", "several_outcomes"),
    "survey": ("ols", "2sls", "likelihood", "several_outcomes"),
    "data-based df": _LEAST_SQUARES,
    "effective-clusters": _LEAST_SQUARES,
    "diagnostics": _LEAST_SQUARES,
    "wild-bootstrap": ("ols", "panel", "2sls", "likelihood"),
    "pairs-bootstrap": _ALL,
    "randomization": ("ols",),
    "cluster-estimates": ("ols",),
    "clustering-level": _LEAST_SQUARES,
    "placebo": ("ols",),
    "report": _ALL,
}


def family_of(request: Request, formula: Formula) -> Family:
    if len(formula.outcomes) > 1:
        return "several_outcomes"
    if request.estimator in LIKELIHOOD_ESTIMATORS:
        return "likelihood"
    if request.estimator in PANEL_ESTIMATORS:
        return "panel"
    return "gmm" if request.estimator == "gmm" else "2sls" if formula.instruments else "ols"


def require_support(method: str, request: Request, formula: Formula, field: str = "estimator") -> None:
    family = family_of(request, formula)
    if family not in SUPPORTED[method]:
        name = request.estimator if family in ("panel", "likelihood") else _NAMES[family]
        others = ", ".join(_NAMES[each] for each in SUPPORTED[method])
        detail = f"{method} is not available for {name}, only for {others}"
        raise InputError("unsupported_estimator", detail, field)
