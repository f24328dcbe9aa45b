"""The threads that work on runs: inside the server by default, or in `catbond worker`."""

import math
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from models.problems import Problem
from pricing_core.common.cores import available_cores
from pricing_core.common.errors import Cancelled, InputError
from pricing_core.common.plan import Stage
from service.background import repeat, run_and_log_failure, spawn
from service.errors import InvalidRequest, StoreUnavailable, input_problem, problem
from service.jobs import runs
from service.jobs.memory import OUT_OF_MEMORY, MemoryLimit
from service.jobs.queues import JobQueue, QueueMessage
from service.jobs.records import LANES, FinalResult
from service.jobs.runs import MustRunAlone, RunScheduler, Task
from service.jobs.shared_lock import SharedLock
from service.jobs.tasks import TaskRunner
from service.logs import log
from service.settings import Settings
from service.stores.base import Store
from service.stores.tables import Tables

# How long a thread stays with one run before it goes back to the queue.
_TURN_SECONDS = 1.0
_CHECK_SECONDS = 0.1
_RECOVERY_SECONDS = 2.0
_STOP_SECONDS = 1.0


@dataclass
class _ActiveTask:
    """A task that a thread is running. `abandoned` asks it to stop at its next checkpoint."""

    task: Task
    renewed_at: float = field(default_factory=time.monotonic)
    abandoned: bool = False


class JobWorker:
    """Runs the tasks that queue messages point to, renews their leases, and requeues lost runs."""

    def __init__(self, store: Store, tables: Tables, queue: JobQueue, settings: Settings) -> None:
        self._store = store
        self._queue = queue
        self._threads = settings.threads or available_cores()
        self._max_seconds = settings.max_job_seconds
        self.scheduler = RunScheduler(store, queue)
        self.runner = TaskRunner(store, tables, MemoryLimit(settings.max_job_bytes))
        self._tables = tables
        self._process_lock = SharedLock()
        self._active: dict[str, _ActiveTask] = {}
        # When the store last answered this worker, on the monotonic clock.
        self.healthy_at = -math.inf
        self._stopping = threading.Event()

    def start(self) -> None:
        """Start the worker's threads. Returns once the queue has been reached."""
        run_and_log_failure(self._recover_lost_runs)
        self._queue.consume(self._handle_message, self._threads)
        repeat(self._check_active_tasks, _CHECK_SECONDS, self._stopping)
        repeat(self._recover_lost_runs, _RECOVERY_SECONDS, self._stopping)

    def stop(self) -> None:
        """Hand back the tasks under way. Returns within seconds, even if the store is down."""

        def hand_back() -> None:
            self._queue.stop(_STOP_SECONDS)
            for active in list(self._active.values()):
                self.scheduler.release(active.task)

        self._stopping.set()
        spawn(hand_back).join(4 * _STOP_SECONDS)

    def _handle_message(self, message: QueueMessage) -> None:
        run_and_log_failure(lambda: self._claim_and_work(message))

    def _claim_and_work(self, message: QueueMessage) -> None:
        """Work on a message's run, alone in the process if its next task is on its last try."""
        try:
            with self._process_lock.shared():
                if self._stopping.is_set():
                    self._queue.send(message)
                else:
                    self._work(self.scheduler.claim(message))
        except MustRunAlone as last_try:
            with self._process_lock.alone():
                if not self._stopping.is_set():
                    self._work(self.scheduler.claim_alone(last_try.run_id))

    def _work(self, task: Task | None) -> None:
        """Run this task and then more of the same run, for about `_TURN_SECONDS`."""
        until = time.monotonic() + _TURN_SECONDS
        while task:
            active = self._active[task.holder] = _ActiveTask(task)
            try:
                outcome = self._attempt(active, until)
                more = time.monotonic() < until and not self._stopping.is_set()
                task = self.scheduler.complete(task, outcome, more=more)
            except Cancelled:
                self.scheduler.release(active.task)
                return
            except StoreUnavailable as error:
                # A full store is not the job's fault: keep the lease until it can be given back.
                log.warning("store unavailable", reason=str(error))
                self._release_when_store_returns(active.task)
                return
            finally:
                del self._active[active.task.holder]

    def _attempt(self, active: _ActiveTask, until: float) -> bytes | Stage | FinalResult | Problem:
        """Run one task. A failure of the job itself is returned as a problem document."""

        def checkpoint() -> None:
            if active.abandoned or self._stopping.is_set():
                raise Cancelled

        try:
            return self.runner.run(active.task, checkpoint, until)
        except (InputError, InvalidRequest) as error:
            return input_problem(error)
        except (Cancelled, StoreUnavailable):
            raise
        except MemoryError:
            return problem(422, OUT_OF_MEMORY)
        except Exception as error:
            log.error("job crashed", job_ids=active.task.run.job_ids, exc_info=error)
            return problem(
                500, "The job met a fault in catbond. The log has details under this job's id."
            )

    def _release_when_store_returns(self, task: Task) -> None:
        while not self._stopping.wait(1):
            with suppress(StoreUnavailable):
                self.scheduler.release(task)
                return

    def _check_active_tasks(self) -> None:
        """Stop the tasks that are no longer wanted, and renew the leases on the rest."""
        active_tasks = list(self._active.values())
        wanted = self.scheduler.wanted([each.task for each in active_tasks], self._max_seconds)
        for active, still_wanted in zip(active_tasks, wanted, strict=True):
            if not still_wanted:
                active.abandoned = True
            elif time.monotonic() - active.renewed_at > runs.LEASE_SECONDS / 5:
                self.scheduler.renew(active.task)
                active.renewed_at = time.monotonic()

    def _recover_lost_runs(self) -> None:
        """Requeue the runs whose worker or message was lost, and free memory that no run needs."""
        self._store.check()
        self.healthy_at = time.monotonic()
        self._tables.clear_broken_uploads()
        unneeded = set(self.runner.plans.held())
        waiting = set()
        for lane in LANES:
            for run in self.scheduler.unfinished(lane):
                unneeded.discard(run.id)
                self.scheduler.requeue_if_idle(run)
                if run.waiting:
                    waiting.add(QueueMessage(lane, run.sponsor))
        busy = Counter(active.task.run.lane for active in list(self._active.values()))
        self._queue.resend_lost(waiting, {lane for lane in LANES if busy[lane] < self._threads})
        for run_id in unneeded:
            self.runner.plans.drop(run_id)
        self._tables.forget_deleted()
