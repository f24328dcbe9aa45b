"""The shared queue: Dramatiq on Redis."""

from collections.abc import Callable

import dramatiq
import redis
from dramatiq.brokers.redis import RedisBroker

from service.background import join_all, spawn
from service.jobs.queues import QueueMessage
from service.jobs.records import LANES, Lane
from service.stores.redis import PREFIX, translate_redis_errors

_ACTOR = "take_turn"
# Dramatiq polls. This is the longest that an idle worker takes to notice a message.
_POLL_MILLISECONDS = 25


class DramatiqQueue:
    """A `JobQueue` that processes share through Redis.

    Each lane has its own Dramatiq broker and worker, and so its own threads.
    """

    def __init__(self, client: redis.Redis) -> None:
        # No middleware: leases in the store do the retrying, and a healthy job has no time limit.
        self._brokers = {
            lane: RedisBroker(client=client, middleware=[], namespace=PREFIX + "queue")
            for lane in LANES
        }
        self._workers: list[dramatiq.Worker] = []

    def send(self, message: QueueMessage) -> None:
        envelope: dramatiq.Message[None] = dramatiq.Message(
            queue_name=message.lane, actor_name=_ACTOR, args=tuple(message), kwargs={}, options={}
        )
        with translate_redis_errors():
            self._brokers[message.lane].enqueue(envelope)

    def consume(self, handler: Callable[[QueueMessage], None], threads: int) -> None:
        def receive(lane: Lane, sent_at: float, run_id: str, ticket: str) -> None:
            handler(QueueMessage(lane, sent_at, run_id, ticket))

        for lane, broker in self._brokers.items():
            dramatiq.actor(actor_name=_ACTOR, queue_name=lane, broker=broker)(receive)
            broker.delay_queues.clear()  # Nothing is ever delayed, so spare the polling.
            worker = dramatiq.Worker(
                broker, worker_timeout=_POLL_MILLISECONDS, worker_threads=threads
            )
            # A long run's message must not wait in a busy worker while another is idle. Those of
            # short runs are fetched ahead, since the work often takes less time than a poll.
            worker.queue_prefetch = threads if lane == "long" else 4 * threads
            worker.start()
            self._workers.append(worker)

    def stop(self, seconds: float) -> None:
        join_all([spawn(worker.stop) for worker in self._workers], seconds)
