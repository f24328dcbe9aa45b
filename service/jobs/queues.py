"""The queue's interface, and the embedded queue.

Runs with a task to give wait in the store, in order, by sponsor and lane. A sponsor has at most one
message in a lane. Whoever takes it claims the sponsor's first run, and sends another message if any
still wait. So one sponsor's work spreads to every idle thread, yet however much of it there is,
another sponsor is next.
"""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple, Protocol

from service.background import join_all
from service.jobs.records import LANES, Lane


class QueueMessage(NamedTuple):
    """Asks a worker to spend some time on whichever of a sponsor's runs has waited longest."""

    lane: Lane
    sponsor: str


class JobQueue(Protocol):
    """Carries messages to workers, first in and first out within each lane.

    Each lane has its own threads, so short runs never wait behind long ones.
    """

    def send(self, message: QueueMessage) -> None:
        """Put a message on its lane, unless it is there already. May raise `StoreUnavailable`."""

    def resend_lost(self, awaited: set[QueueMessage], idle: set[Lane]) -> None:
        """See that these messages are on their way. In the `idle` lanes, a thread is free."""

    def consume(self, handler: Callable[[QueueMessage], None], threads: int) -> None:
        """Pass messages to `handler`, which must not raise, on this many threads in each lane."""

    def stop(self, seconds: float) -> None:
        """Take no more messages, and wait about this long for those that are being handled."""


class ThreadQueue:
    """A `JobQueue` within one process."""

    def __init__(self) -> None:
        self._lanes: dict[str, SimpleQueue[QueueMessage | None]] = {
            lane: SimpleQueue() for lane in LANES
        }
        self._threads: list[threading.Thread] = []
        self._queued: set[QueueMessage] = set()
        self._lock = threading.Lock()

    def send(self, message: QueueMessage) -> None:
        with self._lock:
            if message not in self._queued:
                self._queued.add(message)
                self._lanes[message.lane].put(message)

    def resend_lost(self, awaited: set[QueueMessage], idle: set[Lane]) -> None:
        for message in awaited:
            self.send(message)

    def consume(self, handler: Callable[[QueueMessage], None], threads: int) -> None:
        def serve(lane: Lane) -> None:
            while message := self._lanes[lane].get():
                with self._lock:
                    self._queued.remove(message)
                handler(message)

        for lane in LANES * threads:
            thread = threading.Thread(target=serve, args=(lane,), name=lane, daemon=True)
            self._threads.append(thread)
            thread.start()

    def stop(self, seconds: float) -> None:
        for thread in self._threads:  # A thread is named after its lane, and ends at a None.
            self._lanes[thread.name].put(None)
        join_all(self._threads, seconds)
