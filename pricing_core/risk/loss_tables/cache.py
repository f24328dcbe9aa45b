"""Keeps prepared tables, so that chunks and repeated prices do the work once."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from models.loss_tables import AddedTable, LossTable
from pricing_core.common.cache import WeakCache
from pricing_core.common.resources import Resources

T = TypeVar("T")

_PREPARED = WeakCache(capacity=16)


def prepared(
    risks: Sequence[LossTable],
    resources: Resources,
    options: Hashable,
    prepare: Callable[[], T],
    cache: WeakCache = _PREPARED,
) -> T:
    """`prepare`'s result for these risks' frames and these options."""
    frames = [resources.table(name) for risk in risks for name in _table_ids(risk)]
    found = [frame for frame in frames if frame is not None]
    if len(found) < len(frames):
        return prepare()  # It reports the missing table.
    texts = tuple(risk.model_dump_json(exclude={"table_id", "monthly_weights"}) for risk in risks)
    return cache.get(found, (texts, options), prepare)


def _table_ids(risk: LossTable) -> list[str]:
    """Every table that a risk reads: of losses, and of factors."""
    tables: list[LossTable | AddedTable] = [risk, *(risk.add_tables or ())]
    of_factors = [table.factors.table_id for table in tables if table.factors]
    return [*(table.table_id for table in tables), *filter(None, of_factors)]
