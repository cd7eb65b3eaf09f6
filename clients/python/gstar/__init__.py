"""Cluster-robust inference from Python, with or without a server.

print(gstar.report("wages.dta", "log_wage ~ policy | state + year", cluster="state"))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gstar_core.errors import GstarError, InputError, LimitError
from gstar_core.limits import Limits
from gstar_core.version import __version__

if TYPE_CHECKING:
    from gstar.collecting import collect_fits
    from gstar.functions import (
        audit,
        cluster_estimates,
        clustering_level,
        diagnostics,
        did,
        effective_clusters,
        pairs_bootstrap,
        placebo,
        power,
        randomization,
        regression,
        report,
        table,
        wild_bootstrap,
    )
    from gstar.results import GstarWarning, Result
    from gstar.sums import Sums, convert, join, summarize
    from gstar_core.data.readers import ReadOptions, read_table
    from gstar_core.formats import encode
    from gstar_core.library import analyse

__all__ = [
    "GstarError",
    "GstarWarning",
    "InputError",
    "LimitError",
    "Limits",
    "ReadOptions",
    "Result",
    "Sums",
    "__version__",
    "analyse",
    "audit",
    "cluster_estimates",
    "clustering_level",
    "collect_fits",
    "convert",
    "diagnostics",
    "did",
    "effective_clusters",
    "encode",
    "join",
    "pairs_bootstrap",
    "placebo",
    "power",
    "randomization",
    "read_table",
    "regression",
    "report",
    "summarize",
    "table",
    "wild_bootstrap",
]

# Loaded on first use, so that a command that computes nothing does not wait for SciPy.
_HOMES = {
    **dict.fromkeys(__all__, "gstar.functions"),
    **dict.fromkeys(("GstarWarning", "Result"), "gstar.results"),
    **dict.fromkeys(("read_table", "ReadOptions"), "gstar_core.data.readers"),
    **dict.fromkeys(("Sums", "convert", "join", "summarize"), "gstar.sums"),
    "analyse": "gstar_core.library",
    "collect_fits": "gstar.collecting",
    "encode": "gstar_core.formats",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
