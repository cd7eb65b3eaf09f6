"""How a treatment was assigned, and the options of a test that assigns it again."""

from dataclasses import dataclass, field
from typing import Literal

from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.simulation import Draws
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.language.formula import Formula
from gstar_core.model.support import Needs

NEEDS = Needs("randomization", Supply.PLAIN_REGRESSION | Supply.LINEARIZATION | Supply.FIRST_STAGE)


@dataclass(frozen=True, kw_only=True)
class Randomized:
    """The columns that describe a randomized design."""

    treatment: str
    time: str | None = None
    """With periods, each cluster's whole path of the treatment was assigned."""
    strata: str | None = None
    rebuild: tuple[str, ...] | None = None
    """The other columns that follow from the treatment; None to find them in the data."""
    assignments: tuple[tuple[int | float | str, ...], ...] | None = None
    """The equally likely sets of treated clusters; None for all permutations."""


@dataclass(frozen=True, kw_only=True)
class RandomizationOptions:
    """A randomization test's design, its draws and the statistic that it compares."""

    design: Randomized
    draws: Draws
    variance: VarianceOptions = field(default_factory=VarianceOptions)
    """The CV1 by which estimates are studentized."""
    statistic: Literal["t", "coefficient"] = "t"


def require_treatment_among_regressors(formula: Formula, treatment: str) -> None:
    """Refuses a treatment that no regressor uses, or that the outcome or a fixed effect does.

    With instruments, what was assigned must be one of those, and must reach the outcome only through them.
    """
    held_fixed = (formula.outcomes, *formula.effects, *formula.slopes)
    if any(treatment in variable.columns for term in held_fixed for variable in term):
        raise InputError("invalid_treatment", "the treatment cannot be in the outcome or a fixed effect", "treatment")
    if formula.instruments:
        others = (*formula.terms, *formula.endogenous)
        is_an_instrument = any(treatment in variable.columns for term in formula.instruments for variable in term)
        if not is_an_instrument or any(treatment in variable.columns for term in others for variable in term):
            detail = f"with instruments, the treatment must be a column that only they use, and '{treatment}' is not"
            raise InputError("invalid_treatment", detail, "treatment")
    elif not any(treatment in variable.columns for term in formula.terms for variable in term):
        raise InputError("invalid_treatment", f"no term of the formula uses '{treatment}'", "treatment")
