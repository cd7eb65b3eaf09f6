"""The request and result of `regression`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.fields import Choice, Number, One, Text
from gstar_core.spec.requests import DfRule, Share, VarianceRequest
from gstar_core.spec.results import CoefficientRow, Figure, HypothesisRow, Record, Result


class RegressionRequest(VarianceRequest):
    df: Choice[DfRule] = "clusters"
    """The degrees of freedom. `bell_mccaffrey` and `imbens_kolesar` need CV2, `young` CV1 and `hansen` CV3."""
    rho: Number[Share] | None = None
    """The correlation at which `df: effective_clusters` takes G* - 1. Default: 1, or 0 with cluster fixed effects."""
    lags: Number[Annotated[int, Field(ge=0, le=1000)]] = 0
    """Thompson's (2011) lags for common shocks that persist. Needs two cluster columns, one of them `time`."""
    strata: One[Text] | None = None
    """Survey strata. The clusters are then the primary sampling units (PSUs)."""
    fpc: One[Text] | None = None
    """A column with each stratum's sampling rate (at most 1) or its number of PSUs in the population."""
    single_psu: Choice[Literal["centered", "certainty"]] = "centered"
    """A stratum with one PSU is centred on the grand mean, or adds nothing to the variance."""
    return_vcov: One[bool] = False
    """Also return the coefficients' variance matrix."""

    @property
    def is_survey(self) -> bool:
        return self.strata is not None or self.fpc is not None


class FitSummary(Record):
    """Figures that the estimator does not have are null."""

    n_parameters: int
    """Coefficients and free fixed-effect levels."""
    df_residual: int
    r_squared: Figure = None
    adjusted_r_squared: Figure = None
    within_r_squared: Figure = None
    """After the absorbed fixed effects."""
    rmse: Figure = None
    rss: Figure = None
    log_likelihood: Figure = None
    pseudo_r_squared: Figure = None
    iterations: int | None = None
    sigma_u: Figure = None
    """The standard deviation of the unit effect."""
    sigma_e: Figure = None
    sigma_cluster: Figure = None
    """The standard deviation of the cluster effect, in nested random effects."""
    rho: Figure = None
    theta: Figure = None
    """The share of the unit mean that random effects remove; the median over units."""
    theta_min: Figure = None
    theta_max: Figure = None
    hansen_j: Figure = None
    hansen_df: int | None = None
    hansen_p_value: Figure = None
    anderson_rubin_f: Figure = None
    """The test, robust to weak instruments, that every endogenous coefficient is zero."""
    anderson_rubin_p_value: Figure = None
    n_strata: int | None = None
    n_psus: int | None = None
    design_df: int | None = None
    population_size: Figure = None


class FirstStageRow(Record):
    """The cluster-robust test that the excluded instruments do not predict one endogenous term."""

    term: str
    statistic: Figure
    """The F statistic."""
    df_num: int
    df: Figure
    p_value: Figure
    partial_r_squared: Figure


class VarianceMatrix(Record):
    terms: list[str]
    matrix: list[list[Figure]]


class RegressionResult(Result):
    main_table: ClassVar[str] = "coefficients"

    coefficients: list[CoefficientRow]
    tests: list[HypothesisRow]
    fit: FitSummary
    first_stage: list[FirstStageRow] = Field(default_factory=list)
    vcov: VarianceMatrix | None = None
