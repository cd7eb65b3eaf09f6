"""Anderson's (2008) index of several outcomes."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.errors import InputError

_COLLINEAR = 1e-10


@dataclass(frozen=True)
class SummaryIndex:
    """Each row's index, which is NaN if it has no outcome, and each outcome's weight. The weights add up to 1."""

    values: Floats
    weights: Floats


def _standardized(values: Floats, reference_rows: Bools) -> Floats:
    """Columns less their means, over their standard deviations, both taken in the reference rows."""
    reference = values[reference_rows]
    if (np.isfinite(reference).sum(axis=0) < 2).any() or not (spread := np.nanstd(reference, axis=0, ddof=1)).all():
        raise InputError("no_index", "an outcome does not vary among the controls, so it has no scale", "index")
    standardized: Floats = (values - np.nanmean(reference, axis=0)) / spread
    return standardized


def summary_index(outcomes: Floats, reference_rows: Bools) -> SummaryIndex:
    """The mean of the standardized outcomes (N × M, NaN where missing), by inverse covariances (methods.md, Y4).

    A row's mean is over the outcomes that it has. The index is standardized as they are.
    """
    scores = _standardized(outcomes, reference_rows)
    is_seen = np.isfinite(scores)
    complete = scores[is_seen.all(axis=1)]
    if len(complete) <= scores.shape[1]:
        detail = f"the index's weights come from the rows that have every outcome, and there are {len(complete)}"
        raise InputError("no_index", detail, "index")
    covariance = np.cov(complete.T)
    spectrum = np.linalg.eigvalsh(covariance)
    if spectrum[0] < _COLLINEAR * spectrum[-1]:
        raise InputError("no_index", "one outcome is a combination of the others; leave it out of the index", "index")
    weights: Floats = np.linalg.inv(covariance).sum(axis=1)
    weights /= weights.sum()

    # With negative weights, those of a row's own outcomes may cancel or reverse its sign. Such a row has no index.
    totals = is_seen @ weights
    means = np.where(is_seen, scores, 0) @ weights / np.where(totals > _COLLINEAR, totals, np.nan)
    return SummaryIndex(_standardized(means[:, None], reference_rows)[:, 0], weights)
