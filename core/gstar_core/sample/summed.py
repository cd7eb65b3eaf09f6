"""What is particular to a sample of stand-in rows, which are made up from sums."""

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats
from gstar_core.data.spellings import SUMMED
from gstar_core.data.sums.description import COUNT, MEAN_WEIGHT, ROWS, WEIGHT, Description
from gstar_core.errors import InputError, listing
from gstar_core.language.formula import Formula
from gstar_core.language.syntax import spelled
from gstar_core.spec.results import Notice


def rescaled(table: pa.Table) -> Floats:
    """The stand-ins' weights, scaled so that the analytic weights of the observations have a mean of one."""
    mean = np.average(table[MEAN_WEIGHT].to_numpy(), weights=table[COUNT].to_numpy())
    return np.asarray(table[WEIGHT].to_numpy() / mean)


def require_valid_weights(table: pa.Table, weights: Floats, kept: Bools) -> None:
    """Refuses a sample with cells of rows whose weights were out of range."""
    if count := int(table[ROWS].to_numpy()[kept & (weights < 0)].sum()):
        detail = f"{count:,} rows have a weight that is negative or infinite, or a frequency weight that is not whole"
        raise InputError("invalid_weights", detail, "weights")


def notices_of_sums(sums: Description, formula: Formula) -> list[Notice]:
    """Warns of rows left out before summing, and of dummies that the stand-ins no longer show as such."""
    notices = []
    if count := sums.n_dropped.get("not_finite"):
        message = f"a variable is infinite or undefined in {count:,} rows, which are left out"
        notices.append(Notice(code="not_finite", message=message))
    regressors = [variable for term in (*formula.terms, *formula.endogenous) for variable in term]
    hidden = {
        each.name: None
        for each in regressors
        if each.name in sums.dummies or spelled(each.node) + SUMMED in sums.dummies
    }
    if not hidden:
        return notices
    message = (
        f"the dummies {listing(list(hidden))} were summed like any number. Their estimates and tests are exact, but "
        "nothing warns if few clusters have one of them; to check one, name it in 'hypotheses' when the rows are summed"
    )
    return [*notices, Notice(code="summed_dummies", message=message)]
