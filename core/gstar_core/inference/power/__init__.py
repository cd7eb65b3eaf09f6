"""The power of a trial that assigns a treatment to whole clusters, before it is run."""

from gstar_core.inference.power.pilot import Pilot
from gstar_core.inference.power.precision import Precision, precision_of
from gstar_core.inference.power.trials import AssumedClusters, Clusters, Trial, TrialDesign, lognormal_sizes

__all__ = [
    "AssumedClusters",
    "Clusters",
    "Pilot",
    "Precision",
    "Trial",
    "TrialDesign",
    "lognormal_sizes",
    "precision_of",
]
