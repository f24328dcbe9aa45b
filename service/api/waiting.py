"""Holding a reply until its job ends."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress

from service.jobs.repository import JobView

# The store normally announces a job's end at once. Reading the job again at this interval covers an
# announcement that was lost, and a store that has gone down.
_RECHECK_SECONDS = 1.0


class Waiters:
    """The requests that are waiting for jobs to end. Use it from the event loop only."""

    def __init__(self) -> None:
        self._events: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._closing = False

    def wake(self, job_id: str) -> None:
        for event in self._events.get(job_id, ()):
            event.set()

    def close(self) -> None:
        """Answer everyone now with the job as it stands, so that the server can stop."""
        self._closing = True
        for job_id in self._events:
            self.wake(job_id)

    async def wait_for_job(
        self, job_id: str, read: Callable[[], Awaitable[JobView]], seconds: float
    ) -> JobView:
        """Call `read` whenever the job may have ended, until it has or the time is up."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        ended = asyncio.Event()
        self._events[job_id].add(ended)
        try:
            while True:
                ended.clear()
                job = await read()
                if job.ended or self._closing or clock() >= deadline:
                    return job
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(deadline, clock() + _RECHECK_SECONDS)):
                        await ended.wait()
        finally:
            self._events[job_id].discard(ended)
            if not self._events[job_id]:
                del self._events[job_id]
