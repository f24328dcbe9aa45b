"""The queue's interface, and the embedded queue."""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple, Protocol

from service.jobs.records import LANES, Lane


class Turn(NamedTuple):
    """Asks for a turn at a run. With no run, it only shows how far the queue has advanced."""

    lane: Lane
    sent_at: float
    run_id: str = ""
    ticket: str = ""


class Queue(Protocol):
    """First in, first out within a lane. Lanes have their own threads, so none blocks another."""

    def send(self, turn: Turn) -> None:
        """May raise `StoreUnavailable`."""

    def consume(self, handler: Callable[[Turn], None], threads: int) -> None:
        """Start this many threads in each lane. `handler` does not raise."""

    def stop(self, seconds: float) -> None:
        """Take no more turns, and wait about this long for those under way."""


class ThreadQueue:
    """Implements `Queue` within one process."""

    def __init__(self) -> None:
        self._lanes: dict[Lane, SimpleQueue[Turn | None]] = {lane: SimpleQueue() for lane in LANES}
        self._threads: list[tuple[Lane, threading.Thread]] = []

    def send(self, turn: Turn) -> None:
        self._lanes[turn.lane].put(turn)

    def consume(self, handler: Callable[[Turn], None], threads: int) -> None:
        def serve(lane: Lane) -> None:
            while turn := self._lanes[lane].get():
                handler(turn)

        for lane in LANES * threads:
            thread = threading.Thread(target=serve, args=(lane,), name=lane, daemon=True)
            self._threads.append((lane, thread))
            thread.start()

    def stop(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for lane, _ in self._threads:
            self._lanes[lane].put(None)
        for _, thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
