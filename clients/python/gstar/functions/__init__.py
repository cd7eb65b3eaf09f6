"""A function for each analysis. Written by `python -m tools.reference`, from the list of analyses. Do not edit."""

from gstar.functions.audit import audit
from gstar.functions.cluster_estimates import cluster_estimates
from gstar.functions.clustering_level import clustering_level
from gstar.functions.diagnostics import diagnostics
from gstar.functions.did import did
from gstar.functions.effective_clusters import effective_clusters
from gstar.functions.pairs_bootstrap import pairs_bootstrap
from gstar.functions.placebo import placebo
from gstar.functions.power import power
from gstar.functions.randomization import randomization
from gstar.functions.regression import regression
from gstar.functions.report import report
from gstar.functions.table import table
from gstar.functions.wild_bootstrap import wild_bootstrap

__all__ = [
    "audit",
    "cluster_estimates",
    "clustering_level",
    "diagnostics",
    "did",
    "effective_clusters",
    "pairs_bootstrap",
    "placebo",
    "power",
    "randomization",
    "regression",
    "report",
    "table",
    "wild_bootstrap",
]
