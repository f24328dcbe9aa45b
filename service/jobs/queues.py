"""The queue's interface, and the embedded queue."""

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
    ticket: str


class JobQueue(Protocol):
    """Carries messages to workers, first in and first out within each lane.

    Each lane has its own threads, so short runs never wait behind long ones.
    """

    def send(self, message: QueueMessage) -> None:
        """Put a message on its lane. May raise `StoreUnavailable`."""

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

    def send(self, message: QueueMessage) -> None:
        self._lanes[message.lane].put(message)

    def consume(self, handler: Callable[[QueueMessage], None], threads: int) -> None:
        def serve(lane: Lane) -> None:
            while message := self._lanes[lane].get():
                handler(message)

        for lane in LANES * threads:
            thread = threading.Thread(target=serve, args=(lane,), name=lane, daemon=True)
            self._threads.append(thread)
            thread.start()

    def stop(self, seconds: float) -> None:
        for thread in self._threads:  # A thread is named after its lane, and ends at a None.
            self._lanes[thread.name].put(None)
        join_all(self._threads, seconds)
