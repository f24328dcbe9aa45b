"""Makes requests wait their turn for memory."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext

# Work that needs less than this never waits, and is not counted.
_SMALL_BYTES = 32 * 2**20


class MemoryGate:
    """Admits work in the order that it came, while its estimates add up to at most `capacity`.

    Work that needs more than that runs alone. Use it from the event loop only.
    """

    def __init__(self, capacity: float) -> None:
        self._capacity = capacity
        self._reserved = 0
        self._first_in_line = asyncio.Lock()
        self._released = asyncio.Event()

    def reserve(self, size: int) -> AbstractAsyncContextManager[None]:
        return self._reserve(size) if size >= _SMALL_BYTES else nullcontext()

    @asynccontextmanager
    async def _reserve(self, size: int) -> AsyncIterator[None]:
        async with self._first_in_line:
            while self._reserved and self._reserved + size > self._capacity:
                self._released.clear()
                await self._released.wait()
        self._reserved += size
        try:
            yield
        finally:
            self._reserved -= size
            self._released.set()
