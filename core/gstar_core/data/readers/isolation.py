"""Runs a third-party parser in a process of its own, under the memory limit.

Workbooks and SPSS, SAS and R files declare sizes that their parsers allocate unchecked, and damage can crash the
compiled ones. In a child process, either is an error message rather than the end of the service.
"""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa

from gstar_core.data.readers.contract import LoadedTable, ReadOptions, printable, unreadable
from gstar_core.errors import GstarError, InputError, LimitError
from gstar_core.limits import Limits

_CHILD = "from gstar_core.data.readers.isolation import serve; serve()"
_LEAST_SECONDS = 600
_BYTES_PER_SECOND = 200_000


def read_isolated(reader: str, data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    """`reader` is `module.function` in this package; it takes a path, the options and the limits."""
    seconds = _LEAST_SECONDS + len(data) // _BYTES_PER_SECOND
    with tempfile.TemporaryDirectory(prefix="gstar-") as name:
        folder = Path(name)
        (folder / "file").write_bytes(data)
        order = {"reader": reader, "folder": name, "options": asdict(options), "limits": asdict(limits)}
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        # Arrow's own allocator reserves memory in steps larger than a small limit.
        environment = os.environ | threads | {"ARROW_DEFAULT_MEMORY_POOL": "system"}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-c", _CHILD],
                input=json.dumps(order).encode(),
                capture_output=True,
                timeout=seconds,
                env=environment,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise unreadable(f"the file was not read after {seconds:,} seconds; send it as CSV") from None
        if child.returncode == 0:
            return _collected(folder)
    if b"memory allocation of" in child.stderr or b"MemoryError" in child.stderr:
        raise _out_of_memory(limits)
    if child.returncode == 1:
        # Python's own exit: not the parser's doing, but a full disk or a broken installation.
        raise OSError(f"the file reader failed: {child.stderr.decode(errors='replace').strip().splitlines()[-1:]}")
    raise unreadable("the file is damaged: its parser stopped without an answer")


def _collected(folder: Path) -> LoadedTable:
    answer = json.loads((folder / "answer").read_bytes())
    if "error" in answer:
        raise (LimitError if answer["is_limit"] else InputError)(*answer["error"])
    with pa.OSFile(str(folder / "table")) as file:
        return LoadedTable(pa.ipc.open_stream(file).read_all(), answer["notes"])


def _out_of_memory(limits: Limits) -> LimitError:
    detail = (
        f"reading the file takes more than the limit max_memory_bytes = {limits.max_memory_bytes:,}; CSV needs "
        "less, and so does a sheet without cells far outside its table"
    )
    return LimitError("limit_exceeded", detail, "file")


def serve() -> None:
    """The child's side."""
    order = json.load(sys.stdin)
    folder, limits = Path(order["folder"]), Limits(**order["limits"])
    module, function = order["reader"].split(".")
    read = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    warnings.simplefilter("ignore")
    pa.array([0])  # Loads pandas, which must not count against the limit.
    _cap_memory(limits.max_memory_bytes)
    answer: dict[str, Any]
    try:
        loaded = read(folder / "file", ReadOptions(**order["options"]), limits)
    except BaseException as error:  # A Rust panic is no Exception.
        refusal = _refusal(error, limits)
        answer = {"error": [refusal.code, refusal.detail, refusal.field], "is_limit": isinstance(refusal, LimitError)}
    else:
        with pa.ipc.new_stream(str(folder / "table"), loaded.table.schema) as writer:
            writer.write_table(loaded.table)
        answer = {"notes": loaded.notes}
    (folder / "answer").write_text(json.dumps(answer))


def _refusal(error: BaseException, limits: Limits) -> GstarError:
    if isinstance(error, GstarError):
        return error
    if isinstance(error, MemoryError):
        return _out_of_memory(limits)
    return unreadable(f"the file is damaged, cut short or of an unknown kind ({printable(error)})")


def _cap_memory(n_bytes: int) -> None:
    """On top of what the libraries take. Only Linux enforces this."""
    if sys.platform == "linux":
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        cap = min(in_use + max(n_bytes, 2**27), 2**62 if ceiling == resource.RLIM_INFINITY else ceiling)
        resource.setrlimit(resource.RLIMIT_DATA, (cap, ceiling))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
