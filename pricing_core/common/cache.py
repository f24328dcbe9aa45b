"""Keeps what was worked out from a table for as long as that table is in memory."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class _Entry:
    inputs: list[weakref.ref[Any]]
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None
    size: float = 0.0


class WeakCache:
    """Values that were worked out from objects such as data frames, kept while those live.

    When the sum of the values' `size` passes `capacity`, the least recently used are dropped.
    """

    def __init__(self, capacity: float, size: Callable[[Any], float] = lambda _: 1) -> None:
        self._capacity = capacity
        self._size = size
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, inputs: Sequence[object], options: Hashable, build: Callable[[], T]) -> T:
        """`build`'s result for these very inputs and these options. Callers at once share a run."""
        key = tuple(map(id, inputs)), options
        with self._lock:
            entry = self._entries.get(key)
            # A dead input's id may have passed to a new one.
            if entry is None or _is_dead(entry):
                self._make_room()
                entry = self._entries[key] = _Entry(list(map(weakref.ref, inputs)))
            self._entries.move_to_end(key)
        with entry.lock:
            if entry.value is None:
                try:
                    entry.value = build()
                except BaseException:
                    with self._lock:
                        self._entries.pop(key, None)
                    raise
                entry.size = self._size(entry.value)
            return entry.value

    def _make_room(self) -> None:
        """Drop the values of dead inputs, and then the oldest until there is room for another."""
        for key in [key for key, entry in self._entries.items() if _is_dead(entry)]:
            del self._entries[key]
        total = sum(entry.size for entry in self._entries.values())
        while total >= self._capacity:
            total -= self._entries.popitem(last=False)[1].size


def _is_dead(entry: _Entry) -> bool:
    return any(each() is None for each in entry.inputs)
