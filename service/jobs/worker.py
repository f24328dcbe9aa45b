"""The threads that work on runs: inside the server by default, or in `catbond worker`."""

import threading
import time
from dataclasses import dataclass, field

from models.problems import Problem
from pricing_core.common.errors import Cancelled, InputError
from pricing_core.common.plan import Stage
from service.background import logging_failure, repeat, spawn
from service.errors import InvalidRequest, StoreUnavailable, input_problem, problem
from service.jobs import runs
from service.jobs.gate import Gate
from service.jobs.queues import Queue, Turn
from service.jobs.records import LANES
from service.jobs.runs import MustRunAlone, Result, Runs, Task
from service.jobs.tasks import Performer
from service.logs import log
from service.stores.base import Store
from service.stores.tables import Tables

# How long a thread stays with one run before it goes back to the queue.
_TURN_SECONDS = 1.0
_WATCH_SECONDS = 0.1
_PATROL_SECONDS = 2.0
# A message is lost once one that was sent this much later has arrived.
_OVERTAKEN_SECONDS = 3.0
_STOP_SECONDS = 3.0


@dataclass
class _InHand:
    task: Task
    renewed_at: float = field(default_factory=time.monotonic)
    abandoned: bool = False


class Worker:
    """Takes turns from the queue, keeps its leases alive, and looks out for stranded runs."""

    def __init__(self, store: Store, tables: Tables, queue: Queue, threads: int) -> None:
        self._queue = queue
        self._threads = threads
        self.runs = Runs(store, queue)
        self.performer = Performer(store, tables)
        self._tables = tables
        self._gate = Gate()
        self._in_hand: dict[str, _InHand] = {}
        self._latest_sent_at = dict.fromkeys(LANES, 0.0)
        self._stopping = threading.Event()

    def start(self) -> None:
        """Returns once the queue has been reached."""
        logging_failure(self._patrol)
        self._queue.consume(self._take_turn, self._threads)
        repeat(self._watch, _WATCH_SECONDS, self._stopping)
        repeat(self._patrol, _PATROL_SECONDS, self._stopping)

    def stop(self) -> None:
        """Hand back the tasks under way. Returns within seconds, even if the store is down."""

        def hand_back() -> None:
            self._queue.stop(_STOP_SECONDS)
            for held in list(self._in_hand.values()):
                self.runs.release(held.task)

        self._stopping.set()
        spawn(hand_back).join(2 * _STOP_SECONDS)

    def _take_turn(self, turn: Turn) -> None:
        self._latest_sent_at[turn.lane] = max(self._latest_sent_at[turn.lane], turn.sent_at)
        if turn.run_id:
            logging_failure(lambda: self._claim_and_work(turn))

    def _claim_and_work(self, turn: Turn) -> None:
        try:
            with self._gate.shared():
                if self._stopping.is_set():
                    self._queue.send(turn)
                else:
                    self._work(self.runs.claim(turn.run_id, turn.ticket))
        except MustRunAlone:
            with self._gate.alone():
                if not self._stopping.is_set():
                    self._work(self.runs.claim_alone(turn.run_id))

    def _work(self, task: Task | None) -> None:
        until = time.monotonic() + _TURN_SECONDS
        while task:
            held = self._in_hand[task.holder] = _InHand(task)
            try:
                outcome = self._attempt(held, until)
                more = time.monotonic() < until and not self._stopping.is_set()
                task = self.runs.complete(task, outcome, more=more)
            except Cancelled:
                self.runs.release(held.task)
                return
            except StoreUnavailable as error:
                # A full store is not the job's fault: keep the lease until it can be given back.
                log.warning("store unavailable", reason=str(error))
                self._release_patiently(held.task)
                return
            finally:
                del self._in_hand[held.task.holder]

    def _attempt(self, held: _InHand, until: float) -> bytes | Stage | Result | Problem:
        def checkpoint() -> None:
            if held.abandoned or self._stopping.is_set():
                raise Cancelled

        try:
            return self.performer.perform(held.task, checkpoint, until)
        except (InputError, InvalidRequest) as error:
            return input_problem(error)
        except (Cancelled, StoreUnavailable):
            raise
        except MemoryError:
            return problem(500, "The worker ran out of memory. Make the job smaller.")
        except Exception as error:
            log.error("job crashed", job_ids=held.task.run.job_ids, exc_info=error)
            return problem(
                500, "The job met a fault in catbond. The log has details under this job's id."
            )

    def _release_patiently(self, task: Task) -> None:
        while not self._stopping.wait(1):
            try:
                return self.runs.release(task)
            except StoreUnavailable:
                continue
        return None

    def _watch(self) -> None:
        """Stop the tasks that are no longer wanted, and renew the leases on the rest."""
        in_hand = list(self._in_hand.values())
        wanted = self.runs.wanted([held.task for held in in_hand])
        for held, still_wanted in zip(in_hand, wanted, strict=True):
            if not still_wanted:
                held.abandoned = True
            elif time.monotonic() - held.renewed_at > runs.LEASE_SECONDS / 5:
                self.runs.renew(held.task)
                held.renewed_at = time.monotonic()

    def _patrol(self) -> None:
        """Rescue runs whose worker or message was lost, and free what no run needs."""
        unneeded = set(self.performer.plans.held())
        for lane in LANES:
            self._queue.send(Turn(lane, time.time()))
            for run in self.runs.unfinished(lane):
                unneeded.discard(run.id)
                self.runs.rescue(run, self._latest_sent_at[lane] - _OVERTAKEN_SECONDS)
        for run_id in unneeded:
            self.performer.plans.drop(run_id)
        self._tables.forget_deleted()
