"""Every analysis, by the name of its route."""

from typing import Any

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.diagnostics import DIAGNOSTICS
from gstar_core.analyses.effective_clusters import EFFECTIVE_CLUSTERS
from gstar_core.analyses.regression import REGRESSION

_ALL: list[Analysis[Any]] = [
    REGRESSION,
    EFFECTIVE_CLUSTERS,
    DIAGNOSTICS,
]
ANALYSES = {analysis.name: analysis for analysis in _ALL}
