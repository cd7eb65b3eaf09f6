"""A pool of processes for the work of synchronous calls: reading files, fitting models, drawing plots.

Apart from the API, such work cannot hold up its event loop or crash it, and can be stopped at a limit.
"""

import asyncio
import json
import logging
import multiprocessing.forkserver
import signal
import socket
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import IO, Any, Self

import psutil

from gstar_service.calculators.protocol import LENGTHS, Call, framed
from gstar_service.settings import ServiceSettings
from gstar_worker.logs import current_ids, event
from gstar_worker.memory import private_bytes
from gstar_worker.problems import StatusError, UnavailableError, past_limit

_GUARD_SECONDS = 0.05


def preload() -> None:
    """Starts the process that calculators are forked from, with their imports done."""
    multiprocessing.forkserver.set_forkserver_preload(["gstar_service.calculators.process"])
    multiprocessing.forkserver.ensure_running()


class _Calculator:
    def __init__(
        self, process: BaseProcess, channel: socket.socket, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.process = process
        self._channel = channel
        self._reader = reader
        self._writer = writer

    @classmethod
    async def start(cls, settings: ServiceSettings) -> Self:
        from gstar_service.calculators.process import answer_calls

        ours, theirs = socket.socketpair()
        process = multiprocessing.get_context("forkserver").Process(
            target=answer_calls, args=(theirs, settings), daemon=True
        )
        with theirs:
            await asyncio.to_thread(process.start)
        return cls(process, ours, *await asyncio.open_unix_connection(sock=ours, limit=2**22))

    @property
    def usable(self) -> bool:
        return not self._reader.at_eof() and self.process.is_alive()

    async def exchange(self, call: Call, payload: bytes | IO[bytes]) -> tuple[dict[str, Any], bytes]:
        # A large body travels as the descriptor of its nameless file, which no crash can leave behind.
        socket.send_fds(self._channel, [b"."], [] if isinstance(payload, bytes) else [payload.fileno()])
        header = {"call": call.model_dump(), "ids": current_ids()}
        self._writer.write(b"".join(framed(header, payload if isinstance(payload, bytes) else b"")))
        header_length, payload_length = LENGTHS.unpack(await self._reader.readexactly(LENGTHS.size))
        return json.loads(await self._reader.readexactly(header_length)), await self._reader.readexactly(payload_length)

    def memory(self) -> int:
        with suppress(psutil.Error):
            return private_bytes(psutil.Process(self.process.pid))
        return 0

    async def cause_of_death(self) -> StatusError:
        await asyncio.to_thread(self.process.join, 1)
        code = self.process.exitcode
        event("a calculator died", logging.WARNING, exit_code=code)
        if code in (-signal.SIGSEGV, -signal.SIGABRT, -signal.SIGBUS, -signal.SIGFPE):
            return StatusError(
                422, "calculation_crashed", "the process that read this request crashed; is the file whole?"
            )
        return UnavailableError("calculation_interrupted", "the calculation was killed, perhaps for want of memory")

    def end(self) -> None:
        self._writer.close()
        # With the parser that it may have started. Held first, so that it starts no other.
        if self.process.is_alive():
            with suppress(psutil.Error):
                (process := psutil.Process(self.process.pid)).suspend()
                for parser in process.children():
                    parser.kill()
        self.process.kill()


class Calculators:
    def __init__(
        self,
        settings: ServiceSettings,
        role: str,
        size: int,
        *,
        tidy_up: Callable[[Call], object] = lambda _: None,
        has_waiting_limit: bool = True,
    ) -> None:
        """`role` names these processes in the log.

        `tidy_up` is told of each call whose calculator ended before it answered, and must not block.
        """
        self._settings = settings
        self._role = role
        self._has_waiting_limit = has_waiting_limit
        self._tidy_up = tidy_up
        self._size = size
        self._idle: list[_Calculator] = []
        self._places = asyncio.Semaphore(size)
        # Where there are several owners, no one of them can take the last place.
        self._share = max(size - 1, 1) if settings.has_several_owners else size
        self._own_places: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(self._share))
        self.calls: dict[str, int] = defaultdict(int)
        """Calls running or waiting, by owner."""

    async def warm(self, count: int) -> None:
        self._idle += [await self._start() for _ in range(min(count, self._size))]

    async def _start(self) -> _Calculator:
        calculator = await _Calculator.start(self._settings)
        event("calculator started", process=self._role, process_id=calculator.process.pid)
        return calculator

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()

    async def run(self, call: Call, payload: bytes | IO[bytes]) -> bytes:
        most = self._settings.max_waiting_calls
        if self._has_waiting_limit and self.calls[call.owner] >= self._share + most:
            detail = (
                f"your calls in wait are at the limit max_waiting_calls = {most:,}; try again, or queue them as jobs"
            )
            raise UnavailableError("server_busy", detail)
        self.calls[call.owner] += 1
        try:
            async with self._own_places[call.owner], self._places:
                header, content = await self._run(call, payload)
        finally:
            self.calls[call.owner] -= 1
        if problem := header.get("problem"):
            raise StatusError(problem["status"], problem["code"], problem["detail"], problem["field"])
        return content

    async def _take(self) -> _Calculator:
        while self._idle:
            if (calculator := self._idle.pop()).usable:
                return calculator
            calculator.end()
        try:
            return await self._start()
        except (OSError, EOFError) as error:
            raise UnavailableError("server_busy", "the server could not start a process; try again") from error

    async def _run(self, call: Call, payload: bytes | IO[bytes]) -> tuple[dict[str, Any], bytes]:
        calculator = await self._take()
        began, bytes_before = time.monotonic(), calculator.memory()
        exchange = asyncio.create_task(calculator.exchange(call, payload))
        try:
            while not (await asyncio.wait([exchange], timeout=_GUARD_SECONDS))[0]:
                self._guard(call, time.monotonic() - began, calculator.memory() - bytes_before)
            try:
                answer = exchange.result()
            except (OSError, EOFError):
                raise await calculator.cause_of_death() from None
        except BaseException:
            exchange.cancel()
            calculator.end()
            self._tidy_up(call)
            raise
        self._idle.append(calculator)
        return answer

    def _guard(self, call: Call, seconds: float, memory: int) -> None:
        most_seconds, most_bytes = self._settings.max_call_seconds, self._settings.limits.max_memory_bytes
        if seconds > most_seconds:
            can_be_queued = call.operation == "analyse" and not call.queued
            mend = "an analysis can be sent with ?async=true" if can_be_queued else ""
            raise past_limit("max_call_seconds", most_seconds, "the call's time", mend)
        if memory > most_bytes:
            raise past_limit("max_memory_bytes", most_bytes, "the call's memory", "use fewer rows or terms")
