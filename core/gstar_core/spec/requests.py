"""The request fields that analyses share."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FieldSerializationInfo,
    PrivateAttr,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticKnownError

from gstar_core.errors import unsupported
from gstar_core.spec.fields import Choice, ColumnOrNone, Many, MethodName, Number, One, SourceText, Text
from gstar_core.spec.programs import Program

Vcov = Literal["CV1", "CV2", "CV3", "CV2L", "CV3L", "iid", "driscoll_kraay", "conley", "dyadic"]
SmallSample = Literal[
    "xtreg", "areg", "clusters", "none", "fixest", "felm", "reghdfe", "ivreghdfe", "xtivreg2", "pyfixest"
]
Multiway = Literal["three_term", "two_term", "max_se", "eigenvalue", "eigenvalue_scaled"]
REPAIRING_RULES: tuple[Multiway, ...] = ("eigenvalue", "eigenvalue_scaled")
"""Those that set a variance's negative eigenvalues to zero."""
Tail = Literal["symmetric", "equal", "lower", "upper"]
DfRule = Literal[
    "clusters",
    "normal",
    "effective_clusters",
    "bell_mccaffrey",
    "imbens_kolesar",
    "young",
    "hansen",
    "bester_conley_hansen",
    "residual",
]
Estimator = Literal[
    "ols",
    "gmm",
    "liml",
    "fuller",
    "cue",
    "random_effects",
    "correlated_random_effects",
    "nested_random_effects",
    "first_difference",
    "logit",
    "probit",
    "ordered_logit",
    "ordered_probit",
    "poisson",
    "fractional_logit",
]
Share = Annotated[float, Field(ge=0, le=1)]
Conventions = Literal["stata", "reghdfe", "ivreg2", "fixest", "sandwich"]
FROM_A_COMMAND: Any = Field(default=None, validate_default=True)
"""The default of a field that is required, unless a `command` gives it."""


@dataclass(frozen=True)
class Offer:
    """Options that the user never asked this analysis for, such as a program's defaults.

    The analysis's check turns down those that it cannot honour, where it would refuse one that was sent.
    """

    options: frozenset[str] = frozenset()
    turned_down: set[str] = field(default_factory=set)


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Which fields of a request came from a `command` or from `conventions`."""

    stated: frozenset[str] = frozenset()
    """Those that the command spells out, which no other field can change."""
    implied: frozenset[str] = frozenset()
    sent: Mapping[str, Any] = field(default_factory=dict)
    """The fields as the user sent them, with the command."""
    printed: Mapping[str, Any] = field(default_factory=dict)
    """The options under which `regression` gives what the user's program prints."""
    program: Program = field(default_factory=Program)
    offer: Offer = field(default_factory=Offer)
    """It holds options only while the request is being resolved."""


def _without_null_defaults(schema: dict[str, Any]) -> None:
    for each in schema["properties"].values():
        if "anyOf" not in each and each.get("default", "absent") is None:
            del each["default"]


class Request(BaseModel):
    """A model and its sample. The data travel beside it.

    An option that was sent is honoured or refused, so it matters which were: store a request with
    `model_dump(mode="json", exclude_unset=True)`.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        json_schema_extra=_without_null_defaults,
    )
    needs_a_model: ClassVar[bool] = True
    needs_data: ClassVar[bool] = True
    """Otherwise data are optional, and without them the analysis gets a table that has no columns."""

    command: One[SourceText] | None = None
    """In place of `formula` and its options: one estimation command of Stata or R, as typed. It is never executed."""
    formula: One[SourceText] = FROM_A_COMMAND
    """The model, as in fixest: `y ~ x1 + x2`, with absorbed effects `y ~ x | fe1 + fe2`, or with instruments
    `y ~ x | fe | endog ~ z`."""
    cluster: Annotated[Many[Text], Field(max_length=6)] = FROM_A_COMMAND
    """A column, or several for multiway clustering. `[]` makes each row its own cluster. It is required with a
    `formula`."""
    subset: One[SourceText] | None = None
    """The rows to use, such as `year >= 1980 & state not in [2, 15]`."""
    weights: One[SourceText] | None = None
    """The column of weights, or arithmetic such as `I(1 / p)`."""
    weight_type: Choice[Literal["analytic", "probability", "frequency"]] = "analytic"
    """What the weights mean, as in Stata."""
    hypotheses: Annotated[Many[SourceText], Field(max_length=1000)] = Field(default_factory=list)
    """The null hypotheses to test, such as `x1 - 2*x2 = 0.5`. `x` alone means `x = 0`, and commas make a joint test."""
    estimator: Choice[Estimator] = "ols"
    """How the model is fitted. `ols` is two-stage least squares if the formula has instruments."""
    unit: One[Text] | None = None
    """The panel's unit. Default: the cluster."""
    time: ColumnOrNone = None
    """The panel's period: whole numbers, dates, or periods written as 201912, 2019Q4 or Oct 2019. `[]` says that there
    is none, so that none is guessed."""
    time_step: Number[Annotated[float, Field(gt=0, le=1e15)]] | Choice[Literal["unitary", "consecutive"]] | None = None
    """For lags, leads and differences: how far one period is in the units of `time`, or in days if it holds dates.
    `unitary` is the largest step that divides every gap, and `consecutive` makes neighbours of its successive values.
    By default it is read from the data, so that 201912 is just before 202001."""
    drop_singletons: One[bool] = False
    """Leave out rows that are alone in a fixed-effect level, as reghdfe does."""
    fuller_alpha: Number[Annotated[float, Field(gt=0, le=1000)]] = 1
    """For `estimator: fuller`. 1 gives the least bias, and 4 about the least mean squared error."""

    conventions: Choice[Conventions] | None = None
    """The program whose small-sample factor and degrees of freedom to follow, and its handling of singletons and of
    negative multiway variances. A `command` implies its own."""
    _origin: Origin = PrivateAttr(default_factory=Origin)

    @field_validator("formula", "cluster", "time", mode="wrap")
    @classmethod
    def _required_without_a_command(cls, value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
        if value is not None or not cls.model_fields[str(info.field_name)].validate_default:
            return validate(value)
        if cls.needs_a_model and info.data.get("command", "faulty") is None:
            raise PydanticKnownError("missing")
        return [] if info.field_name == "cluster" else ""

    @model_validator(mode="before")
    @classmethod
    def _null_means_not_sent(cls, fields: Any) -> Any:
        # R's jsonlite writes NULL as {}.
        if not isinstance(fields, dict):
            return fields
        return {
            name: value
            for name, value in fields.items()
            if name not in cls.model_fields or not (value is None or (isinstance(value, dict) and not value))
        }

    @field_serializer("time", "strata", "treatment", "assigned_by", check_fields=False)
    def _declined_as_empty_list(self, column: str | None, info: FieldSerializationInfo) -> str | list[str] | None:
        return [] if self.declines(info.field_name) else column

    def sent(self, name: str) -> bool:
        return name in self.model_fields_set

    def declines(self, name: str) -> bool:
        """Whether a column's field was sent as `[]`: there is no such column, and none may be guessed."""
        return self.sent(name) and getattr(self, name) is None

    @property
    def panel_unit(self) -> str | None:
        """A panel's column of ids. One time series has none."""
        return self.unit or (None if self.origin.program.is_one_series else next(iter(self.cluster), None))

    @property
    def is_spelled_out(self) -> bool:
        return not (self.needs_a_model and (self.command or self.conventions))

    @property
    def origin(self) -> Origin:
        return self._origin

    def coming_from(self, origin: Origin) -> Self:
        request = self.model_copy()
        request._origin = origin
        return request

    def refuse(self, *names: str, because: str) -> None:
        """Refuses any of these options that differs from its default."""
        for name in names:
            if getattr(self, name) != type(self).model_fields[name].get_default(call_default_factory=True):
                self.cannot_honour(name, f"'{name}' cannot be honoured: {because}")

    def cannot_honour(self, name: str, detail: str, *, mend: str = "") -> None:
        """Refuses an option, or turns it down if it was only offered."""
        offer = self.origin.offer
        if name not in offer.options:
            raise unsupported(name, detail, mend=mend)
        offer.turned_down.add(name)

    def pinned(self) -> Self:
        """The request with nothing left to chance, so that every run of it gives one result."""
        return self


class IntervalRequest(Request):
    confidence: Number[Annotated[float, Field(gt=0, lt=1)]] = 0.95
    """The coverage of intervals."""


class VarianceRequest(IntervalRequest):
    vcov: MethodName[Vcov] = "CV1"
    """The variance estimator. Any letter case; CR1 to CR3 are accepted too. `CV2L` and `CV3L` are CV2 and the jackknife
    of a likelihood model, from its linearization. `regression` also has `driscoll_kraay`, `conley` and `dyadic`, for
    errors that are correlated across any clusters."""
    small_sample: Choice[SmallSample] = "xtreg"
    """CV1's factor: `xtreg` leaves fixed effects nested in the clusters out of K, `areg` counts them,
    `clusters` is G/(G-1), `none` is 1. Likelihood models and several outcomes default to `clusters`. The others count
    K as the programs of those names do. CV3 and iid take some of them too."""
    multiway: Choice[Multiway] = "three_term"
    """How the variances of several cluster columns are combined. `three_term` adds them and subtracts that of their
    intersection, `two_term` only adds, and `max_se` takes the largest of `three_term` and the one-way errors.
    `eigenvalue_scaled` sets negative eigenvalues to zero as reghdfe does; `eigenvalue` does so as sandwich does, which
    depends on the regressors' units."""
    cluster_factor: Choice[Literal["each", "min"]] = "each"
    """Whether each multiway term uses its own number of clusters or the smallest."""
    singular: Choice[Literal["keep", "drop"]] = "keep"
    """Whether CV3 keeps or drops the deletion of a cluster without which a reported coefficient cannot be estimated."""


class SimulationRequest(Request):
    replications: Number[Annotated[int, Field(ge=1, le=2**53)]] = 9999
    """The number of draws. Where there are no more possible draws than this, all are used."""
    seed: Number[Annotated[int, Field(ge=0, lt=2**63)]] | None = None
    """The number that fixes the random draws. Without one, a seed is drawn and returned in `settings`."""

    def pinned(self) -> Self:
        # Below 2^31, so that it survives R's integers and Stata's longs.
        return self if self.seed is not None else self.model_copy(update={"seed": secrets.randbelow(2**31 - 1)})
