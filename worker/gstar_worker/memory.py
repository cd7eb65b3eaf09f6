"""The measure of memory that `max_memory_bytes` is held against."""

import psutil


def private_bytes(process: psutil.Process) -> int:
    """Resident memory less mapped files, which the system can take back."""
    memory = process.memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))
