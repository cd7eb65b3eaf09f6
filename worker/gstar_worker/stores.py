"""One process's connections. None is opened before its first use."""

from gstar_worker.broker import celery_app, wake
from gstar_worker.datasets import DatasetStore
from gstar_worker.files import FileStore
from gstar_worker.jobs import JobStore
from gstar_worker.ledger import Ledger
from gstar_worker.settings import WorkerSettings
from gstar_worker.webhook_queue import WebhookQueue


class Stores:
    def __init__(self, settings: WorkerSettings) -> None:
        self.settings = settings
        self.ledger = Ledger(settings.redis_address)
        self.files = FileStore(settings)
        self.datasets = DatasetStore(settings, self.ledger, self.files)
        self.jobs = JobStore(settings, self.ledger, self.wake)
        self.webhooks = WebhookQueue(self.ledger)
        self._celery = celery_app(settings)

    def wake(self) -> None:
        wake(self._celery)
