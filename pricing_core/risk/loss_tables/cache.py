"""Keeps prepared tables, so that chunks and repeated prices do the work once."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from models.loss_tables import LossTable
from pricing_core.common.resources import Resources, require_table

if TYPE_CHECKING:
    import polars as pl

L = TypeVar("L", bound=LossTable)
T = TypeVar("T")

_MOST_KEPT = 8


@dataclass
class _Entry:
    frame: "weakref.ref[pl.DataFrame]"
    lock: threading.Lock = field(default_factory=threading.Lock)
    table: Any = None


_entries: OrderedDict[tuple[int, str, bool], _Entry] = OrderedDict()
_lock = threading.Lock()


def prepared(
    risk: L, resources: Resources, prepare: "Callable[[L, pl.DataFrame, bool], T]", with_ids: bool
) -> T:
    """`prepare`'s result for this frame and these options. Concurrent callers share one run."""
    frame = require_table(resources, risk.table_id, "/table_id")
    key = (id(frame), risk.model_dump_json(exclude={"table_id"}), with_ids)
    with _lock:
        # A dead frame's id may have passed to a new one.
        for dead in [old for old, entry in _entries.items() if entry.frame() is None]:
            del _entries[dead]
        entry = _entries.setdefault(key, _Entry(weakref.ref(frame)))
        _entries.move_to_end(key)
        if len(_entries) > _MOST_KEPT:
            _entries.popitem(last=False)
    with entry.lock:
        if entry.table is None:
            entry.table = prepare(risk, frame, with_ids)
        return entry.table
