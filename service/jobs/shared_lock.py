"""A lock that many threads may share, or one may hold alone."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class SharedLock:
    """A readers-writer lock. A thread that waits to be alone keeps newcomers out meanwhile."""

    def __init__(self) -> None:
        self._entry_lock = threading.Lock()
        self._changed = threading.Condition()
        self._sharers = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._entry_lock, self._changed:
            self._sharers += 1
        try:
            yield
        finally:
            with self._changed:
                self._sharers -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._entry_lock:
            with self._changed:
                self._changed.wait_for(lambda: self._sharers == 0)
            yield
