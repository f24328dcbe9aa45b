"""What the routes of one server share."""

import asyncio
import threading
from collections.abc import Callable
from typing import TypeVar

from service.api.observing import Metrics
from service.api.waiting import Waiters
from service.backend import Backend

T = TypeVar("T")


class Context:
    """`backend` is set when the server starts; describing the routes needs none."""

    backend: Backend

    def __init__(self) -> None:
        self.metrics = Metrics()
        self.waiters = Waiters()
        self.warm = threading.Event()
        self._slow_slots = asyncio.Semaphore(3)

    async def briefly(self, work: Callable[[], T]) -> T:
        """Run a few calls on the store. SQLite answers sooner than another thread could wake."""
        return work() if self.backend.embedded else await asyncio.to_thread(work)

    async def slowly(self, work: Callable[[], T]) -> T:
        """Run long work a few at a time, to bound memory and keep threads for quick requests."""
        async with self._slow_slots:
            return await asyncio.to_thread(work)
