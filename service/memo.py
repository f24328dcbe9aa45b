"""Objects that are costly to build, kept in memory and shared between threads."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """Builds each value once, however many threads ask, and drops the least recently used."""

    def __init__(self, capacity: float, size: Callable[[T], float] = lambda _: 1) -> None:
        self._capacity = capacity
        self._size = size
        self._lock = threading.Lock()
        self._values: dict[str, Future[T]] = {}
        self._sizes: dict[str, float] = {}

    def get(self, key: str, build: Callable[[], T]) -> T:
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
        with self._lock:
            return list(self._values)

    def drop(self, key: str) -> None:
        with self._lock:
            self._values.pop(key, None)
            self._sizes.pop(key, None)

    def _make_room(self, newest: str, size: float) -> None:
        with self._lock:
            if newest in self._values:
                self._sizes[newest] = size
            for key in list(self._values):
                if sum(self._sizes.values()) <= self._capacity:
                    return
                if key != newest and key in self._sizes:
                    del self._values[key], self._sizes[key]
