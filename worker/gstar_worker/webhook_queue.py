"""The webhooks that wait in Redis to be delivered, and when each is tried again."""

from collections.abc import Mapping
from dataclasses import dataclass

from gstar_worker.jobs import SHOWN, Job, delivery_json, shown
from gstar_worker.ledger import Ledger, milliseconds, new_id

MOST_TRIES = 36
"""With pauses that double from a second to an hour, they last a day."""
_LONGEST_PAUSE_SECONDS = 3600


@dataclass(frozen=True, kw_only=True)
class Delivery:
    owner: str
    url: str
    job: Job
    tries: int
    """This one included."""
    salt: bytes | None
    """What makes the owner's own signing secret from the server's, if it has one."""


class WebhookQueue:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def claim(self, most: int, seconds: float, share: int, sending: Mapping[str, int]) -> list[Delivery]:
        """Those that are due, and that leave no owner `sending` more than its `share` at once.

        No other process gets them for that many seconds.
        """
        claimed = self._ledger.run(
            "claim_webhooks", most=most, share=share, sending=sending, lease_time=milliseconds(seconds), shown=SHOWN
        )
        return [
            Delivery(owner=owner.decode(), url=url.decode(), job=shown(job_id.decode(), job), tries=tries, salt=salt)
            for job_id, owner, url, tries, salt, job in claimed
        ]

    def renew_salt(self, owner: str) -> bytes:
        salt = new_id().encode()
        self._ledger.run("set_webhook_salt", salt, owner=owner)
        return salt

    def settle(self, delivery: Delivery, error: str | None, is_final: bool = False) -> None:
        tries_again = error is not None and not is_final and delivery.tries < MOST_TRIES
        status = "pending" if tries_again else "failed" if error else "delivered"
        delay = milliseconds(min(2 ** (delivery.tries - 1), _LONGEST_PAUSE_SECONDS)) if tries_again else None
        outcome = delivery_json(status, delivery.tries, error)
        self._ledger.run("settle_webhook", outcome, id=delivery.job["id"], delay=delay)
