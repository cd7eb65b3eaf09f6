"""The options of a placebo run, and the tests whose rejections it can count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gstar_core.spec.levels import PlaceboMethod

BOOTSTRAPS: tuple[PlaceboMethod, ...] = ("WCR-C", "WCR-S")


@dataclass(frozen=True, kw_only=True)
class PlaceboOptions:
    """Which noise regressor to add, how often, and by which tests to judge it."""

    design: Literal["cluster", "did", "ar1"]
    """A treatment of whole clusters, one that starts in a random period, or an AR(1) series in each cluster."""
    time: str | None
    methods: Sequence[PlaceboMethod]
    levels: Sequence[str]
    """The columns by which the tests cluster."""
    n_treated: int | None
    """None for half of the clusters."""
    rho: float
    """The series' autocorrelation."""
    delta: float
    """The series' weight in the placebo. The rest is independent noise in each row."""
    replications: int
    bootstrap_replications: int
    seed: int
    confidence: float

    @property
    def has_row_noise(self) -> bool:
        """Whether single rows get random numbers."""
        return self.design == "ar1" and self.delta < 1

    @property
    def has_a_bootstrap(self) -> bool:
        """Whether any of the tests draws."""
        return any(method in BOOTSTRAPS for method in self.methods)
