"""Puts together a store, a queue and the job logic, as the settings ask."""

import threading

from pricing_core.common.plan import available_cores
from service.background import repeat
from service.jobs.ledger import Ledger
from service.jobs.queues import Queue, ThreadQueue
from service.jobs.submission import Submissions
from service.jobs.worker import Worker
from service.settings import Settings
from service.stores.base import Store
from service.stores.sqlite import SqliteStore
from service.stores.tables import Tables


class Backend:
    """What the routes work with. Without Redis, it includes the worker."""

    def __init__(self, settings: Settings) -> None:
        self.store, queue = _connect(settings, patient=False)
        self.tables = Tables(self.store)
        self.ledger = Ledger(self.store)
        self.embedded = not settings.redis_url
        self._worker = None
        if self.embedded:
            self._worker = Worker(self.store, self.tables, queue, _threads(settings))
        plans = self._worker.performer.plans if self._worker else None
        self.submissions = Submissions(
            self.store, self.tables, queue, plans, settings.max_queued_jobs
        )
        self._ttl = settings.result_ttl_seconds
        self._stopping = threading.Event()

    def start(self) -> None:
        if self._worker:
            self._worker.runs.resume()
            self._worker.start()
        repeat(self._tidy, min(self._ttl / 4, 60), self._stopping)

    def stop(self) -> None:
        self._stopping.set()
        if self._worker:
            self._worker.stop()
        self.store.close()

    def _tidy(self) -> None:
        self.ledger.expire(self._ttl)
        self.tables.clear_broken_uploads()
        self.tables.forget_deleted()


def redis_worker(settings: Settings) -> Worker:
    store, queue = _connect(settings, patient=True)
    return Worker(store, Tables(store), queue, _threads(settings))


def _threads(settings: Settings) -> int:
    return settings.threads or available_cores()


def _connect(settings: Settings, *, patient: bool) -> tuple[Store, Queue]:
    if not settings.redis_url:
        return SqliteStore(settings.data_dir), ThreadQueue()

    from service.jobs.dramatiq_queue import DramatiqQueue
    from service.stores.redis import RedisStore, connect

    client = connect(settings.redis_url, patient=patient)
    return RedisStore(client), DramatiqQueue(client)
