"""The shared queue: Dramatiq on Redis."""

import time
from collections.abc import Callable

import dramatiq
import redis
from dramatiq.brokers.redis import RedisBroker

from service.background import spawn
from service.jobs.queues import Turn
from service.jobs.records import LANES, Lane
from service.stores.redis import PREFIX, reaching_redis

_ACTOR = "take_turn"
# Dramatiq polls. This is the longest that an idle worker takes to notice a message.
_POLL_MILLISECONDS = 25


class DramatiqQueue:
    """Implements `Queue`. Each lane has its own broker and worker, and so its own threads."""

    def __init__(self, client: redis.Redis) -> None:
        # No middleware: leases in the store do the retrying, and a healthy job has no time limit.
        self._brokers = {
            lane: RedisBroker(client=client, middleware=[], namespace=PREFIX + "queue")
            for lane in LANES
        }
        self._workers: list[dramatiq.Worker] = []

    def send(self, turn: Turn) -> None:
        message: dramatiq.Message[None] = dramatiq.Message(
            queue_name=turn.lane, actor_name=_ACTOR, args=tuple(turn), kwargs={}, options={}
        )
        with reaching_redis():
            self._brokers[turn.lane].enqueue(message)

    def consume(self, handler: Callable[[Turn], None], threads: int) -> None:
        def take_turn(lane: Lane, sent_at: float, run_id: str, ticket: str) -> None:
            handler(Turn(lane, sent_at, run_id, ticket))

        for lane, broker in self._brokers.items():
            dramatiq.actor(actor_name=_ACTOR, queue_name=lane, broker=broker)(take_turn)
            broker.delay_queues.clear()  # Nothing is ever delayed, so spare the polling.
            worker = dramatiq.Worker(
                broker, worker_timeout=_POLL_MILLISECONDS, worker_threads=threads
            )
            # A long turn must not wait in a busy worker while another is idle. Short ones are
            # fetched ahead, since they often take less time than a poll.
            worker.queue_prefetch = threads if lane == "long" else 4 * threads
            worker.start()
            self._workers.append(worker)

    def stop(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for thread in [spawn(worker.stop) for worker in self._workers]:
            thread.join(max(0, deadline - time.monotonic()))
