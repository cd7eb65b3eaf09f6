"""Lends a lone request the idle cores.

Callers cut their work into pieces that depend on the data alone and add the results in order, so no figure depends on
the number of cores. NumPy and SciPy release Python's lock while they compute.
"""

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, Self, TypeVar, overload

ItemT = TypeVar("ItemT")
T = TypeVar("T")

MOST_THREADS = 8
WORTH_A_THREAD = 50_000
"""The numbers in one item below which waking a thread costs more than it saves."""


class _PieceCount:
    """Counts the pieces of work that this process has finished, by which a worker sees that a computation moves on.

    Threads may lose a count to each other, which does not matter to one who only asks whether it has changed.
    """

    def __init__(self) -> None:
        self.count = 0

    def add(self, result: T) -> T:
        """Counts one piece, and passes its result on."""
        self.count += 1
        return result


FINISHED_PIECES = _PieceCount()


def usable_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """By process, since threads do not survive a fork."""
    return ThreadPoolExecutor(MOST_THREADS - 1, thread_name_prefix="gstar")


def in_parallel(function: Callable[[ItemT], T], items: Iterable[ItemT], numbers_each: float) -> list[T]:
    """The function of each item, in order. Of several errors, the earliest item's is raised."""
    listed = list(items)
    if numbers_each < WORTH_A_THREAD or len(listed) < 2 or (count := min(usable_threads(), len(listed))) < 2:
        return [FINISHED_PIECES.add(function(item)) for item in listed]
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}
    places = iter(range(len(listed)))

    def work() -> None:
        while not errors and (place := next(places, None)) is not None:
            try:
                results[place] = FINISHED_PIECES.add(function(listed[place]))
            except BaseException as error:
                errors[place] = error

    with _spare_threads(count - 1) as n_spare:
        helpers = [_helpers(os.getpid()).submit(contextvars.copy_context().run, work) for _ in range(n_spare)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[place] for place in range(len(listed))]


_busy: list[None] = []
"""One entry for each helper at work, so that nested calls do not start more threads than there are cores."""


@contextmanager
def _spare_threads(wanted: int) -> Iterator[int]:
    count = max(min(wanted, usable_threads() - 1 - len(_busy)), 0)
    _busy.extend([None] * count)
    try:
        yield count
    finally:
        for _ in range(count):
            _busy.pop()


class cached_property(functools.cached_property[T]):  # noqa: N801
    """As the standard one, but made once even if threads ask together, and without Python 3.11's lock on the class."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
        self._being_made: dict[int, threading.RLock] = {}

    @overload
    def __get__(self, instance: None, owner: type[Any] | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type[Any] | None = None) -> T: ...
    def __get__(self, instance: object, owner: type[Any] | None = None) -> Self | T:
        if instance is None:
            return self
        with self._being_made.setdefault(id(instance), threading.RLock()):
            try:
                return super().__get__(instance, owner)
            finally:
                self._being_made.pop(id(instance), None)
