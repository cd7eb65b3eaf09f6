"""The folder in TMPDIR where `multiprocessing` keeps a server's sockets and shared memory.

Left to itself it makes a `pymp-*` folder, which stays if the process is killed. This one is locked for as long as the
process lives, so any server can tell that a folder was abandoned, and remove it.
"""

import multiprocessing.util
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

_PREFIX = "gstar-mp."


def _lock(folder: Path) -> int | None:
    """The descriptor that holds the folder's lock; None if another has it, or the folder is gone or not this user's."""
    # Here, because Windows lacks it and the terminal client runs there too.
    import fcntl

    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    except OSError:
        return None
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if folder.stat().st_uid == os.geteuid():
            return descriptor
    os.close(descriptor)
    return None


def _remove_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(_PREFIX + "?" * 8):
        if (descriptor := _lock(folder)) is not None:
            shutil.rmtree(folder, ignore_errors=True)
            os.close(descriptor)


def _remove_own(descriptor: int | None) -> None:
    if descriptor is not None:
        os.close(descriptor)
    _remove_abandoned()


def keep_own_temporary_folder() -> None:
    """Makes this process's folder. Abandoned ones are removed now, and again with this one when the process ends."""
    _remove_abandoned()
    # A server that starts at the same moment may take a new folder for abandoned. Some file systems have no locks.
    for _ in range(3):
        folder = tempfile.mkdtemp(prefix=_PREFIX)
        if (descriptor := _lock(Path(folder))) is not None:
            break
    # Child processes inherit this, and Celery's pool reads it too.
    multiprocessing.current_process()._config["tempdir"] = folder  # type: ignore[attr-defined]
    # Last of all, after multiprocessing has removed its own files from the folder.
    multiprocessing.util.Finalize(None, _remove_own, [descriptor], exitpriority=-100)
