"""Makes a job's refits in turns. After each, they are stored and the part goes back in the queue.

A turn begins by fitting the model again, so it lasts long enough for that to cost a tenth at most.
"""

import logging
import threading

from gstar_core.plans import Block
from gstar_core.resumable import Refits
from gstar_worker.files import FileStore
from gstar_worker.fingerprint import CODE_FINGERPRINT
from gstar_worker.lease import Lease
from gstar_worker.logs import event
from gstar_worker.problems import UnavailableError

_BLOCK_SECONDS = 0.25
_SHORTEST_TURN_SECONDS = 2
_TURN_PER_PREPARATION = 10


class TurnIsOver(BaseException):
    """No Exception, so that a step which does without a method that failed lets it pass."""


class RefitTurn:
    """Files are named `CODE-REFITS-FIRST-END`, so those of other code are never read."""

    def __init__(self, lease: Lease, files: FileStore) -> None:
        self._lease = lease
        self._files = files
        self._stored = lease.record.get("refits", b"").decode().split()
        self._unstored: dict[str, tuple[Refits, range]] = {}
        self._seconds_saved = 0.0
        """Of runs of refits that ended in this turn, and that the next need not make."""
        self._may_end = True
        """Not if the storage fails, or each turn would begin from nothing."""
        self._changing = threading.Lock()

    def __call__(self, refits: Refits) -> None:
        name = f"{CODE_FINGERPRINT}-{refits.digest()}"
        first = done = self._recall(name, refits)
        began = self._lease.seconds
        size = refits.at_once
        spent = 0.0
        turn = max(_SHORTEST_TURN_SECONDS, _TURN_PER_PREPARATION * (began - self._seconds_saved)) - self._seconds_saved
        while done < refits.count:
            self._lease.confirm()
            refits.run(block := range(done, min(done + size, refits.count)))
            done = block.stop
            spent = self._lease.seconds - began
            size = refits.at_once * max(round(_BLOCK_SECONDS * (done - first) / (spent + 1e-6) / refits.at_once), 1)
            if first or spent > _BLOCK_SECONDS:
                self._lease.count_refits(name, done, refits.count)
                with self._changing:
                    self._unstored[name] = (refits, range(first, done))
                if spent > turn and done < refits.count and self.store():
                    raise TurnIsOver
        self._seconds_saved += spent * (spent > _BLOCK_SECONDS)

    def _recall(self, name: str, refits: Refits) -> int:
        done = 0
        for file in list(self._stored):
            if file.startswith(f"{name}-{done}-"):
                span = range(done, int(file.rpartition("-")[2]))
                if (block := self._read(file)) is None:
                    event("a file of refits is missing or damaged; making them again", logging.WARNING)
                    self._may_end = False
                    break
                refits.restore(span, block)
                done = span.stop
        return done

    def _read(self, file: str) -> Block | None:
        blocks = self._files.read_share(self._lease.job_id, file, 1)
        return blocks[0] if blocks else None

    def store(self) -> bool:
        """Whether the refits made so far are now stored, for the next turn or for a worker that joins the job."""
        with self._changing:
            new = {f"{name}-{span.start}-{span.stop}": (each, span) for name, (each, span) in self._unstored.items()}
            if not new or not self._may_end:
                return False
            try:
                for file, (refits, span) in new.items():
                    self._files.write_share(self._lease.job_id, file, [refits.block(span)])
            except UnavailableError:
                self._may_end = False
                return False
            self._stored += new
            self._unstored = {}
            self._lease.note_refits(self._stored)
            return True
