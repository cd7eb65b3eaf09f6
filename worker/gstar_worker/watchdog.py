"""Gives up on storage that has frozen, as a lost network mount does, without a limit on a slow but live write."""

import contextvars
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

from gstar_worker.logs import event
from gstar_worker.problems import UnavailableError

T = TypeVar("T")
_SUSPICIOUS_SECONDS = 0.25
_FROZEN_SECONDS = 4


def storage_unavailable() -> UnavailableError:
    return UnavailableError("storage_unavailable", "the server's storage does not answer; try again")


def _in_a_thread(action: Callable[[], T]) -> Future[T]:
    """Not a pool's: a thread that is stuck must hold up neither later work nor the process's exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=partial(contextvars.copy_context().run, run), daemon=True).start()
    return outcome


class Watchdog:
    """While an action is slow, it tries a trivial one. Until that returns, late, every action is refused at once."""

    def __init__(self, probe: Callable[[], object]) -> None:
        self._probe = probe
        self._probing: Future[object] | None = None
        self._since = 0.0
        self._changing = threading.Lock()

    def run(self, action: Callable[[], T]) -> T:
        self._refuse_if_frozen()
        outcome = _in_a_thread(action)
        while not wait([outcome], _SUSPICIOUS_SECONDS).done:
            self._refuse_if_frozen()
            with self._changing:
                if self._probing is None or self._probing.done():
                    self._since = time.monotonic()
                    self._probing = _in_a_thread(self._probe)
        return outcome.result()

    def _refuse_if_frozen(self) -> None:
        with self._changing:
            is_frozen = self._probing and not self._probing.done() and time.monotonic() - self._since > _FROZEN_SECONDS
        if is_frozen:
            event("storage is frozen", logging.WARNING)
            raise storage_unavailable()
