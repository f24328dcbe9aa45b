"""The stored form of jobs and runs, and the keys that they are kept under."""

import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, Field

from models.jobs import HeadlineFigure
from models.presentation.overview import overview
from models.problems import Problem
from pricing_core.common.fits import Fits, Path
from pricing_core.common.plan import ENGINE_VERSION
from service.logs import log
from service.stores.base import Transaction
from service.stores.records import StoredRecord

Lane = Literal["short", "long"]
Outcome = Literal["succeeded", "failed", "cancelled"]
LANES: tuple[Lane, ...] = get_args(Lane)
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)

# Jobs that will expire, in the order that they ended.
ENDED_INDEX = "ended"
RETRIES_COUNTER = "count/retries"
_LAST_MICROSECOND = 10**17 - 1


def job_key(sponsor: str, kind: str, job_id: str) -> str:
    return f"job/{sponsor}/{kind}/{job_id}"


def sent_key(job_id: str) -> str:
    """The key of a long request as it was sent. A short one is in its job's record."""
    return f"sent/{job_id}"


def jobs_index(sponsor: str, kind: str) -> str:
    return f"jobs/{sponsor}/{kind}"


def unfinished_index(sponsor: str) -> str:
    return f"unfinished/{sponsor}"


def lane_index(lane: Lane) -> str:
    return f"lane/{lane}"


def waiting_index(lane: Lane, sponsor: str) -> str:
    """The index of a sponsor's runs that have a task to give. The longest waiting sorts highest."""
    return f"waiting/{lane}/{sponsor}"


def ended_counter(kind: str, outcome: Outcome) -> str:
    return f"count/{kind}/{outcome}"


def run_key(run_id: str) -> str:
    return f"run/{run_id}"


def request_key(run_id: str) -> str:
    return f"request/{run_id}"


def fits_key(run_id: str) -> str:
    return f"fits/{run_id}"


def result_key(run_id: str) -> str:
    return f"result/{run_id}"


def finished_key(run_id: str) -> str:
    """The key of a stored result's `FinishedRecord`."""
    return f"finished/{run_id}"


def holders_index(run_id: str) -> str:
    """The index of the jobs that share a run's result, which is removed with the last of them."""
    return f"holders/{run_id}"


def state_key(stage_id: str) -> str:
    return f"state/{stage_id}"


def part_keys(stage_id: str, chunks: int) -> list[str]:
    return [part_key(stage_id, index) for index in range(chunks)]


def part_key(stage_id: str, index: int) -> str:
    return f"part/{stage_id}/{index}"


def random_token() -> str:
    return secrets.token_hex(12)


def headline_of(result: BaseModel) -> HeadlineFigure | None:
    """The figure that stands for a result in a list of jobs."""
    for label, value, std_error, _ in overview(result).figures[:1]:
        return HeadlineFigure(label=label, value=value, std_error=std_error)
    return None


@dataclass(frozen=True)
class FinalResult:
    """The JSON of a run's final result, and its headline."""

    data: bytes
    headline: HeadlineFigure | None


class FinishedRecord(StoredRecord):
    """Marks a result as stored, and is far quicker to read."""

    headline: HeadlineFigure | None = None


class JobRecord(StoredRecord):
    """One submission, as it is stored.

    Format 2 added the labels, the headline and the request as it was sent. A record of format 1
    stays so when it is written again.
    """

    format: Literal[1, 2] = 2  # type: ignore[assignment]
    id: str
    sponsor: str
    kind: str
    run_id: str
    expires: bool
    # The key of the entry that an Idempotency-Key made, and the hash of the request sent with it.
    replay_key: str | None
    fingerprint: str | None
    cached: bool = False
    sent: str | None = None
    name: str | None = None
    metadata: dict[str, str] | None = None
    # These are set when the job ends. Until then, its run has the status and the progress.
    outcome: Outcome | None = None
    ended_at: float = 0
    progress: float = 0
    error: Problem | None = None
    headline: HeadlineFigure | None = None

    @property
    def key(self) -> str:
        return job_key(self.sponsor, self.kind, self.id)

    @property
    def ended_member(self) -> str:
        """The job's entry in `ENDED_INDEX`, which sorts by the time that it ended."""
        return f"{self.ended_at:017.6f} {self.key}"

    def end(self, tx: Transaction, outcome: Outcome, progress: float) -> None:
        """Store the job's outcome, update the indexes and counters, and wake its waiters."""
        self.outcome = outcome
        self.progress = progress
        self.ended_at = time.time()
        tx.put(self.key, self.dump())
        if outcome == "succeeded":
            tx.add(holders_index(self.run_id), self.id)
        if self.expires or outcome != "succeeded":
            tx.add(ENDED_INDEX, self.ended_member)
        tx.increment(ended_counter(self.kind, outcome))
        if not self.cached:
            tx.remove(unfinished_index(self.sponsor), self.id)
            tx.notify(self.id)
            tx.afterwards(lambda: log.info("job ended", job_id=self.id, status=outcome))


class FitsRecord(StoredRecord):
    """The calibrations that an unfinished run rests on, which their owner may delete meanwhile."""

    ids: list[tuple[Path, str]]
    data: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, fits: Fits) -> Self:
        return cls(ids=list(fits.ids.items()), data=fits.data)

    def fits(self) -> Fits:
        return Fits(dict(self.ids), self.data)


class Lease(BaseModel):
    """A worker's claim on a task. The worker renews it, so one that lapses shows that it died."""

    holder: str
    until: float
    tries: int


class StageRecord(BaseModel):
    """The progress of a run through one stage of its plan.

    Tasks 0 to `chunks` − 1 run the chunks, and task `chunks` then merges their parts. A run begins
    with an `opening` stage that has no chunks, whose only task starts the plan. `issued` counts the
    tasks handed out, `done` counts the parts stored, and `leases` is keyed by task.
    """

    id: str = Field(default_factory=random_token)
    engine: str = Field(default_factory=lambda: ENGINE_VERSION)
    opening: bool = True
    chunks: int = 0
    progress_from: float = 0
    progress_to: float = 0
    issued: int = 0
    done: int = 0
    leases: dict[int, Lease] = Field(default_factory=dict)

    def next_task(self, now: float) -> int | None:
        """The index of the task that a free worker should take, or None if there is none now."""
        leases = self.leases
        # While a task that may have killed a worker is being retried, no other is handed out.
        if any(lease.tries > 1 and lease.until > now for lease in leases.values()):
            return None
        lapsed = [index for index, lease in leases.items() if lease.until <= now]
        if lapsed:
            return max(lapsed, key=lambda index: leases[index].tries)
        if self.issued < self.chunks or self.issued == self.done == self.chunks:
            return self.issued
        return None

    def tries(self, index: int | None) -> int:
        """How many times a task has been leased, not counting leases that were given back."""
        return self.leases[index].tries if index in self.leases else 0

    def discard(self, tx: Transaction) -> None:
        """Delete the stage's stored state and parts."""
        if not self.opening:
            tx.delete(state_key(self.id), *part_keys(self.id, self.chunks))


class RunRecord(StoredRecord):
    """One computation, which identical jobs share. It is stored only while it is unfinished."""

    id: str
    sponsor: str
    kind: str
    lane: Lane
    # JSON pointers into the request, and the tables that they name.
    tables: dict[str, str]
    job_ids: list[str] = Field(default_factory=list)
    started: bool = False
    progress: float = 0
    stage: StageRecord = Field(default_factory=StageRecord)
    # Its member of its `waiting_index`, if it is there.
    waiting: str | None = None
    # For how long some worker had been running it, as of the time `timed_at`.
    seconds_run: float = 0
    timed_at: float = 0
    max_seconds: float | None = None

    def running_time(self, now: float) -> float:
        """The seconds in which any of its tasks has been leased. Time in the queue is left out."""
        until = max((lease.until for lease in self.stage.leases.values()), default=0)
        return self.seconds_run + (max(min(now, until) - self.timed_at, 0) if self.timed_at else 0)

    def start_waiting(self, tx: Transaction) -> None:
        self.waiting = f"{_LAST_MICROSECOND - round(time.time() * 1e6):017} {self.id}"
        tx.add(waiting_index(self.lane, self.sponsor), self.waiting)

    def stop_waiting(self, tx: Transaction) -> None:
        if self.waiting:
            tx.remove(waiting_index(self.lane, self.sponsor), self.waiting)
        self.waiting = None

    def save(self, tx: Transaction) -> None:
        tx.put(run_key(self.id), self.dump())

    def close(self, tx: Transaction, result: FinalResult | None = None) -> None:
        """Remove the run, and keep its result if it has one."""
        tx.delete(run_key(self.id), fits_key(self.id))
        tx.remove(lane_index(self.lane), self.id)
        self.stop_waiting(tx)
        self.stage.discard(tx)
        if result is None:
            tx.delete(request_key(self.id))
        else:
            tx.put(result_key(self.id), result.data)
            tx.put(finished_key(self.id), FinishedRecord(headline=result.headline).dump())
