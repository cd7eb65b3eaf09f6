"""The requests and results of `wild-bootstrap` and `pairs-bootstrap`."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, get_args

from pydantic import Field

from gstar_core.spec.fields import Choice, Many, MethodName, One, Text
from gstar_core.spec.requests import SimulationRequest, Tail, VarianceRequest, Vcov
from gstar_core.spec.results import CoefficientRow, CurvePoint, Figure, HistogramBin, Record, Result, SimulatedRow

Variant = Literal[
    "WCR-C", "WCR-S", "WCR-V", "WCR-B", "WCU-C", "WCU-S", "WCU-V", "WCU-B", "WCLR-C", "WCLR-S", "WCLU-C", "WCLU-S"
]
Distribution = Literal["rademacher", "webb", "mammen", "normal", "gamma"]


@dataclass(frozen=True, kw_only=True)
class WildForm:
    """What the name of a wild bootstrap's variant stands for."""

    imposes_null: bool
    """R, as against U: the residuals are those of the fit under the null."""
    is_linearized: bool
    """L: a likelihood is replaced by a least-squares problem."""
    is_jackknifed: bool
    """S and B: each cluster's residuals come from the fit without it."""
    vcov: Vcov
    """The variance that studentizes: CV3 for V and B, and else CV1."""


def _form_of(variant: Variant) -> WildForm:
    family, letter = variant.split("-")
    return WildForm(
        imposes_null=family in ("WCR", "WCLR"),
        is_linearized=family in ("WCLR", "WCLU"),
        is_jackknifed=letter in ("S", "B"),
        vcov="CV3" if letter in ("V", "B") else "CV1",
    )


WILD_FORMS: dict[Variant, WildForm] = {variant: _form_of(variant) for variant in get_args(Variant)}


class ResamplingRequest(VarianceRequest, SimulationRequest):
    tail: Choice[Tail] = "symmetric"
    """Which simulated statistics count against the null. `upper` tests against a larger value."""
    return_draws: One[bool] = False
    """Also return every simulated statistic, up to 1,000,000 in all."""


class FamilyRequest(ResamplingRequest):
    """A request whose formula may have several outcomes, as in `c(y1, y2) ~ x`, each with its own rows."""

    index: One[bool] = False
    """With several outcomes, also test Anderson's index of them. Write an outcome as `I(-y)` if less is better."""


class WildBootstrapRequest(FamilyRequest):
    variant: MethodName[Variant] = "WCR-C"
    """WCR imposes the null and WCU does not. S and B draw from jackknifed scores; V and B studentize by CV3.
    WCLR and WCLU are their linearized forms for likelihood models."""
    distribution: Choice[Literal["auto", Distribution]] = "auto"
    """The distribution of the weights. `auto` is Webb's up to 12 clusters, else Rademacher."""
    bootstrap_cluster: Annotated[Many[Text], Field(max_length=6)] | None = None
    """What shares a weight: a list means the intersection, `[]` a weight per row. Default: the dimension with the
    fewest clusters."""
    anderson_rubin: One[bool] = False
    """With instruments, bootstrap the Anderson-Rubin test instead of the t test."""


class PairsBootstrapRequest(ResamplingRequest):
    pass


class BootstrapRow(SimulatedRow):
    bootstrap_std_error: Figure = None
    """The standard deviation of the simulated estimates, where the null is not imposed."""
    bootstrap_se_low: Figure = None
    """The estimate less a t(G-1) quantile times `bootstrap_std_error`."""
    bootstrap_se_high: Figure = None
    percentile_t_low: Figure = None
    """The equal-tailed percentile-t interval, where the null is not imposed."""
    percentile_t_high: Figure = None


class DrawRow(Record):
    hypothesis: str
    draw: int
    statistic: Figure


class SimulatedResult(Result):
    main_table: ClassVar[str] = "tests"

    p_value_curve: list[CurvePoint]
    histogram: list[HistogramBin]
    draws: list[DrawRow]


class OutcomeRow(Record):
    """One of several outcomes, and its sample."""

    outcome: str
    n_obs: int
    n_clusters: int
    index_weight: Figure = None
    """Its weight in the index, if there is one."""


class JointTestRow(Record):
    """A test that the null hypotheses of a family of outcomes all hold."""

    method: Literal["max_t", "omnibus"]
    """By the largest t statistic, or by Young's Wald statistic over the assignments of a treatment."""
    statistic: Figure
    n_tests: int
    p_value: Figure
    replications: int


class FamilyResult(SimulatedResult):
    """With several outcomes, `n_obs` and `n_clusters` count the rows that have any of them."""

    joint_tests: list[JointTestRow] = Field(default_factory=list)
    outcomes: list[OutcomeRow] = Field(default_factory=list)
    """Both are empty with one outcome."""


class WildBootstrapResult(FamilyResult):
    tests: list[BootstrapRow]
    index: list[BootstrapRow] = Field(default_factory=list)
    """The tests of Anderson's index, which are not adjusted."""


class PairsBootstrapResult(SimulatedResult):
    coefficients: list[CoefficientRow]
    """With bootstrap standard errors and t(G-1) tests."""
    tests: list[BootstrapRow]
    """Percentile-t tests."""
    singular_resamples: int
    """Resamples in which some coefficient could not be estimated."""
