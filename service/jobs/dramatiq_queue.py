"""The shared queue: Dramatiq on Redis.

Dramatiq carries the messages, runs them on its threads, and takes back those of a dead worker. Its
Redis broker can only poll, so each message is also announced, and an idle worker waits for that.
"""

import threading
import time
from collections.abc import Callable, Iterable

import dramatiq
from dramatiq.brokers.redis import RedisBroker

from service.background import join_all, run_and_log_failure, spawn
from service.jobs.queues import QueueMessage
from service.jobs.records import LANES, Lane, random_token
from service.stores.base import Changes, Store
from service.stores.redis_client import PREFIX, RedisClient, translate_redis_errors

_ACTOR = "take_turn"
_CHANNEL = "wake"
# An idle worker still looks this often, in case an announcement was lost.
_POLL_SECONDS = 2.0
# Out of a million calls, so many also clear up after dead workers. Calls are few, so this is high.
MAINTENANCE_CHANCE = 10_000
# A message that has not come is sent again: soon if a thread is idle, or else after this long.
_RESEND_SECONDS = 60.0
# How soon an idle thread notices that it is to stop.
_THREAD_MILLISECONDS = 200


class _WaitingConsumer(dramatiq.Consumer):
    """Wraps one of Dramatiq's consumers, and asks it for a message only when there may be one."""

    def __init__(self, inner: dramatiq.Consumer, woken: threading.Event) -> None:
        self._inner = inner
        self._woken = woken

    def __next__(self) -> dramatiq.MessageProxy | None:
        self._woken.clear()
        message = next(self._inner)
        if message is None:
            self._woken.wait(_POLL_SECONDS)
        return message

    def ack(self, message: dramatiq.MessageProxy) -> None:
        try:
            self._inner.ack(message)
        finally:
            self._woken.set()  # A thread is free again.

    def nack(self, message: dramatiq.MessageProxy) -> None:
        self._inner.nack(message)

    def requeue(self, messages: Iterable[dramatiq.MessageProxy]) -> None:
        self._inner.requeue(messages)

    def close(self) -> None:
        self._inner.close()


class _LaneBroker(RedisBroker):
    """The broker of one lane. It fetches a message only for a thread that is free."""

    def __init__(self, client: RedisClient) -> None:
        # Dramatiq's own retries and time limits apply to a message, and ours must to a task or job.
        super().__init__(
            client=client,
            middleware=[],
            namespace=PREFIX + "queue",
            maintenance_chance=MAINTENANCE_CHANCE,
        )
        self.threads = 1
        self.woken = threading.Event()

    def get_declared_delay_queues(self) -> set[str]:
        return set()  # Nothing is ever delayed, so no thread need watch for that.

    def consume(self, queue_name: str, prefetch: int = 1, timeout: int = 0) -> dramatiq.Consumer:
        return _WaitingConsumer(super().consume(queue_name, self.threads, timeout=1), self.woken)


class DramatiqQueue:
    """A `JobQueue` that processes share through Redis.

    Each lane has its own Dramatiq broker and worker, and so its own threads. Each message
    carries a random ticket, which is also kept in the store until the message is taken. While it is
    there no other is sent, and a copy that comes afterwards is ignored.
    """

    def __init__(self, client: RedisClient, store: Store) -> None:
        self._client = client
        self._store = store
        # By ticket, when this process first noticed a message, or last sent it again.
        self._noticed_at: dict[bytes, float] = {}
        self._brokers: dict[str, _LaneBroker] = {lane: _LaneBroker(client) for lane in LANES}
        self._workers: list[dramatiq.Worker] = []
        self._stopped = threading.Event()

    def send(self, message: QueueMessage) -> None:
        key = _ticket_key(message)
        ticket = random_token()
        if self._store.commit(Changes(seen={key: None}, values={key: ticket.encode()})):
            self._enqueue(message, ticket)

    def resend_lost(self, awaited: set[QueueMessage], idle: set[Lane]) -> None:
        now = time.monotonic()
        noticed_at = {}
        for message in awaited:
            (ticket,) = self._store.get(_ticket_key(message))
            if ticket is None:
                self.send(message)
                continue
            noticed_at[ticket] = self._noticed_at.get(ticket, now)
            # Its sender may have died just after storing the ticket.
            if now - noticed_at[ticket] > (0 if message.lane in idle else _RESEND_SECONDS):
                self._enqueue(message, ticket.decode())
                noticed_at[ticket] = now
        self._noticed_at = noticed_at

    def consume(self, handler: Callable[[QueueMessage], None], threads: int) -> None:
        def take(message: QueueMessage, ticket: str) -> None:
            key = _ticket_key(message)
            if self._store.commit(Changes(seen={key: ticket.encode()}, values={key: None})):
                handler(message)

        def receive(lane: Lane, *fields: str) -> None:
            # The first release's messages have another form. Their runs are found in the store.
            if len(fields) == 2:
                run_and_log_failure(lambda: take(QueueMessage(lane, fields[0]), fields[1]))

        self._client.listen(_CHANNEL, lambda lane: self._brokers[lane].woken.set(), self._stopped)
        for lane, broker in self._brokers.items():
            broker.threads = threads
            dramatiq.actor(actor_name=_ACTOR, queue_name=lane, broker=broker)(receive)
            worker = dramatiq.Worker(
                broker, worker_timeout=_THREAD_MILLISECONDS, worker_threads=threads
            )
            worker.start()
            self._workers.append(worker)

    def stop(self, seconds: float) -> None:
        self._stopped.set()
        join_all([spawn(worker.stop) for worker in self._workers], seconds)

    def _enqueue(self, message: QueueMessage, ticket: str) -> None:
        envelope: dramatiq.Message[None] = dramatiq.Message(
            queue_name=message.lane,
            actor_name=_ACTOR,
            args=(*message, ticket),
            kwargs={},
            options={},
        )
        with translate_redis_errors():
            self._brokers[message.lane].enqueue(envelope)
            self._client.publish(PREFIX + _CHANNEL, message.lane)


def _ticket_key(message: QueueMessage) -> str:
    return f"queue:ticket/{message.lane}/{message.sponsor}"
