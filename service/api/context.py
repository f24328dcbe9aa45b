"""What the routes of one server share."""

import asyncio
import threading
from collections.abc import Callable
from typing import TypeVar

from service.api.memory_gate import MemoryGate
from service.api.monitoring import RequestMetrics
from service.api.waiting import Waiters
from service.backend import Backend
from service.machine import available_bytes

T = TypeVar("T")


class ServerContext:
    """The state that the routes of one server share.

    `backend` is set only when the server starts, so the OpenAPI document can be made without one.
    """

    backend: Backend

    def __init__(self) -> None:
        # Half is left for the jobs that are running, and for the tables kept in memory.
        self.memory_gate = MemoryGate(available_bytes() / 2)
        self.metrics = RequestMetrics()
        self.waiters = Waiters()
        self.warm = threading.Event()
        self._slow_slots = asyncio.Semaphore(3)

    async def run_quick(self, work: Callable[[], T]) -> T:
        """Run work that makes only a few calls on the store.

        With SQLite it runs on the event loop, which is quicker than waking another thread.
        """
        return work() if self.backend.embedded else await asyncio.to_thread(work)

    async def run_slow(self, work: Callable[[], T]) -> T:
        """Run long work in a thread, a few at a time, to bound memory and keep threads free."""
        async with self._slow_slots:
            return await asyncio.to_thread(work)
