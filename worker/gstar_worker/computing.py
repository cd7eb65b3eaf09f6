"""What every process that computes needs: one BLAS thread, a warm start, and the result as JSON."""

import ctypes
import gc
from collections.abc import Sequence
from importlib import import_module

import pyarrow as pa
from threadpoolctl import threadpool_limits

from gstar_core.analyses.registry import ANALYSES
from gstar_core.limits import Limits
from gstar_core.spec.results import Result
from gstar_worker.datasets import example_named
from gstar_worker.logs import log

IDLE_SECONDS = 2
"""How long a process keeps its memory for the next piece of work."""
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def prepare_to_compute(queued: bool) -> None:
    """Runs the example of the first analysis of that kind, so that the first request pays for no lazy import."""
    import_module("scipy.stats")
    analysis = min(ANALYSES.values(), key=lambda analysis: analysis.queued != queued)
    fields = dict(analysis.example)
    table = example_named(fields.pop("dataset"))
    try:
        analysis.run(analysis.request_type.model_validate(fields), table, Limits())
    except Exception:
        log.exception("the warm-up failed")
    # The order of a threaded sum, and so a result's last digits, would depend on the host's cores.
    threadpool_limits(1)
    _keep_freed_memory()
    # What is alive now stays alive, so later collections need not look at it.
    gc.freeze()


def _keep_freed_memory() -> None:
    """glibc would return each large array to the system, and asking for its pages again can cost more than the sums."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_MMAP_THRESHOLD, 2**25)
        set_option(_M_TRIM_THRESHOLD, 2**28)


def give_back_memory() -> None:
    """Allocators keep what a large analysis freed, and an idle process would sit on it."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def result_json(result: Result, notes: Sequence[str]) -> bytes:
    noted = result.model_copy(update={"notes": [*notes, *result.notes]}) if notes else result
    return noted.model_dump_json().encode()
