"""A lock that many may share, or one may hold alone."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Gate:
    """One who waits to be alone keeps newcomers out, and so is never starved."""

    def __init__(self) -> None:
        self._door = threading.Lock()
        self._changed = threading.Condition()
        self._inside = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._door, self._changed:
            self._inside += 1
        try:
            yield
        finally:
            with self._changed:
                self._inside -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._door:
            with self._changed:
                self._changed.wait_for(lambda: self._inside == 0)
            yield
