"""One process of the pool: it answers calls until the API hangs up."""

import json
import multiprocessing.connection
import os
import signal
import socket
import threading
from contextlib import ExitStack, suppress
from typing import Any

from gstar_service.calculators.protocol import LENGTHS, Call, framed
from gstar_service.calculators.work import perform
from gstar_service.settings import ServiceSettings
from gstar_worker.computing import IDLE_SECONDS, give_back_memory, prepare_to_compute
from gstar_worker.logs import logging_ids, start_logging
from gstar_worker.problems import problem_of
from gstar_worker.stores import Stores


def _die_with_the_api() -> None:
    if api := multiprocessing.parent_process():
        api.join()
        os._exit(0)


def _received(channel: socket.socket, length: int) -> bytes:
    pieces = []
    while length:
        if not (piece := channel.recv(min(length, 2**22))):
            raise EOFError
        pieces.append(piece)
        length -= len(piece)
    return b"".join(pieces)


def _answer_one(channel: socket.socket, stores: Stores) -> None:
    _, descriptors, _, _ = socket.recv_fds(channel, 1, 1)
    header_length, payload_length = LENGTHS.unpack(_received(channel, LENGTHS.size))
    request, payload = json.loads(_received(channel, header_length)), _received(channel, payload_length)
    header: dict[str, Any]
    with logging_ids(**request["ids"]), ExitStack() as files:
        try:
            body = files.enter_context(open(descriptors[0], "rb")) if descriptors else payload
            header, content = {}, perform(stores, Call.model_validate(request["call"]), body)
        except Exception as error:
            header, content = {"problem": problem_of(error, stores.settings)}, b""
    for piece in framed(header, content):
        channel.sendall(piece)


def answer_calls(channel: socket.socket, settings: ServiceSettings) -> None:
    # Ctrl-C reaches the whole group, but the API decides when the work in hand is over.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_the_api, daemon=True).start()
    start_logging("calculator", settings.log_level)
    prepare_to_compute(queued=False)
    stores = Stores(settings)
    with suppress(EOFError, ConnectionError):
        while True:
            _answer_one(channel, stores)
            if not multiprocessing.connection.wait([channel], IDLE_SECONDS):
                give_back_memory()
