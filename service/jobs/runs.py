"""Handing out a run's tasks and taking in what they produce. Each step is one transaction."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from models.problems import Problem
from pricing_core.common.plan import ENGINE_VERSION, Stage
from service.errors import StoreUnavailable, problem
from service.jobs import records
from service.jobs.queues import JobQueue, QueueMessage
from service.jobs.records import FinalResult, JobRecord, Lane, Lease, RunRecord, StageRecord
from service.stores.base import Changes, Store, Transaction, batches, transact

LEASE_SECONDS = 15.0
MAX_TRIES = 3

T = TypeVar("T")


@dataclass(frozen=True)
class Task:
    """One chunk of a stage, or the merging of its parts. `run` is as it was when claimed."""

    run: RunRecord
    index: int
    holder: str


class MustRunAlone(Exception):
    """A run's next task is on its last try, so it must have a process to itself.

    Otherwise it could take the blame for a crash that another task caused.
    """

    def __init__(self, run_id: str) -> None:
        super().__init__()
        self.run_id = run_id


def queue_next_task(tx: Transaction, run: RunRecord, queue: JobQueue) -> None:
    """Put a run that has a task to give behind its sponsor's other runs, unless it already waits.

    The caller must save `run` in the same transaction.
    """
    if run.waiting or run.stage.next_task(time.time()) is None:
        return
    run.start_waiting(tx)

    def send() -> None:
        with suppress(StoreUnavailable):  # The run is safely stored, and will be found there.
            queue.send(QueueMessage(run.lane, run.sponsor))

    tx.afterwards(send)


class RunScheduler:
    """Leases the tasks of stored runs to workers, and records what they produce."""

    def __init__(self, store: Store, queue: JobQueue) -> None:
        self._store = store
        self._queue = queue

    def claim(self, message: QueueMessage) -> Task | None:
        """Lease a task of the sponsor's longest-waiting run, if any has one.

        Raises `MustRunAlone` if the task is on its last try. The caller then uses `claim_alone`,
        once its process is running nothing else.
        """

        def step(tx: Transaction, run: RunRecord) -> Task | None:
            if _tries_so_far(run) == MAX_TRIES - 1:
                raise MustRunAlone(run.id)
            run.stop_waiting(tx)
            return _lease_next(tx, run)

        index = records.waiting_index(message.lane, message.sponsor)
        # A run may have ended or lost its task while it waited, and the next one then has the turn.
        while members := self._store.scan(index, None, 2):
            if task := self._update(members[0].partition(" ")[2], step):
                if members[1:]:
                    with suppress(StoreUnavailable):
                        self._queue.send(message)
                return task
            self._store.commit(Changes(members={(index, members[0]): False}))
        return None

    def claim_alone(self, run_id: str) -> Task | None:
        def step(tx: Transaction, run: RunRecord) -> Task | None:
            run.stop_waiting(tx)
            return _lease_next(tx, run)

        return self._update(run_id, step)

    def complete(
        self, task: Task, outcome: bytes | Stage | FinalResult | Problem, *, more: bool
    ) -> Task | None:
        """Store what a task produced: a chunk's part, the next stage, a result or an error.

        With `more`, also lease the run's next task to the same thread.
        """

        def step(tx: Transaction, run: RunRecord) -> Task | None:
            if not _is_open(task, run):
                return None
            if isinstance(outcome, FinalResult | Problem):
                _finish(tx, run, outcome)
                return None
            if isinstance(outcome, Stage):
                _begin_stage(tx, run, outcome)
            else:
                _store_part(tx, run, task.index, outcome)
            return _lease_next(tx, run) if more and not _tries_so_far(run) else None

        return self._update(task.run.id, step)

    def renew(self, task: Task) -> None:
        """Extend the lease on a task, unless it has passed to another worker."""

        def step(_: Transaction, run: RunRecord) -> None:
            if lease := _own_lease(task, run):
                lease.until = time.time() + LEASE_SECONDS

        self._update(task.run.id, step)

    def release(self, task: Task) -> None:
        """Give a task back unfinished. That does not count as a try."""

        def step(_: Transaction, run: RunRecord) -> None:
            if lease := _own_lease(task, run):
                lease.holder = ""
                lease.until = 0
                lease.tries = lease.tries - 1

        self._update(task.run.id, step)

    def wanted(self, tasks: list[Task], max_seconds: float | None) -> list[bool]:
        """For each task, whether it is still needed: not cancelled, nor done by another worker.

        A run is failed here once it has passed its own limit on time, or this worker's.
        """
        answers = []
        for task, run in zip(tasks, self._load([task.run.id for task in tasks]), strict=True):
            limit = min(filter(None, (max_seconds, task.run.max_seconds)), default=math.inf)
            if run and run.running_time(time.time()) > limit:
                self._update(run.id, partial(_finish, outcome=_too_long(limit)))
                run = None
            answers.append(bool(run and _is_open(task, run)))
        return answers

    def unfinished(self, lane: Lane) -> Iterator[RunRecord]:
        for ids in batches(self._store, records.lane_index(lane)):
            yield from filter(None, self._load(ids))

    def requeue_if_idle(self, run: RunRecord) -> None:
        """Queue a run that has a task to give and is not waiting, as when its worker has died."""
        if not run.waiting and run.stage.next_task(time.time()) is not None:
            self._update(run.id, lambda *_: None)

    def resume(self) -> None:
        """Queue all unfinished runs, oldest first, after the only process that ran them has
        stopped. The messages in its queue went with it.
        """

        def step(_: Transaction, run: RunRecord) -> None:
            for lease in run.stage.leases.values():
                lease.until = 0

        for lane in records.LANES:
            for run in sorted(self.unfinished(lane), key=lambda run: run.job_ids):
                self._update(run.id, step)
                self._queue.send(QueueMessage(lane, run.sponsor))

    def _load(self, run_ids: Sequence[str]) -> Iterator[RunRecord | None]:
        return map(RunRecord.load, self._store.get(*map(records.run_key, run_ids)))

    def _update(self, run_id: str, step: Callable[[Transaction, RunRecord], T]) -> T | None:
        """Apply `step` to a run in one transaction, and queue the run if it has a task left to
        give.

        Returns what `step` returns, or None if the run has already ended.
        """
        key = records.run_key(run_id)

        def body(tx: Transaction) -> T | None:
            run = RunRecord.load(*tx.get(key))
            if run is None:
                return None
            now = time.time()
            run.seconds_run = run.running_time(now)
            run.timed_at = now
            value = step(tx, run)
            if tx.get(key) != [None]:  # The step may have closed the run.
                queue_next_task(tx, run, self._queue)
                run.save(tx)
            return value

        return transact(self._store, body)


def _too_long(limit: float) -> Problem:
    return problem(
        422,
        f"The job ran for longer than this service's time limit of {limit:g} seconds. Make it "
        "smaller, as with fewer paths, points or draws, or ask for a higher "
        "CATBOND_MAX_JOB_SECONDS.",
    )


def _is_open(task: Task, run: RunRecord) -> bool:
    """Whether the run, as it is now, is still waiting for this task."""
    return run.stage.id == task.run.stage.id and task.index in run.stage.leases


def _own_lease(task: Task, run: RunRecord) -> Lease | None:
    lease = run.stage.leases.get(task.index)
    return lease if lease and lease.holder == task.holder else None


def _tries_so_far(run: RunRecord) -> int:
    """How many workers have died holding the next task."""
    return run.stage.tries(run.stage.next_task(time.time()))


def _lease_next(tx: Transaction, run: RunRecord) -> Task | None:
    """Lease the run's next task, if it has one. Fail the run if that task has used up its tries."""
    if run.stage.engine != ENGINE_VERSION:  # Parts from two versions must never be merged.
        run.stage.discard(tx)
        run.stage = StageRecord()
    stage = run.stage
    now = time.time()
    index = stage.next_task(now)
    if index is None:
        return None
    tries = stage.tries(index)
    if tries >= MAX_TRIES:
        detail = (
            f"The worker died each of the {MAX_TRIES} times that it ran this job, most likely for "
            "lack of memory. Make the job smaller, or give the workers more memory."
        )
        _finish(tx, run, problem(500, detail))
        return None
    if tries:
        tx.increment(records.RETRIES_COUNTER)
    run.started = True
    stage.issued = max(stage.issued, index + 1)
    stage.leases[index] = Lease(
        holder=records.random_token(), until=now + LEASE_SECONDS, tries=tries + 1
    )
    return Task(run, index, stage.leases[index].holder)


def _store_part(tx: Transaction, run: RunRecord, index: int, part: bytes) -> None:
    stage = run.stage
    tx.put(records.part_key(stage.id, index), part)
    del stage.leases[index]
    stage.done += 1
    share = stage.progress_to - stage.progress_from
    run.progress = max(run.progress, stage.progress_from + share * stage.done / stage.chunks)


def _begin_stage(tx: Transaction, run: RunRecord, stage: Stage) -> None:
    run.stage.discard(tx)
    run.stage = StageRecord(
        opening=False,
        chunks=stage.chunks,
        progress_from=stage.progress_from,
        progress_to=stage.progress_to,
    )
    run.progress = max(run.progress, stage.progress_from)
    tx.put(records.state_key(run.stage.id), stage.state)


def _finish(tx: Transaction, run: RunRecord, outcome: FinalResult | Problem) -> None:
    """Close a run, and end each of its jobs with the result or the error."""
    run.close(tx, outcome if isinstance(outcome, FinalResult) else None)
    stored = tx.get(*(records.job_key(run.sponsor, run.kind, job_id) for job_id in run.job_ids))
    for job in filter(None, map(JobRecord.load, stored)):
        if isinstance(outcome, FinalResult):
            job.headline = outcome.headline
            job.end(tx, "succeeded", 1)
        else:
            job.error = outcome
            job.end(tx, "failed", run.progress)
