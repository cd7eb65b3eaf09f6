"""What an estimator declares about itself, and what it is given to fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.effects import Effects
from gstar_core.fit.record import Fit
from gstar_core.fit.regressors import Regressors, build_regressors
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import Formula
from gstar_core.language.terms import TermColumns
from gstar_core.limits import Limits
from gstar_core.sample.selection import Sample
from gstar_core.spec.requests import Request, SmallSample
from gstar_core.threads import cached_property


class Input(Flag):
    """The parts of a model that not every estimator takes."""

    WEIGHTS = auto()
    ABSORBED_EFFECTS = auto()
    OFFSET = auto()
    """It adds the offset to its index. For the others it is taken from the outcome."""
    INSTRUMENTS = auto()
    SEVERAL_OUTCOMES = auto()
    PANEL = auto()
    """`unit` and `time`."""
    FULLER_ALPHA = auto()
    SUMS = auto()
    """It depends on the rows only through cross-products within clusters, so sums can stand in for them."""


class SeparationError(InputError):
    """An estimator's word that it has estimates only without some rows. `fit_model` then leaves them out."""

    def __init__(self, rows: Bools) -> None:
        detail = f"the model predicts the outcome perfectly in {rows.sum():,} rows (separation)"
        super().__init__("separation", detail, "formula")
        self.rows = rows


@dataclass(frozen=True, kw_only=True)
class Design:
    """A model's right side on its sample: all that an estimator sees besides the outcome."""

    sample: Sample
    terms: Sequence[TermColumns]
    endogenous: Sequence[TermColumns]
    instruments: Sequence[TermColumns]
    has_intercept: bool
    effects: Effects
    """The absorbed effects, of which there may be none. They carry the rows' weights."""
    offset: Floats | None = None
    multipliers: Floats | None
    """In a refit, how many times each row counts. The weights already include them."""
    cluster: Sequence[str]
    unit: str | None
    time: str | None
    fuller_alpha: float
    limits: Limits

    @property
    def weights(self) -> Floats | None:
        return self.effects.weights

    @property
    def units(self) -> Grouping:
        """A panel's; by default the clusters."""
        return self.sample.grouping(self.unit or self.cluster[0])

    @cached_property
    def regressors(self) -> Regressors:
        """The terms made orthonormal, once for all outcomes."""
        return build_regressors(self.terms, self.has_intercept, self.effects, len(self.sample.rows), self.limits)


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """All that the rest of gstar knows of an estimator. Which methods it gets follows from `supplies`."""

    name: str
    """The value of the request's `estimator`."""
    family: str
    """Its column in the table of docs/models.md, shared with those that get the same methods."""
    fit: Callable[[Design, Floats], Fit]
    """Fits one outcome."""
    takes: Input
    supplies: Supply
    check: Callable[[Request, Formula], None] = lambda request, formula: None
    """Refuses, before any row is read, a request that lacks something that this estimator needs."""
    small_sample: SmallSample = "xtreg"
    """CV1's factor, unless the request names one."""
    has_own_constant: bool = False
    """Its own parameters take the intercept's place, whatever the formula says."""
    names_follow_formula: bool = False
    """Promises that the formula names every coefficient, so a misspelt one is refused before a job is queued."""
    mixes_rows_of_a_unit: bool = False
    """So clusters must not split units."""
    depends_on_clusters: bool = False
    """Other clusters would change the estimates, not only their variance."""
