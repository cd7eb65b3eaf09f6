"""Jobs as their owners see them: submit, read, list, cancel."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from gstar_core.data.examples import EXAMPLE_PREFIX
from gstar_core.spec.requests import Request, SimulationRequest
from gstar_worker.datasets import no_dataset
from gstar_worker.ledger import PREFIX, Ledger, milliseconds, new_id, timestamp
from gstar_worker.logs import current_ids, event
from gstar_worker.problems import StatusError, past_quota
from gstar_worker.settings import WorkerSettings
from gstar_worker.stored_requests import defaults_of

Job = dict[str, Any]
UNFINISHED = ("queued", "running")
PIECE_BYTES = 2**20
_TIMES = ("created_at", "started_at", "finished_at", "expires_at")
_COUNTS = ("done", "total", "refits_done", "refits_total", "drawn", "steps")
SHOWN = ("owner", "analysis", "status", "error", "webhook", *_COUNTS, *_TIMES)


@dataclass(frozen=True)
class Idempotency:
    key: str
    fingerprint: str
    """A digest of the request as it was sent."""


def _no_job() -> StatusError:
    return StatusError(404, "job_not_found", "no such job; it may have expired")


def _idempotency_arguments(owner: str, idempotency: Idempotency | None) -> dict[str, str]:
    if idempotency is None:
        return {}
    digest = hashlib.sha256(json.dumps([owner, idempotency.key]).encode()).hexdigest()
    return {"idempotency_key": f"idempotency:{digest}", "fingerprint": idempotency.fingerprint}


def _progress(record: dict[str, Any]) -> dict[str, int]:
    """Draws and refits. Until the job succeeds, its steps of other work count too, and one more is under way."""
    done, total, refits_done, refits_total, drawn, steps = (int(record[name] or 0) for name in _COUNTS)
    total += refits_total
    if record["status"] == b"succeeded":
        return {"done": total, "total": total}
    return {"done": max(done, drawn) + refits_done + steps, "total": total + steps + (steps > 0)}


def shown(job_id: str, values: list[bytes | None]) -> Job:
    record: dict[str, Any] = dict(zip(SHOWN, values, strict=True))
    return {
        "id": job_id,
        "analysis": record["analysis"].decode(),
        "status": record["status"].decode(),
        "progress": _progress(record),
        **{name: timestamp(record[name]) for name in _TIMES},
        "error": record["error"] and json.loads(record["error"]),
        "webhook": record["webhook"] and json.loads(record["webhook"]),
    }


def unpacked(packed: bytes) -> Iterator[bytes]:
    """A stored result's JSON in pieces of at most `PIECE_BYTES`. The whole may be a thousand times the stored size."""
    stream = zlib.decompressobj()
    for start in range(0, len(packed), PIECE_BYTES):
        rest = packed[start : start + PIECE_BYTES]
        while piece := stream.decompress(rest, PIECE_BYTES):
            yield piece
            rest = stream.unconsumed_tail
    if not stream.eof:
        raise zlib.error("the stored result is cut short")


def delivery_json(status: str, tries: int, error: str | None) -> str:
    return json.dumps({"status": status, "tries": tries, "error": error})


class JobStore:
    def __init__(self, settings: WorkerSettings, ledger: Ledger, wake: Callable[[], None]) -> None:
        self._settings = settings
        self._ledger = ledger
        self._wake = wake

    def replay(self, owner: str, idempotency: Idempotency) -> Job | None:
        """The job that this request has already made, if any."""
        earlier = self._ledger.run("replay", shown=SHOWN, **_idempotency_arguments(owner, idempotency))
        return self._accepted(earlier) if earlier else None

    def submit(
        self,
        owner: str,
        analysis: str,
        request: Request,
        dataset_id: str,
        idempotency: Idempotency | None,
        own_notes: list[str] | None = None,
        webhook_url: str | None = None,
    ) -> Job:
        """Stores a job for a pinned request.

        `own_notes` says how data that came with the request were read. Such data go when the job ends.
        """
        named = "example" if dataset_id.startswith(EXAMPLE_PREFIX) else "stored"
        answer = self._ledger.run(
            "submit",
            request.model_dump_json(exclude_unset=True),
            id=new_id(),
            owner=owner,
            analysis=analysis,
            dataset=dataset_id,
            source=named if own_notes is None else "own",
            defaults=json.dumps(defaults_of(type(request))),
            notes=json.dumps(own_notes or []),
            request_id=current_ids().get("request_id", ""),
            total=str(request.replications if isinstance(request, SimulationRequest) else 1),
            ttl=milliseconds(self._settings.job_ttl_seconds),
            shown=SHOWN,
            max_active=self._settings.max_queued_jobs,
            quota=self._settings.max_stored_bytes,
            leaves_room=self._settings.has_several_owners,
            webhook_url=webhook_url,
            webhook=webhook_url and delivery_json("pending", 0, None),
            **_idempotency_arguments(owner, idempotency),
        )
        job = self._accepted(answer)
        if answer[0] == b"accepted":
            self._wake()
            event("job accepted", job_id=job["id"], analysis=analysis)
        return job

    def _accepted(self, answer: list[Any]) -> Job:
        outcome = answer[0]
        if outcome == b"conflict":
            detail = "this Idempotency-Key was used for a different request; send a new key"
            raise StatusError(422, "idempotency_key_reused", detail, "Idempotency-Key")
        if outcome == b"full":
            most = self._settings.max_queued_jobs
            detail = f"your unfinished jobs are at the limit max_queued_jobs = {most:,}; wait for some, or cancel them"
            raise StatusError(429, "too_many_jobs", detail)
        if outcome == b"over_quota":
            raise past_quota(self._settings.max_stored_bytes or 0, answer[1])
        if outcome == b"no_dataset":
            raise no_dataset()
        return shown(answer[1].decode(), answer[2])

    def get(self, owner: str, job_id: str) -> Job:
        values = self._ledger.redis.hmget(f"{PREFIX}job:{job_id}", SHOWN) if job_id.isalnum() else [None]
        if values[0] != owner.encode():
            raise _no_job()
        return shown(job_id, values)

    def is_running(self, job_id: str) -> bool:
        return bool(self._ledger.redis.hget(f"{PREFIX}job:{job_id}", "status") == b"running")

    def result(self, job: Job) -> bytes:
        """The JSON result of a job that succeeded."""
        return b"".join(unpacked(self.packed_result(job)))

    def packed_result(self, job: Job) -> bytes:
        """The result as it is stored, for `unpacked`."""
        packed: bytes | None = self._ledger.redis.get(f"{PREFIX}job:{job['id']}:result")
        if packed is None:
            raise _no_job()
        return packed

    def page(self, owner: str, limit: int, cursor: int | None) -> tuple[list[Job], int | None]:
        """Jobs from the newest back, and the cursor of the next page."""
        start = "+inf" if cursor is None else f"({cursor}"
        entries = self._ledger.redis.zrevrangebyscore(f"{PREFIX}jobs:{owner}", start, "-inf", 0, limit + 1, True)
        ids = [job_id.decode() for job_id, _ in entries[:limit]]
        reads = self._ledger.redis.pipeline(transaction=False)
        for job_id in ids:
            reads.hmget(f"{PREFIX}job:{job_id}", SHOWN)
        jobs = [shown(job_id, values) for job_id, values in zip(ids, reads.execute(), strict=True) if values[0]]
        return jobs, int(entries[limit - 1][1]) if len(entries) > limit else None

    def sizes(self, owner: str, jobs: list[Job]) -> tuple[list[int], int]:
        """The bytes that each job takes of the owner's quota, and all that the owner stores."""
        sizes, stored = self._ledger.run("job_sizes", owner=owner, ids=[job["id"] for job in jobs])
        return sizes, stored

    def cancel(self, owner: str, job_id: str, remove: bool = False) -> None:
        """A job that has already ended keeps its status."""
        if not (job_id.isalnum() and self._ledger.run("cancel", id=job_id, owner=owner, remove=remove)):
            raise _no_job()
