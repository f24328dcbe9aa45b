"""Puts together a store, a queue and the job logic, as the settings ask."""

import threading
from contextlib import suppress

from service.background import repeat
from service.errors import StoreUnavailable
from service.jobs.queues import JobQueue, ThreadQueue
from service.jobs.repository import JobRepository
from service.jobs.submission import JobSubmitter
from service.jobs.worker import JobWorker
from service.settings import Settings
from service.stores.base import Store
from service.stores.sqlite import SqliteStore
from service.stores.tables import Tables

_WATCH_SECONDS = 2.0


class Backend:
    """The store, queue, tables and jobs behind the routes.

    Without Redis the backend is `embedded`: it uses SQLite, and runs the worker in this process.
    """

    def __init__(self, settings: Settings) -> None:
        self.store, queue = _connect(settings, patient=False)
        self.tables = Tables(self.store, settings.max_stored_bytes)
        self.jobs = JobRepository(self.store)
        self.embedded = not settings.redis_url
        self._worker = None
        if self.embedded:
            self._worker = JobWorker(self.store, self.tables, queue, settings)
        plans = self._worker.runner.plans if self._worker else None
        self.submitter = JobSubmitter(self.store, self.tables, queue, plans, settings)
        self._ttl = settings.result_ttl_seconds
        self._stopping = threading.Event()

    def start(self) -> None:
        """Resume unfinished runs if the worker is embedded, and begin the periodic clean-up."""
        if self._worker:
            self.tables.clear_broken_uploads(silent_seconds=0)  # No other process makes any.
            self._worker.scheduler.resume()
            self._worker.start()
        repeat(self._clean_up, min(self._ttl / 4, 60), self._stopping)
        repeat(self._watch_store, _WATCH_SECONDS, self._stopping)

    def stop(self) -> None:
        self._stopping.set()
        if self._worker:
            self._worker.stop()
        self.store.close()

    def _clean_up(self) -> None:
        self.jobs.expire(self._ttl)
        self.tables.forget_deleted()

    def _watch_store(self) -> None:
        """Notice a failover even if no request writes, and free the space that is not in use."""
        with suppress(StoreUnavailable):  # The store has logged the cause.
            self.store.check()
            self.tables.clear_broken_uploads()
            self.store.release_space()


def redis_worker(settings: Settings) -> JobWorker:
    """The worker for `catbond worker`, which waits for Redis whenever that is down."""
    store, queue = _connect(settings, patient=True)
    return JobWorker(store, Tables(store), queue, settings)


def _connect(settings: Settings, *, patient: bool) -> tuple[Store, JobQueue]:
    if not settings.redis_url:
        return SqliteStore(settings.data_dir), ThreadQueue()

    from service.jobs.dramatiq_queue import DramatiqQueue
    from service.stores.redis import RedisStore
    from service.stores.redis_client import RedisClient

    client = RedisClient.connect(settings.redis_url, patient=patient)
    store = RedisStore(client)
    return store, DramatiqQueue(client, store)
