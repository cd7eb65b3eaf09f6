"""The options of a wild bootstrap, and which variants each estimator has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gstar_core.errors import unsupported
from gstar_core.fit.estimator import Estimator
from gstar_core.fit.supplies import Supply
from gstar_core.inference.simulation import Draws
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.model.support import Needs, require_one_column
from gstar_core.spec.bootstrap import WILD_FORMS, Distribution, Variant, WildForm

NEEDS = Needs("wild-bootstrap", Supply.HAT_MATRIX | Supply.SECOND_STAGE | Supply.RESTRICTED_SCORES)


@dataclass(frozen=True, kw_only=True)
class WildOptions:
    """Which wild bootstrap to run, and with which weights."""

    variant: Variant
    draws: Draws
    variance: VarianceOptions
    """Those of the variance by which the variant studentizes."""
    distribution: Distribution | Literal["auto"] = "auto"
    bootstrap_cluster: Sequence[str] | None = None
    """The columns whose cells share a weight; None for the clusters."""
    anderson_rubin: bool = False

    @property
    def form(self) -> WildForm:
        """What the variant's name stands for."""
        return WILD_FORMS[self.variant]


def is_a_score_bootstrap(estimator: Estimator, variant: Variant) -> bool:
    """Whether this variant reweights a likelihood's scores, and fits nothing again."""
    return Supply.RESTRICTED_SCORES in estimator.supplies and not WILD_FORMS[variant].is_linearized


def require_variant(estimator: Estimator, variant: Variant, n_cluster_columns: int) -> None:
    """Refuses a variant that this estimator, with so many cluster columns, does not have."""
    NEEDS.require(estimator)
    form = WILD_FORMS[variant]
    if Supply.SECOND_STAGE in estimator.supplies and variant != "WCR-C":
        raise unsupported("variant", "with instruments the only wild bootstrap is WRE, which is of the kind WCR-C")
    if form.is_linearized:
        Needs(variant, Supply.LINEARIZATION).require(estimator, "variant")
    if is_a_score_bootstrap(estimator, variant):
        if form.is_jackknifed or form.vcov != "CV1":
            detail = "has the score bootstraps WCR-C and WCU-C, and the linearized WCLR-C, WCLR-S, WCLU-C and WCLU-S"
            raise unsupported("variant", f"{estimator.name} {detail}")
        require_one_column(n_cluster_columns, "the score bootstrap", or_none=True)
