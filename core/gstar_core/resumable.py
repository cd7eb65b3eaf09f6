"""Long runs of refits, in a form that a worker can count, interrupt and take up again."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gstar_core.threads import WORTH_A_THREAD, in_parallel, usable_threads


@dataclass(frozen=True, kw_only=True)
class Refits:
    """Independent steps that fill arrays, such as one fit without each cluster."""

    count: int
    step: Callable[[int], None]
    numbers_each: int
    fills: Callable[[range], Sequence[tuple[NDArray[Any], Any]]]
    """Each array that those steps write to, and the index of their part of it."""
    identity: Callable[[], Sequence[NDArray[Any]]]
    """Arrays that tell these refits from any others of the same analysis."""

    @property
    def at_once(self) -> int:
        return usable_threads() if self.numbers_each >= WORTH_A_THREAD else 1

    def run(self, steps: range) -> None:
        in_parallel(self.step, steps, self.numbers_each)

    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in self.identity():
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]

    def block(self, steps: range) -> dict[str, NDArray[Any]]:
        return {str(place): array[index] for place, (array, index) in enumerate(self.fills(steps))}

    def restore(self, steps: range, block: Mapping[str, NDArray[Any]]) -> None:
        for place, (array, index) in enumerate(self.fills(steps)):
            array[index] = block[str(place)]


_runner: ContextVar[Callable[[Refits], None] | None] = ContextVar("runner", default=None)


def run_refits(refits: Refits) -> None:
    if (runner := _runner.get()) is None:
        refits.run(range(refits.count))
    else:
        runner(refits)


@contextmanager
def refits_run_by(runner: Callable[[Refits], None]) -> Iterator[None]:
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)
