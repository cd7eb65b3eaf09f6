"""When fixest's `sunab(cohort, period)` is the estimator that the `did` analysis calls `sun_abraham`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gstar_core.commands.translation import not_honoured
from gstar_core.errors import InputError, listing
from gstar_core.language.expressions import numbers

_USE_DID = "send did the formula with 'unit', 'time' and 'cohort' to have gstar's own reading"


@dataclass(frozen=True)
class SunAbraham:
    cohort: str
    period: str

    def require_as_in_fixest(self, table: pa.Table) -> None:
        """Refuses a panel on which fixest would compare other rows than gstar does."""
        cohorts, periods = (numbers(name, table, "command") for name in (self.cohort, self.period))
        is_complete = np.isfinite(periods) & ~np.isnan(cohorts)
        cohorts, periods = cohorts[is_complete], periods[is_complete]
        if not len(periods):
            return
        if periods.min() < 0 < periods.max() and 0 in periods:
            raise self._refusal(
                f"fixest takes '{self.period}' for time since treatment; name the calendar period instead"
            )
        distinct = np.unique(cohorts)
        is_a_period = np.isin(distinct, periods)
        is_never_treated = (distinct > periods.max()) | ((distinct == 0) & (periods.min() > 0))
        if len(odd := distinct[~is_a_period & ~is_never_treated]):
            names = listing([f"{each:g}" for each in odd])
            raise self._refusal(
                f"fixest takes the cohorts {names} as never treated, as no row has that period; {_USE_DID}"
            )
        if is_a_period.all():
            raise self._refusal(f"no cohort is never treated, and fixest then drops collinear terms; {_USE_DID}")
        has_earlier_rows = np.isin(distinct, cohorts[periods < cohorts])
        has_its_base = np.isin(distinct, cohorts[periods == cohorts - 1])
        if len(odd := distinct[is_a_period & has_earlier_rows & ~has_its_base]):
            raise self._refusal(
                f"the cohort {odd[0]:g} has no row in {odd[0] - 1:g}, which is fixest's base; {_USE_DID}"
            )

    def _refusal(self, why: str) -> InputError:
        return not_honoured(f"sunab({self.cohort}, {self.period})", why)
