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

_MOST_KEPT = 16


@dataclass
class _Entry:
    frames: "list[weakref.ref[pl.DataFrame]]"
    lock: threading.Lock = field(default_factory=threading.Lock)
    table: Any = None


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_lock = threading.Lock()


def prepared(
    risks: Sequence[LossTable], resources: Resources, options: Hashable, prepare: Callable[[], T]
) -> T:
    """`prepare`'s result for these risks' frames and these options. Callers at once share a run."""
    frames = [resources.table(name) for risk in risks for name in _table_ids(risk)]
    found = [frame for frame in frames if frame is not None]
    if len(found) < len(frames):
        return prepare()  # It reports the missing table.
    texts = tuple(risk.model_dump_json(exclude={"table_id", "monthly_weights"}) for risk in risks)
    key = tuple(map(id, found)), texts, options
    with _lock:
        # A dead frame's id may have passed to a new one.
        for old, entry in list(_entries.items()):
            if any(frame() is None for frame in entry.frames):
                del _entries[old]
        entry = _entries.setdefault(key, _Entry(list(map(weakref.ref, found))))
        _entries.move_to_end(key)
        if len(_entries) > _MOST_KEPT:
            _entries.popitem(last=False)
    with entry.lock:
        if entry.table is None:
            entry.table = prepare()
        return entry.table


def _table_ids(risk: LossTable) -> list[str]:
    """Every table that a risk reads: of losses, and of factors."""
    tables: list[LossTable | AddedTable] = [risk, *(risk.add_tables or ())]
    of_factors = [table.factors.table_id for table in tables if table.factors]
    return [*(table.table_id for table in tables), *filter(None, of_factors)]
