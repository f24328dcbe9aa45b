"""Keeps prepared tables, so that chunks and repeated prices do the work once."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from models.loss_tables import AddedTable, LossTable
from pricing_core.common.resources import Resources

if TYPE_CHECKING:
    import polars as pl

T = TypeVar("T")


@dataclass
class _Entry:
    frames: "list[weakref.ref[pl.DataFrame]]"
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None
    size: float = 0.0


class FrameCache:
    """Values that were worked out from data frames, kept for as long as those frames live.

    When the sum of the values' `size` passes `capacity`, the least recently used are dropped.
    """

    def __init__(self, capacity: float, size: Callable[[Any], float] = lambda _: 1) -> None:
        self._capacity = capacity
        self._size = size
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, frames: "Sequence[pl.DataFrame]", options: Hashable, build: Callable[[], T]) -> T:
        """`build`'s result for these very frames and these options. Callers at once share a run."""
        key = tuple(map(id, frames)), options
        with self._lock:
            entry = self._entries.get(key)
            # A dead frame's id may have passed to a new one.
            if entry is None or _is_dead(entry):
                self._make_room()
                entry = self._entries[key] = _Entry(list(map(weakref.ref, frames)))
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
        """Drop the values of dead frames, and then the oldest until there is room for another."""
        for key in [key for key, entry in self._entries.items() if _is_dead(entry)]:
            del self._entries[key]
        total = sum(entry.size for entry in self._entries.values())
        while total >= self._capacity:
            total -= self._entries.popitem(last=False)[1].size


_PREPARED = FrameCache(capacity=16)


def prepared(
    risks: Sequence[LossTable],
    resources: Resources,
    options: Hashable,
    prepare: Callable[[], T],
    cache: FrameCache = _PREPARED,
) -> T:
    """`prepare`'s result for these risks' frames and these options."""
    frames = [resources.table(name) for risk in risks for name in _table_ids(risk)]
    found = [frame for frame in frames if frame is not None]
    if len(found) < len(frames):
        return prepare()  # It reports the missing table.
    texts = tuple(risk.model_dump_json(exclude={"table_id", "monthly_weights"}) for risk in risks)
    return cache.get(found, (texts, options), prepare)


def _is_dead(entry: _Entry) -> bool:
    return any(frame() is None for frame in entry.frames)


def _table_ids(risk: LossTable) -> list[str]:
    """Every table that a risk reads: of losses, and of factors."""
    tables: list[LossTable | AddedTable] = [risk, *(risk.add_tables or ())]
    of_factors = [table.factors.table_id for table in tables if table.factors]
    return [*(table.table_id for table in tables), *filter(None, of_factors)]
