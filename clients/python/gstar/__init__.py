"""Cluster-robust inference from Python, with no server.

result = gstar.analyse("report", "wages.dta", "log_wage ~ policy | state + year", cluster="state")
print(gstar.encode(result, "text").decode())
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gstar_core.errors import GstarError, InputError, LimitError
from gstar_core.limits import Limits
from gstar_core.version import __version__

if TYPE_CHECKING:
    from gstar_core.data.readers import ReadOptions, read_table
    from gstar_core.formats import encode
    from gstar_core.library import analyse

__all__ = [
    "GstarError",
    "InputError",
    "LimitError",
    "Limits",
    "ReadOptions",
    "__version__",
    "analyse",
    "encode",
    "read_table",
]

# Loaded on first use, so that a command that computes nothing does not wait for SciPy.
_HOMES = {"analyse": "library", "encode": "formats", "read_table": "data.readers", "ReadOptions": "data.readers"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"gstar_core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
