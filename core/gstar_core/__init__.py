"""Cluster-robust inference: the statistics behind the gstar service, usable as a library."""

from typing import TYPE_CHECKING, Any

from gstar_core.errors import GstarError, InputError, LimitError
from gstar_core.version import __version__

if TYPE_CHECKING:
    from gstar_core.library import analyse

__all__ = ["GstarError", "InputError", "LimitError", "__version__", "analyse"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a command that computes nothing does not wait for SciPy.
    if name != "analyse":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from gstar_core.library import analyse

    return analyse
