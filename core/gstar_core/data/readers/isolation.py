"""Runs a third-party parser in a process of its own, under the memory limit.

Workbooks and SPSS, SAS and R files declare sizes that their parsers allocate unchecked, and damage can crash the
compiled ones. In a child process, either is an error message rather than the end of the service.
"""

import ctypes
import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import asdict
from typing import IO, Any

import psutil
import pyarrow as pa

from gstar_core.data.readers.contract import LoadedTable, ReadOptions, printable, unreadable
from gstar_core.errors import GstarError, InputError, LimitError
from gstar_core.limits import Limits

_CHILD = "from gstar_core.data.readers.isolation import serve; serve()"
_LEAST_SECONDS = 600
_BYTES_PER_SECOND = 200_000
_LIBRARIES_BYTES = 2**29
_PR_SET_PDEATHSIG = 1


def read_isolated(reader: str, data: bytes, options: ReadOptions, limits: Limits) -> LoadedTable:
    """`reader` is `module.function` in this package; it takes the bytes, the options and the limits.

    The data pass through a pipe and files without names, which no crash can leave behind.
    """
    order = {"reader": reader, "size": len(data), "options": asdict(options), "limits": asdict(limits)}
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
    # Arrow's own allocator reserves memory in steps larger than a small limit.
    environment = os.environ | threads | {"ARROW_DEFAULT_MEMORY_POOL": "system"}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    command = [sys.executable, "-P", "-c", _CHILD]
    with tempfile.TemporaryFile() as answer, tempfile.TemporaryFile() as errors:
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=answer, stderr=errors, env=environment)
        assert child.stdin is not None
        try:
            # If the child has died, its exit code says why.
            with suppress(OSError):
                child.stdin.writelines([json.dumps(order).encode(), b"\n", data])
                child.stdin.flush()
            _wait(child, _LEAST_SECONDS + len(data) // _BYTES_PER_SECOND, len(data), limits)
        finally:
            child.kill()
            child.wait()
            with suppress(OSError):
                child.stdin.close()
        if child.returncode == 0:
            return _collected(answer)
        errors.seek(0)
        complaint = errors.read().decode(errors="replace")
    if "memory allocation of" in complaint or "MemoryError" in complaint:
        raise _out_of_memory(limits)
    if child.returncode == 1:
        # Python's own exit: not the parser's doing, but a full disk or a broken installation.
        raise OSError(f"the file reader failed: {complaint.strip().splitlines()[-1:]}")
    raise unreadable("the file is damaged: its parser stopped without an answer")


def _wait(child: "subprocess.Popen[bytes]", seconds: int, n_bytes: int, limits: Limits) -> None:
    """The memory is measured here too, for the systems on which the child cannot cap its own."""
    deadline = time.monotonic() + seconds
    while child.poll() is None:
        if time.monotonic() > deadline:
            raise unreadable(f"the file was not read after {seconds:,} seconds; send it as CSV")
        with suppress(psutil.Error):
            if psutil.Process(child.pid).memory_info().rss > _LIBRARIES_BYTES + n_bytes + limits.max_memory_bytes:
                raise _out_of_memory(limits)
        time.sleep(0.01)


def _collected(file: IO[bytes]) -> LoadedTable:
    file.seek(0)
    answer = json.loads(file.readline())
    if "error" in answer:
        raise (LimitError if answer["is_limit"] else InputError)(*answer["error"])
    return LoadedTable(pa.ipc.open_stream(file.read()).read_all(), answer["notes"])


def _out_of_memory(limits: Limits) -> LimitError:
    detail = (
        f"reading the file takes more than the limit max_memory_bytes = {limits.max_memory_bytes:,}; CSV needs "
        "less, and so does a sheet without cells far outside its table"
    )
    return LimitError("limit_exceeded", detail, "file")


def serve() -> None:
    """The child's side."""
    order = json.loads(sys.stdin.buffer.readline())
    data, limits = sys.stdin.buffer.read(order["size"]), Limits(**order["limits"])
    # What a parser prints must not get into the answer.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    module, function = order["reader"].split(".")
    read = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    warnings.simplefilter("ignore")
    pa.array([0])  # Loads pandas, which must not count against the limit.
    # Only after the imports: on Windows a library may not load while a thread waits on standard input.
    _end_with_the_parent()
    _cap_memory(limits.max_memory_bytes)
    answer: dict[str, Any]
    try:
        loaded = read(data, ReadOptions(**order["options"]), limits)
        answer = {"notes": loaded.notes}
    except BaseException as error:  # A Rust panic is no Exception.
        refusal = _refusal(error, limits)
        answer = {"error": [refusal.code, refusal.detail, refusal.field], "is_limit": isinstance(refusal, LimitError)}
    with output:
        output.write(json.dumps(answer).encode() + b"\n")
        if "notes" in answer:
            with pa.ipc.new_stream(output, loaded.table.schema) as writer:
                writer.write_table(loaded.table)


def _end_with_the_parent() -> None:
    """The parent holds the pipe open while it lives. Linux can also end a parser that never lets the thread run."""

    def watch() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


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

        in_use = psutil.Process().memory_info().data
        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        cap = min(in_use + max(n_bytes, 2**27), 2**62 if ceiling == resource.RLIM_INFINITY else ceiling)
        resource.setrlimit(resource.RLIMIT_DATA, (cap, ceiling))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
