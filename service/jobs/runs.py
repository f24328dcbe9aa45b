"""Handing out a run's tasks and taking in what they produce. Each step is one transaction."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from models.problems import Problem
from pricing_core.common.plan import ENGINE_VERSION, Stage
from service.errors import StoreUnavailable, problem
from service.jobs import records
from service.jobs.queues import JobQueue, QueueMessage
from service.jobs.records import FinalResult, JobRecord, Lane, Lease, RunRecord, StageRecord
from service.stores.base import Store, Transaction, batches, transact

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
    """The next task is on its last try, so it must have a process to itself.

    Otherwise it could take the blame for a crash that another task caused.
    """


def queue_next_task(tx: Transaction, run: RunRecord, queue: JobQueue) -> None:
    """Queue a message for a run that has a task to give, unless one is already waiting.

    The message is sent when the transaction commits, and the caller must save `run` in it. Whoever
    takes the message queues another, so a run spreads to every idle thread. Yet it holds only one
    place in the queue, so busy threads go round all runs in turn.
    """
    now = time.time()
    if run.ticket or run.stage.next_task(now) is None:
        return
    run.ticket = records.random_token()
    run.ticket_at = now
    message = QueueMessage(run.lane, now, run.id, run.ticket)

    def send() -> None:
        with suppress(StoreUnavailable):  # The run is safely stored, and will be queued again.
            queue.send(message)

    tx.afterwards(send)


class RunScheduler:
    """Leases the tasks of stored runs to workers, and records what they produce."""

    def __init__(self, store: Store, queue: JobQueue) -> None:
        self._store = store
        self._queue = queue

    def claim(self, message: QueueMessage, *, alone: bool = False) -> Task | None:
        """Lease the run's next task, if this is the message that the run awaits.

        Raises `MustRunAlone` if the task is on its last try. The caller then claims again with
        `alone`, once its process is running nothing else.
        """

        def step(tx: Transaction, run: RunRecord) -> Task | None:
            if not alone:
                if run.ticket != message.ticket:
                    return None
                if _tries_so_far(run) == MAX_TRIES - 1:
                    raise MustRunAlone
            run.ticket = None
            return _lease_next(tx, run)

        return self._update(message.run_id, step)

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

    def wanted(self, tasks: list[Task]) -> list[bool]:
        """For each task, whether it is still needed: not cancelled, nor done by another worker."""
        runs = self._load([task.run.id for task in tasks])
        return [bool(run and _is_open(task, run)) for task, run in zip(tasks, runs, strict=True)]

    def unfinished(self, lane: Lane) -> Iterator[RunRecord]:
        for ids in batches(self._store, records.lane_index(lane)):
            yield from filter(None, self._load(ids))

    def requeue_if_lost(self, run: RunRecord, lost_before: float) -> None:
        """Queue a run again if its worker has died, or its message was sent before this time."""
        lost = run.ticket if run.ticket_at < lost_before else None
        if run.ticket != lost or run.stage.next_task(time.time()) is None:
            return

        def step(_: Transaction, current: RunRecord) -> None:
            if current.ticket == lost:
                current.ticket = None

        self._update(run.id, step)

    def resume(self) -> None:
        """Queue all unfinished runs, oldest first, after the only process that ran them has
        stopped.
        """

        def step(_: Transaction, run: RunRecord) -> None:
            run.ticket = None
            for lease in run.stage.leases.values():
                lease.until = 0

        for lane in records.LANES:
            for run in sorted(self.unfinished(lane), key=lambda run: run.job_ids):
                self._update(run.id, step)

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
            value = step(tx, run)
            if tx.get(key) != [None]:  # The step may have closed the run.
                queue_next_task(tx, run, self._queue)
                run.save(tx)
            return value

        return transact(self._store, body)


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
