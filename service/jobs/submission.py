"""Turning a request into a job: a replay, a cached result, a share in a run, or a new run."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pydantic import BaseModel

from models.problems import json_pointer
from pricing_core.common.errors import InputError
from pricing_core.common.plan import ENGINE_VERSION, Plan
from pricing_core.common.resources import resolve_calibrations
from service.errors import QueueFull
from service.jobs import records
from service.jobs.queues import Queue
from service.jobs.records import JobRecord, Lane, RunRecord
from service.jobs.resources import SponsorResources
from service.jobs.runs import call_for_help
from service.json_input import walk
from service.kinds import Kind
from service.memo import Memo
from service.stores.base import Store, Transaction, transact
from service.stores.records import new_id
from service.stores.tables import Tables

# Estimated work on one core. Longer jobs go in a lane of their own.
_SHORT_SECONDS = 1.0


class Unplanned(NamedTuple):
    """A job that has not been stored, because it needs a new run."""

    job: JobRecord
    kind: Kind
    request: BaseModel
    tables: dict[str, str]


class Submissions:
    """`plans` is the memory of a worker in this process, if there is one."""

    def __init__(
        self,
        store: Store,
        tables: Tables,
        queue: Queue,
        plans: Memo[Plan[BaseModel]] | None,
        max_queued: int,
    ) -> None:
        self._store = store
        self._tables = tables
        self._queue = queue
        self._plans = plans
        self._max_queued = max_queued

    def submit(
        self, sponsor: str, kind: Kind, request: BaseModel, idempotency_key: str | None
    ) -> JobRecord | Unplanned:
        """The quick half. It may raise `InputError` or `QueueFull`, leaving nothing behind."""
        text = request.model_dump_json(by_alias=True)
        replay_key = fingerprint = None
        if idempotency_key is not None:
            replay_key = f"replay/{_digest(sponsor, kind.name, idempotency_key)}"
            fingerprint = _digest(text)
            # Looked up first, since what the request refers to may since have been deleted.
            if earlier := _replay(self._store.get, replay_key, fingerprint):
                return earlier

        # Searching the text is far quicker than walking the request.
        if '"calibrated"' in text:
            request = resolve_calibrations(request, self._resources(sponsor))
            text = request.model_dump_json(by_alias=True)
        tables = _tables_named(request) if 'table_id":"' in text else {}
        self._tables.require(sponsor, tables)
        job = JobRecord(
            id=new_id(),
            sponsor=sponsor,
            kind=kind.name,
            run_id=_digest(ENGINE_VERSION, sponsor, kind.name, text),
            expires=kind.expires,
            replay_key=replay_key,
            fingerprint=fingerprint,
        )
        unplanned = Unplanned(job, kind, request, tables)
        return transact(self._store, lambda tx: self._admit(tx, unplanned, None)) or unplanned

    def start(self, unplanned: Unplanned) -> JobRecord:
        """The slow half: building the plan checks the request in full. It raises the same."""
        job, kind, request, _ = unplanned
        build = partial(kind.plan, request, self._resources(job.sponsor))
        plan = self._plans.get(job.run_id, build) if self._plans else build()
        lane: Lane = "short" if plan.seconds <= _SHORT_SECONDS else "long"
        admitted = transact(self._store, lambda tx: self._admit(tx, unplanned, lane))
        assert admitted
        return admitted

    def _resources(self, sponsor: str) -> SponsorResources:
        return SponsorResources(self._store, self._tables, sponsor)

    def _admit(self, tx: Transaction, unplanned: Unplanned, lane: Lane | None) -> JobRecord | None:
        """Store the job. None if it needs a run of its own, and has no lane for that yet."""
        job = unplanned.job.model_copy()
        stored, finished, running = tx.get(
            job.key, records.finished_key(job.run_id), records.run_key(job.run_id)
        )
        if stored:  # This very transaction has already committed.
            return JobRecord.load(stored)
        if job.replay_key and (earlier := _replay(tx.get, job.replay_key, job.fingerprint)):
            return earlier

        if finished:
            job.cached = True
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
        tx.add(records.jobs_index(job.sponsor, job.kind), job.id)
        if job.replay_key:
            tx.put(job.replay_key, job.key.encode())
        return job

    def _open_run(self, tx: Transaction, unplanned: Unplanned, lane: Lane) -> RunRecord:
        job, _, request, tables = unplanned
        run = RunRecord(id=job.run_id, sponsor=job.sponsor, kind=job.kind, lane=lane, tables=tables)
        text = request.model_dump_json(by_alias=True, exclude_unset=True)
        tx.put(records.request_key(run.id), text.encode())
        tx.add(records.lane_index(lane), run.id)
        call_for_help(tx, run, self._queue)
        return run

    def _require_room(self, sponsor: str) -> None:
        # Counted outside the transaction, or all of a sponsor's submissions would conflict.
        if self._store.count(records.unfinished_index(sponsor)) >= self._max_queued:
            raise QueueFull(
                f"You have {self._max_queued:,} unfinished jobs, which is the limit. Send this "
                "again when some have ended, or cancel some."
            )


def _replay(
    get: Callable[[str], list[bytes | None]], replay_key: str, fingerprint: str | None
) -> JobRecord | None:
    """The job that an Idempotency-Key has already made."""
    (job_key,) = get(replay_key)
    job = JobRecord.load(*get(job_key.decode())) if job_key else None
    if job and job.fingerprint != fingerprint:
        raise InputError(
            "/Idempotency-Key",
            f"This Idempotency-Key was used for a different request, which became job {job.id}. "
            "Give each new request a new key.",
        )
    return job


def _tables_named(request: BaseModel) -> dict[str, str]:
    """Every field whose name ends in `table_id`, by its JSON pointer."""
    return {
        json_pointer(path): value
        for path, value in walk(request.model_dump(by_alias=True))
        if isinstance(value, str) and str(path[-1]).endswith("table_id")
    }


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()
