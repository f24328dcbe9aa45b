"""Turns a request into a job.

A repeated Idempotency-Key gives the earlier job. Otherwise the new job takes a stored result, joins
an identical run that is under way, or starts a new run.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pydantic import BaseModel

from models.labels import labels_of, without_labels
from pricing_core.common.errors import InputError
from pricing_core.common.fits import NO_FITS, Fits, fill_calibrations
from pricing_core.common.plan import ENGINE_VERSION, Plan
from service.errors import QueueFull
from service.jobs import records
from service.jobs.memory import OUT_OF_MEMORY, MemoryLimit
from service.jobs.queues import JobQueue
from service.jobs.records import FinishedRecord, JobRecord, Lane, RunRecord
from service.jobs.resources import SponsorResources
from service.jobs.runs import queue_next_task
from service.json_input import ids_named
from service.kinds import Kind
from service.memo import Memo
from service.settings import Settings
from service.stores.base import Store, Transaction, transact
from service.stores.records import digest, key_of_replay, new_id
from service.stores.tables import Tables

# Estimated work on one core. Longer jobs go in a lane of their own.
_SHORT_SECONDS = 1.0
# A request this short is kept in its job's record, which saves a write.
_SHORT_REQUEST_BYTES = 1500


class UnplannedJob(NamedTuple):
    """A job that is not stored yet, because it needs a new run and so a plan."""

    job: JobRecord
    kind: Kind
    request: BaseModel
    tables: dict[str, str]
    fits: Fits
    sent: bytes
    memory: int = 0  # The bytes that it is estimated to need.


class JobSubmitter:
    """Stores new jobs, and queues their runs.

    `plans` is the cache of a worker in this process, if there is one, which is then spared building
    the plan again.
    """

    def __init__(
        self,
        store: Store,
        tables: Tables,
        queue: JobQueue,
        plans: Memo[Plan[BaseModel]] | None,
        settings: Settings,
    ) -> None:
        self._store = store
        self._tables = tables
        self._queue = queue
        self._plans = plans
        self._max_queued = settings.max_queued_jobs
        self._max_seconds = settings.max_job_seconds
        self._memory = MemoryLimit(settings.max_job_bytes)

    def submit(
        self, sponsor: str, kind: Kind, request: BaseModel, sent: bytes, idempotency_key: str | None
    ) -> JobRecord | UnplannedJob:
        """Store a job if that needs no plan, and otherwise return it for `plan_and_submit`.

        `sent` is the request's JSON as it came. This is quick. It may raise `InputError` or
        `QueueFull`, and then stores nothing.
        """
        text = request.model_dump_json(by_alias=True)
        replay_key = fingerprint = None
        if idempotency_key is not None:
            replay_key = key_of_replay(sponsor, kind.name, idempotency_key)
            fingerprint = digest(text)
            # Looked up first, since what the request refers to may since have been deleted.
            if earlier := _find_earlier_job(self._store.get, replay_key, fingerprint):
                return earlier

        labels = labels_of(request)
        if (unlabelled := without_labels(request)) is not request:
            request = unlabelled
            text = request.model_dump_json(by_alias=True)
        # Searching the text is far quicker than walking the request.
        fits = NO_FITS
        if '"calibrated"' in text:
            request, found = fill_calibrations(request, self._resources(sponsor))
            text = request.model_dump_json(by_alias=True)
            fits = found if kind.reports_fits else NO_FITS
        tables = ids_named(request, "table_id") if 'table_id":"' in text else {}
        descriptions = self._tables.require(sponsor, tables)
        job = JobRecord(
            id=new_id(),
            sponsor=sponsor,
            kind=kind.name,
            run_id=digest(ENGINE_VERSION, sponsor, kind.name, text, *map(str, fits.ids.items())),
            expires=kind.expires,
            replay_key=replay_key,
            fingerprint=fingerprint,
            sent=sent.decode() if len(sent) <= _SHORT_REQUEST_BYTES else None,
            **labels,
        )
        unplanned = UnplannedJob(job, kind, request, tables, fits, sent)
        if stored := transact(self._store, lambda tx: self._store_job(tx, unplanned, lane=None)):
            return stored
        return unplanned._replace(memory=self._memory.check_job(request, len(text), descriptions))

    def plan_and_submit(self, unplanned: UnplannedJob) -> JobRecord:
        """Build a job's plan, which checks its request in full, and store the job with a new run.

        This may be slow. It may raise `InputError` or `QueueFull`, and then stores nothing.
        """
        job, kind, request = unplanned[:3]
        build = partial(kind.plan, request, self._resources(job.sponsor), unplanned.fits)
        try:
            plan = self._plans.get(job.run_id, build) if self._plans else build()
        except MemoryError:
            raise InputError("", OUT_OF_MEMORY) from None
        lane: Lane = "short" if plan.seconds <= _SHORT_SECONDS else "long"
        admitted = transact(self._store, lambda tx: self._store_job(tx, unplanned, lane))
        assert admitted
        return admitted

    def _resources(self, sponsor: str) -> SponsorResources:
        return SponsorResources(self._store, self._tables, sponsor)

    def _store_job(
        self, tx: Transaction, unplanned: UnplannedJob, lane: Lane | None
    ) -> JobRecord | None:
        """Store the job and return it. Returns None if it needs a new run and `lane` is None."""
        job = unplanned.job
        stored, finished, running = tx.get(
            job.key, records.finished_key(job.run_id), records.run_key(job.run_id)
        )
        if stored:  # This very transaction has already committed.
            return JobRecord.load(stored)
        if job.replay_key and (
            earlier := _find_earlier_job(tx.get, job.replay_key, job.fingerprint)
        ):
            return earlier

        if record := FinishedRecord.load(finished):
            job = job.model_copy(update={"cached": True, "headline": record.headline})
            job.end(tx, "succeeded", 1)
        else:
            self._require_room(job.sponsor)
            run = RunRecord.load(running) or (self._open_run(tx, unplanned, lane) if lane else None)
            if run is None:
                return None
            run.job_ids.append(job.id)
            run.save(tx)
            tx.put(job.key, job.dump())
            tx.add(records.unfinished_index(job.sponsor), job.id)
        if job.sent is None:
            tx.put(records.sent_key(job.id), unplanned.sent)
        tx.add(records.jobs_index(job.sponsor, job.kind), job.id)
        if job.replay_key:
            tx.put(job.replay_key, job.key.encode())
        return job

    def _open_run(self, tx: Transaction, unplanned: UnplannedJob, lane: Lane) -> RunRecord:
        job, _, request, tables, fits, *_ = unplanned
        run = RunRecord(
            id=job.run_id,
            sponsor=job.sponsor,
            kind=job.kind,
            lane=lane,
            tables=tables,
            max_seconds=self._max_seconds,
        )
        text = request.model_dump_json(by_alias=True, exclude_unset=True)
        tx.put(records.request_key(run.id), text.encode())
        if fits:
            tx.put(records.fits_key(run.id), records.FitsRecord.of(fits).dump())
        tx.add(records.lane_index(lane), run.id)
        queue_next_task(tx, run, self._queue)
        return run

    def _require_room(self, sponsor: str) -> None:
        # Counted outside the transaction, or all of a sponsor's submissions would conflict.
        if self._store.count(records.unfinished_index(sponsor)) >= self._max_queued:
            raise QueueFull(
                f"You have {self._max_queued:,} unfinished jobs, which is the limit. Send this "
                "again when some have ended, or cancel some."
            )


def _find_earlier_job(
    get: Callable[[str], list[bytes | None]], replay_key: str, fingerprint: str | None
) -> JobRecord | None:
    """The job that an Idempotency-Key has already made, if any. A different request is refused."""
    (job_key,) = get(replay_key)
    job = JobRecord.load(*get(job_key.decode())) if job_key else None
    if job and job.fingerprint != fingerprint:
        raise InputError(
            "/Idempotency-Key",
            f"This Idempotency-Key was used for a different request, which became job {job.id}. "
            "Give each new request a new key.",
        )
    return job
