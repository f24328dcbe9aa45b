"""Objects that are costly to build, kept in memory and shared between threads."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """A cache that builds each value once, however many threads ask for it.

    When the sum of the values' `size` exceeds `capacity`, the least recently used are dropped.
    """

    def __init__(self, capacity: float, size: Callable[[T], float] = lambda _: 1) -> None:
        self._capacity = capacity
        self._size = size
        self._lock = threading.Lock()
        self._values: dict[str, Future[T]] = {}
        self._sizes: dict[str, float] = {}

    def get(self, key: str, build: Callable[[], T]) -> T:
        """The value for `key`, built here unless another thread has built it or is doing so."""
        with self._lock:
            known = self._values.pop(key, None)
            future = self._values[key] = known or Future()
        if known:
            return future.result()
        try:
            value = build()
        except BaseException as error:
            self.drop(key)
            future.set_exception(error)
            raise
        future.set_result(value)
        self._make_room(key, self._size(value))
        return value

    def held(self) -> list[str]:
        """The keys of the values that are in memory or being built."""
        with self._lock:
            return list(self._values)

    def drop(self, key: str) -> None:
        with self._lock:
            self._values.pop(key, None)
            self._sizes.pop(key, None)

    def _make_room(self, newest: str, size: float) -> None:
        """Record the size of the newest value, and drop older ones until all fit."""
        with self._lock:
            if newest in self._values:
                self._sizes[newest] = size
            for key in list(self._values):
                if sum(self._sizes.values()) <= self._capacity:
                    return
                if key != newest and key in self._sizes:
                    del self._values[key], self._sizes[key]
