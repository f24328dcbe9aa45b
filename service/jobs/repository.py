"""Reading, listing, cancelling, deleting and expiring the jobs that have been submitted."""

import json
import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

from pydantic import BaseModel

from models.jobs import JobListOptions, JobPage, JobStatus, JobSummary
from models.labels import labels_of
from service.errors import NoResult, NotFound
from service.jobs import records
from service.jobs.records import JobRecord, RunRecord
from service.kinds import KINDS, Kind
from service.stores.base import Store, Transaction, batches, transact
from service.stores.records import created_at

T = TypeVar("T")


class JobView(NamedTuple):
    """A job as callers see it. The result stays as stored, so that replying never parses it."""

    summary: JobSummary
    result: bytes | None

    @property
    def ended(self) -> bool:
        return self.summary.status in records.OUTCOMES

    def json(self) -> bytes:
        text = self.summary.model_dump_json(exclude_none=True).encode()
        return b'%b,"result":%b}' % (text[:-1], self.result) if self.result else text


class JobRepository:
    """Access to stored jobs. Each key holds a sponsor's name, so none can reach another's job."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def get(self, sponsor: str, kind: Kind, job_id: str) -> JobView:
        return self.view(self._record(sponsor, kind, job_id))

    def view(self, job: JobRecord) -> JobView:
        """A job's summary, with its stored result if it has succeeded."""
        result = None
        if job.outcome == "succeeded":
            result = _found(*self._store.get(records.result_key(job.run_id)))
        return JobView(self._with_headline(job, self._summary(job)), result)

    def page(self, sponsor: str, kind: Kind, options: JobListOptions) -> JobPage:
        found = list(islice(self._matching(sponsor, kind, options), options.limit + 1))
        items = [self._with_headline(*pair) for pair in found[: options.limit]]
        return JobPage(items=items, next_cursor=items[-1].id if found[len(items) :] else None)

    def request_and_result(
        self, sponsor: str, kind: Kind, job_id: str
    ) -> tuple[BaseModel, BaseModel]:
        """A job's request, with its calibrations filled in, and its result, or else `NoResult`."""
        job = self._record(sponsor, kind, job_id)
        if job.outcome != "succeeded":
            cure = "Submit it again." if job.outcome else "Ask again when it has succeeded."
            raise NoResult(f"This job has no result: it is {self._summary(job).status}. {cure}")
        stored = self._store.get(records.request_key(job.run_id), records.result_key(job.run_id))
        request, result = (json.loads(_found(data)) for data in stored)
        labelled = kind.request.model_validate(request | labels_of(job))
        return labelled, kind.result.model_validate(result)

    def sent_request(self, sponsor: str, kind: Kind, job_id: str) -> bytes:
        """A job's request as it was sent or, for a job of format 1, as its run stored it."""
        job = self._record(sponsor, kind, job_id)
        if job.sent is not None:
            return job.sent.encode()
        if job.format > 1:
            return _found(*self._store.get(records.sent_key(job.id)))
        (stored,) = self._store.get(records.request_key(job.run_id))
        if stored is None:
            raise NoResult(
                "This job's request is gone: the release that took it kept none for a job that "
                "failed or was cancelled."
            )
        return stored

    def cancel(self, sponsor: str, kind: Kind, job_id: str) -> JobView:
        """Cancel a job and return it. One that has already ended is left as it is."""
        key = self._record(sponsor, kind, job_id).key
        transact(self._store, partial(_cancel, key=key))
        return self.get(sponsor, kind, job_id)

    def delete(self, sponsor: str, kind: Kind, job_id: str) -> None:
        transact(self._store, partial(_delete, key=self._record(sponsor, kind, job_id).key))

    def expire(self, seconds: float) -> None:
        """Delete the jobs that ended longer ago than this."""
        cutoff = f"{time.time() - seconds:017.6f}"
        for members in batches(self._store, records.ENDED_INDEX, cutoff):
            for member in members:
                transact(self._store, partial(_delete, key=member.partition(" ")[2]))

    def _record(self, sponsor: str, kind: Kind, job_id: str) -> JobRecord:
        return _found(JobRecord.load(*self._store.get(records.job_key(sponsor, kind.name, job_id))))

    def _matching(
        self, sponsor: str, kind: Kind, options: JobListOptions
    ) -> Iterator[tuple[JobRecord, JobSummary]]:
        """The jobs after the cursor that pass the filters, newest first."""
        index = records.jobs_index(sponsor, kind.name)
        part = (options.name_contains or "").casefold()
        for ids in batches(self._store, index, options.cursor, max(options.limit + 1, 50)):
            stored = self._store.get(*(records.job_key(sponsor, kind.name, each) for each in ids))
            for job in filter(None, map(JobRecord.load, stored)):
                if options.name in (None, job.name) and part in (job.name or "").casefold():
                    summary = self._summary(job)
                    if options.status in (None, summary.status):
                        yield job, summary

    def _with_headline(self, job: JobRecord, summary: JobSummary) -> JobSummary:
        """The summary, with the headline that a job of format 1 has only in its result."""
        if job.format > 1 or job.outcome != "succeeded":
            return summary
        (stored,) = self._store.get(records.result_key(job.run_id))
        if stored is None:  # It has just been deleted.
            return summary
        result = KINDS[job.kind].result.model_validate(json.loads(stored))
        return summary.model_copy(update={"headline": records.headline_of(result)})

    def _summary(self, job: JobRecord) -> JobSummary:
        """A job's status and progress, which come from its run until the job has ended."""
        status: JobStatus | None = job.outcome
        progress = job.progress
        if status is None:
            stored, running = self._store.get(job.key, records.run_key(job.run_id))
            current = JobRecord.load(stored)
            run = RunRecord.load(running)
            # The run may have ended since the job was read; the status must not fall back.
            status = "queued" if run and not run.started else "running"
            progress = run.progress if run else current.progress if current else 0
        return JobSummary(
            id=job.id,
            status=status,
            progress=progress,
            cached=job.cached,
            created_at=created_at(job.id),
            error=job.error,
            name=job.name,
            metadata=job.metadata,
            headline=job.headline,
        )


def _found(data: T | None) -> T:
    if data is None:
        raise NotFound(
            "You have no job of this kind with this id. It may have expired or been deleted."
        )
    return data


def _cancel(tx: Transaction, key: str) -> JobRecord | None:
    """End a job as cancelled. Its run goes on for as long as an identical job needs it."""
    job = JobRecord.load(*tx.get(key))
    if job is None or job.outcome:
        return job
    run = RunRecord.load(*tx.get(records.run_key(job.run_id)))
    job.end(tx, "cancelled", run.progress if run else 0)
    if run:
        run.job_ids = [job_id for job_id in run.job_ids if job_id != job.id]
        if run.job_ids:
            run.save(tx)
        else:
            run.close(tx)
    return job


def _delete(tx: Transaction, key: str) -> None:
    """Remove the job, and the request and result too unless another job shows them."""
    job = _cancel(tx, key)
    if job is None:
        return
    tx.delete(key, records.sent_key(job.id), *filter(None, [job.replay_key]))
    tx.remove(records.jobs_index(job.sponsor, job.kind), job.id)
    tx.remove(records.ENDED_INDEX, job.ended_member)
    if job.outcome == "succeeded":
        holders = records.holders_index(job.run_id)
        tx.remove(holders, job.id)
        if tx.count(holders) == 1:  # The count is from before this transaction.
            run_id = job.run_id
            tx.delete(
                records.request_key(run_id),
                records.result_key(run_id),
                records.finished_key(run_id),
            )
