"""Where `felm()` counts parameters or degrees of freedom otherwise than gstar does."""

from dataclasses import dataclass

import pyarrow as pa

from gstar_core.commands.r.ids import Id
from gstar_core.spec.programs import FitFacts


@dataclass(frozen=True, kw_only=True)
class FelmErrors:
    intercepts: tuple[Id, ...]
    slopes: tuple[Id, ...]
    """The factor of each."""
    clusters: tuple[Id, ...]
    counts_exactly: bool
    """Whether it was told to find the rank of three or more sets of effects."""
    has_few_degrees_of_freedom: bool
    """Whether it takes G - 1 of them even where no effect is nested in the clusters."""

    def differences(self, fit: FitFacts) -> list[str]:
        sample = fit.sample
        effects = (*self.intercepts, *self.slopes)
        nested = {each for each in effects for by in self.clusters if _count(sample, each) == _count(sample, each + by)}
        if nested:
            has_only_slopes = nested.isdisjoint(self.intercepts)
            return ["felm() counts no fixed effect once the factor of a slope is nested"] * has_only_slopes
        reasons = []
        if effects and self.clusters and not self.has_few_degrees_of_freedom:
            reasons.append(
                "no fixed effect is nested in the clusters, and felm() then takes N - K degrees of freedom for its "
                "p-values, where gstar takes G - 1"
            )
        assumed = fit.n_levels - len(self.intercepts) + 1
        may_guess = self.slopes or (len(self.intercepts) > 2 and not self.counts_exactly)
        if may_guess and assumed != fit.n_absorbed:
            reasons.append("felm() assumes how many of the fixed effects are redundant, and gstar counts them")
        return reasons


def _count(table: pa.Table, columns: Id) -> int:
    """The number of distinct rows in these columns."""
    names = list(dict.fromkeys(columns))
    return len(table.select(names).group_by(names, use_threads=False).aggregate([]))
