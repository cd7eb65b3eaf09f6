"""Every analysis, by the name of its route."""

from typing import Any

from gstar_core.analyses.audit.analysis import AUDIT
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.cluster_estimates import CLUSTER_ESTIMATES
from gstar_core.analyses.clustering_level import CLUSTERING_LEVEL
from gstar_core.analyses.diagnostics import DIAGNOSTICS
from gstar_core.analyses.did.analysis import DID
from gstar_core.analyses.effective_clusters import EFFECTIVE_CLUSTERS
from gstar_core.analyses.pairs_bootstrap import PAIRS_BOOTSTRAP
from gstar_core.analyses.placebo import PLACEBO
from gstar_core.analyses.power.analysis import POWER
from gstar_core.analyses.randomization import RANDOMIZATION
from gstar_core.analyses.regression import REGRESSION
from gstar_core.analyses.report.analysis import REPORT
from gstar_core.analyses.table.analysis import TABLE
from gstar_core.analyses.wild_bootstrap import WILD_BOOTSTRAP

_ALL: list[Analysis[Any]] = [
    REGRESSION,
    EFFECTIVE_CLUSTERS,
    DIAGNOSTICS,
    CLUSTER_ESTIMATES,
    WILD_BOOTSTRAP,
    PAIRS_BOOTSTRAP,
    RANDOMIZATION,
    CLUSTERING_LEVEL,
    PLACEBO,
    DID,
    REPORT,
    TABLE,
    POWER,
    AUDIT,
]
ANALYSES = {analysis.name: analysis for analysis in _ALL}
