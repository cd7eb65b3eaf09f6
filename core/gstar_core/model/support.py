"""Pairs methods with estimators: a method runs on any that supplies what it needs. docs/models.md has the table."""

from dataclasses import dataclass

from gstar_core.errors import InputError, unsupported
from gstar_core.fit.estimator import Estimator
from gstar_core.fit.estimators import ESTIMATORS
from gstar_core.fit.several_outcomes import for_several_outcomes
from gstar_core.fit.supplies import Supply


@dataclass(frozen=True)
class Needs:
    """A method, by its name in messages, and the supplies of which it needs one."""

    method: str
    any_of: Supply = Supply.NOTHING

    def are_met_by(self, estimator: Estimator) -> bool:
        """Whether the estimator supplies any of them."""
        return not self.any_of or bool(self.any_of & estimator.supplies)

    def require(self, estimator: Estimator, field: str = "estimator") -> None:
        """Refuses an estimator that supplies none, and names those that do."""
        if self.are_met_by(estimator):
            return
        known = (*ESTIMATORS, *map(for_several_outcomes, ESTIMATORS))
        others = ", ".join(dict.fromkeys(each.family for each in known if self.are_met_by(each)))
        shares_its_family = sum(each.family == estimator.family for each in ESTIMATORS) > 1
        name = estimator.name if shares_its_family else estimator.family
        raise InputError(
            "unsupported_estimator", f"{self.method} is not available for {name}, only for {others}", field
        )


def require_one_column(n_cluster_columns: int, what: str, *, or_none: bool = False) -> None:
    """Refuses multiway clustering for a method that has no form for it, and no clustering unless it takes that."""
    if n_cluster_columns > 1 or not (n_cluster_columns or or_none):
        raise unsupported("cluster", f"{what} takes one cluster column")
