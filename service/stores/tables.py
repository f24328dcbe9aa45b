"""Uploaded tables, kept as Parquet until they are deleted."""

import datetime
import io
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from models.base import Notice
from models.jobs import PageOptions, TablePage
from models.tables import Column, RowsOptions, TableInfo, TableRows
from pricing_core.common.errors import InputError
from service.errors import NotFound
from service.memo import Memo
from service.stores.base import Changes, Store, page
from service.stores.records import StoredRecord, created_at, first_id_at, new_id

if TYPE_CHECKING:
    import polars as pl

# A table is stored in pieces of this size, so that a large one never holds up the store.
_PIECE_BYTES = 8 * 2**20
_MEMORY_BYTES = 2**31
# Lists the uploads under way, so that the pieces of one that never finishes can be found.
_UPLOADS_INDEX = "uploads"
_UPLOAD_SECONDS = 3600
_NO_TABLE = "You have no table with this id. `GET /v1/tables` lists yours."


class TableRecord(StoredRecord):
    """A stored table's description, and the number of pieces that its Parquet file is cut into."""

    info: TableInfo
    pieces: int


class Tables:
    """Each sponsor's tables. A table never changes, so any process may keep it in memory."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._frames: Memo[pl.DataFrame] = Memo(_MEMORY_BYTES, lambda f: f.estimated_size())

    def add(
        self, sponsor: str, frame: "pl.DataFrame", columns: list[Column], warnings: list[Notice]
    ) -> TableInfo:
        """Store a table under a new id. It becomes visible only when all its pieces are stored."""
        table_id = new_id()
        info = TableInfo(
            id=table_id,
            rows=frame.height,
            columns=columns,
            created_at=created_at(table_id),
            warnings=warnings,
        )
        buffer = io.BytesIO()
        frame.write_parquet(buffer, compression="zstd", compression_level=1, statistics=False)
        data = buffer.getvalue()
        starts = range(0, len(data), _PIECE_BYTES)
        record = TableRecord(info=info, pieces=len(starts))
        upload = (_UPLOADS_INDEX, f"{table_id} {record.pieces}")
        for key, start in zip(_piece_keys(table_id, record.pieces), starts, strict=True):
            piece = data[start : start + _PIECE_BYTES]
            self._store.commit(Changes(values={key: piece}, members={upload: True}))
        self._store.commit(
            Changes(
                values={_key(sponsor, table_id): record.dump()},
                members={upload: False, (_index(sponsor), table_id): True},
            )
        )
        return info

    def info(self, sponsor: str, table_id: str) -> TableInfo:
        return _found(*self._store.get(_key(sponsor, table_id))).info

    def page(self, sponsor: str, options: PageOptions) -> TablePage:
        ids, cursor = page(self._store, _index(sponsor), options.cursor, options.limit)
        stored = self._store.get(*(_key(sponsor, table_id) for table_id in ids))
        return TablePage(items=[_found(data).info for data in stored if data], next_cursor=cursor)

    def rows(self, sponsor: str, table_id: str, options: RowsOptions) -> TableRows:
        info = self.info(sponsor, table_id)
        frame = self.frame(sponsor, table_id)
        if frame is None:
            raise NotFound(_NO_TABLE)
        rows = [
            [cell.isoformat() if isinstance(cell, datetime.date) else cell for cell in row]
            for row in frame.slice(options.offset, options.limit).iter_rows()
        ]
        return TableRows(columns=info.columns, rows=rows)

    def delete(self, sponsor: str, table_id: str) -> None:
        record = _found(*self._store.get(_key(sponsor, table_id)))
        keys = [_key(sponsor, table_id), *_piece_keys(table_id, record.pieces)]
        self._remove(keys, _index(sponsor), table_id)
        self._frames.drop(_key(sponsor, table_id))

    def frame(self, sponsor: str, table_id: str) -> "pl.DataFrame | None":
        """A table's data, or None if there is no such table. It is one object while cached."""
        key = _key(sponsor, table_id)
        try:
            record = _found(*self._store.get(key))
            return self._frames.get(key, lambda: self._read(record))
        except NotFound:
            return None

    def require(self, sponsor: str, tables: Mapping[str, str]) -> None:
        """Raise `InputError` unless all exist. `tables` maps JSON pointers to table ids."""
        if not tables:
            return
        stored = self._store.get(*(_key(sponsor, table_id) for table_id in tables.values()))
        for (pointer, table_id), data in zip(tables.items(), stored, strict=True):
            if data is None:
                raise InputError(
                    pointer,
                    f"There is no table {table_id!r}: it was deleted, or never uploaded. Upload "
                    "the file and give the id returned.",
                )

    def forget_deleted(self) -> None:
        """Drop from memory the tables that another process has deleted."""
        keys = self._frames.held()
        for key, data in zip(keys, self._store.get(*keys), strict=True):
            if data is None:
                self._frames.drop(key)

    def clear_broken_uploads(self) -> None:
        """Remove the pieces left by a server that died while it stored a table."""
        before = first_id_at(time.time() - _UPLOAD_SECONDS)
        for member in self._store.scan(_UPLOADS_INDEX, before, 100):
            table_id, pieces = member.split()
            self._remove(_piece_keys(table_id, int(pieces)), _UPLOADS_INDEX, member)

    def _remove(self, keys: list[str], index: str, member: str) -> None:
        self._store.commit(Changes(values=dict.fromkeys(keys), members={(index, member): False}))

    def _read(self, record: TableRecord) -> "pl.DataFrame":
        import polars as pl

        buffer = io.BytesIO()
        for key in _piece_keys(record.info.id, record.pieces):
            (piece,) = self._store.get(key)
            if piece is None:
                raise NotFound
            buffer.write(piece)
        # One chunk, so that no sum depends on how this host's threads split the reading.
        return pl.read_parquet(buffer.getvalue()).rechunk()


def _found(data: bytes | None) -> TableRecord:
    record = TableRecord.load(data)
    if record is None:
        raise NotFound(_NO_TABLE)
    return record


def _key(sponsor: str, table_id: str) -> str:
    return f"table/{sponsor}/{table_id}"


def _index(sponsor: str) -> str:
    return f"tables/{sponsor}"


def _piece_keys(table_id: str, pieces: int) -> list[str]:
    return [f"table-piece/{table_id}/{number}" for number in range(pieces)]
