"""The request and result of `regression`."""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from gstar_core.spec.fields import Choice, ColumnOrNone, Many, Number, One, SourceText, Text
from gstar_core.spec.parsing import text_or_object
from gstar_core.spec.requests import DfRule, Estimator, Share, VarianceRequest
from gstar_core.spec.results import CoefficientRow, Figure, HypothesisRow, Record, Result

KERNEL_VARIANCES = ("driscoll_kraay", "conley", "dyadic")


class Equation(BaseModel):
    """One of several equations. What it leaves out is as in the request."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    name: One[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]] | None = None
    """What its coefficients' names begin with. Default: its outcome, or `eq1`, `eq2` and so on."""
    formula: One[SourceText] | None = None
    subset: One[SourceText] | None = None
    """Its rows, among those of the request's `subset`."""
    estimator: Choice[Estimator] | None = None


class RegressionRequest(VarianceRequest):
    df: Choice[DfRule] = "clusters"
    """The degrees of freedom. `bell_mccaffrey` and `imbens_kolesar` need CV2, `young` CV1 and `hansen` CV3."""
    rho: Number[Share] | None = None
    """The correlation at which `df: effective_clusters` takes G* - 1. Default: 1, or 0 with cluster fixed effects."""
    lags: Number[Annotated[int, Field(ge=0, le=1000)]] = 0
    """Thompson's (2011) lags for common shocks that persist; they need two cluster columns, one of them `time`.
    With `vcov: driscoll_kraay`, its lags, which are the fourth root of the number of periods if none are sent."""
    latitude: One[Text] | None = None
    """For `vcov: conley`, the column of degrees north."""
    longitude: One[Text] | None = None
    """For `vcov: conley`, the column of degrees east."""
    cutoff_km: Number[Annotated[float, Field(ge=1e-3)]] | None = None
    """For `vcov: conley`, the distance beyond which errors are independent."""
    kernel: Choice[Literal["uniform", "bartlett"]] = "uniform"
    """For `vcov: conley`, whether pairs within the cutoff count fully, or less and less with their distance."""
    margins: Annotated[Many[Text], Field(max_length=200)] = Field(default_factory=list)
    """The columns whose average marginal effects go in the table `margins`."""
    equations: Annotated[Many[Annotated[Text | Equation, text_or_object(Equation)]], Field(max_length=50)] = Field(
        default_factory=list
    )
    """Further equations with a joint variance, as Stata's `suest`. Each is a formula, or an object with any of `name`,
    `formula`, `subset` and `estimator`."""
    strata: ColumnOrNone = None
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

    @property
    def needs_this_analysis(self) -> bool:
        """Whether no other could test its hypotheses on the same terms."""
        return bool(self.is_survey or self.lags or self.margins or self.equations or self.vcov in KERNEL_VARIANCES)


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
    kappa: Figure = None
    """Of LIML and Fuller's estimator. Two-stage least squares has 1."""
    kleibergen_paap_f: Figure = None
    """The rk Wald F statistic of the instruments' strength for all endogenous terms together."""
    kleibergen_paap_lm: Figure = None
    """The rk LM statistic, a chi-squared test that the instruments do not identify the model."""
    kleibergen_paap_lm_df: int | None = None
    kleibergen_paap_lm_p_value: Figure = None
    effective_f: Figure = None
    """Montiel Olea and Pflueger's measure of the instruments' strength, for one endogenous term."""
    effective_f_critical_value: Figure = None
    """What `effective_f` must exceed to rule out, at the 5% level, a bias above 10% of the worst case."""
    hansen_j: Figure = None
    """The chi-squared test that the instruments agree, where there are more of them than endogenous terms."""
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
    sanderson_windmeijer_f: Figure = None
    """The strength that the instruments have left for this term after they predict the other endogenous terms."""


class AndersonRubinRow(Record):
    """A test of the one endogenous coefficient, and its confidence set, which hold however weak the instruments are."""

    hypothesis: str
    estimate: Figure = None
    null_value: Figure = None
    statistic: Figure = None
    """The F statistic of the excluded instruments under the hypothesis."""
    df_num: int
    df: Figure = None
    p_value: Figure = None
    conf_low: Figure = None
    conf_high: Figure = None
    confidence_set: list[list[Figure]] | None = None
    """Intervals as [low, high], with null for an open end. Its outer ends are conf_low and conf_high."""


class EquationRow(Record):
    equation: str
    formula: str
    estimator: str
    subset: str | None
    n_obs: int
    n_clusters: int
    r_squared: Figure = None
    log_likelihood: Figure = None


class VarianceMatrix(Record):
    terms: list[str]
    matrix: list[list[Figure]]


class RegressionResult(Result):
    main_table: ClassVar[str] = "coefficients"

    coefficients: list[CoefficientRow]
    tests: list[HypothesisRow]
    fit: FitSummary
    first_stage: list[FirstStageRow] = Field(default_factory=list)
    anderson_rubin: list[AndersonRubinRow] = Field(default_factory=list)
    vcov: VarianceMatrix | None = None
    margins: list[CoefficientRow] = Field(default_factory=list)
    """Average marginal effects. Those of an ordered model are on each category's chance, and named `category:term`."""
    equations: list[EquationRow] = Field(default_factory=list)
