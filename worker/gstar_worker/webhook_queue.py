"""The webhooks that wait in Redis to be delivered, and when each is tried again."""

from dataclasses import dataclass

from gstar_worker.jobs import SHOWN, Job, delivery_json, shown
from gstar_worker.ledger import Ledger, milliseconds

MOST_TRIES = 36
"""With pauses that double from a second to an hour, they last a day."""
_LONGEST_PAUSE_SECONDS = 3600


@dataclass(frozen=True)
class Delivery:
    url: str
    job: Job
    tries: int
    """This one included."""


class WebhookQueue:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def claim(self, most: int, seconds: float) -> list[Delivery]:
        """Those that are due. No other process gets them for that many seconds."""
        claimed = self._ledger.run("claim_webhooks", most=most, lease_time=milliseconds(seconds), shown=SHOWN)
        return [Delivery(url.decode(), shown(job_id.decode(), job), tries) for job_id, url, tries, job in claimed]

    def settle(self, delivery: Delivery, error: str | None, is_final: bool = False) -> None:
        tries_again = error is not None and not is_final and delivery.tries < MOST_TRIES
        status = "pending" if tries_again else "failed" if error else "delivered"
        delay = milliseconds(min(2 ** (delivery.tries - 1), _LONGEST_PAUSE_SECONDS)) if tries_again else None
        outcome = delivery_json(status, delivery.tries, error)
        self._ledger.run("settle_webhook", outcome, id=delivery.job["id"], delay=delay)
