"""Uploaded tables, kept as Parquet until they are deleted."""

import datetime
import io
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from models.jobs import PageOptions, TablePage
from models.tables import RowsOptions, TableInfo, TableRows
from pricing_core.common.errors import InputError
from service.errors import NotFound, TooLarge
from service.machine import available_bytes
from service.memo import Memo
from service.stores.base import Changes, Store, Transaction, batches, page, transact
from service.stores.records import Replay, StoredRecord, created_at, new_id
from service.stores.uploads import SILENT_SECONDS, Upload, clear_broken_uploads, piece_keys

if TYPE_CHECKING:
    import polars as pl

    from pricing_core.tables.reading import ParsedTable

_MEMORY_BYTES = 2**31
_NO_TABLE = "You have no table with this id. `GET /v1/tables` lists yours."
# The first release kept no table's size, and cut its tables into pieces of this many bytes.
_FIRST_PIECE_BYTES = 8 * 2**20


class TableRecord(StoredRecord):
    """A stored table's description, and the number of pieces that its Parquet file is cut into."""

    info: TableInfo
    pieces: int
    size: int | None = None  # Of that file, in bytes.
    replay: Replay | None = None


class Tables:
    """Each sponsor's tables. A table never changes, so any process may keep it in memory.

    `max_bytes` limits the size of each sponsor's stored files in all.
    """

    def __init__(self, store: Store, max_bytes: int | None = None) -> None:
        self._store = store
        self._max_bytes = max_bytes
        memory = min(_MEMORY_BYTES, available_bytes() / 4)
        self._frames: Memo[pl.DataFrame] = Memo(memory, lambda f: f.estimated_size())

    def add(self, sponsor: str, table: "ParsedTable", replay: Replay | None = None) -> TableInfo:
        """Store a table under a new id. It becomes visible only when all its pieces are stored."""
        table_id = new_id()
        info = TableInfo(
            id=table_id,
            rows=table.frame.height,
            columns=table.columns,
            created_at=created_at(table_id),
            warnings=table.warnings,
        )
        buffer = io.BytesIO()
        table.frame.write_parquet(buffer, compression="zstd", compression_level=1, statistics=False)
        size = buffer.tell()
        self._require_quota(sponsor, size)
        self._store.require_room(size)
        upload = Upload(self._store, table_id, buffer.getbuffer())
        record = TableRecord(info=info, pieces=upload.pieces, size=size, replay=replay)

        def publish(tx: Transaction) -> TableInfo:
            if tx.get(_key(sponsor, table_id)) != [None]:  # This transaction has already committed.
                return info
            if earlier := self.find_earlier(replay, tx.get):
                return earlier
            if self._max_bytes:
                # Every upload raises this count, so two at once cannot both take the last room.
                tx.get(_uploads_counter(sponsor))
                tx.increment(_uploads_counter(sponsor))
                self._require_quota(sponsor, size)
            upload.finish(tx)
            tx.put(_key(sponsor, table_id), record.dump())
            tx.add(_index(sponsor), table_id)
            if replay:
                tx.put(replay.key, _key(sponsor, table_id).encode())
            return info

        with upload.stored():
            return transact(self._store, publish)

    def find_earlier(
        self, replay: Replay | None, get: Callable[[str], list[bytes | None]] | None = None
    ) -> TableInfo | None:
        """The table that an Idempotency-Key has already made, if any. Another file is refused."""
        get = get or self._store.get
        (table_key,) = get(replay.key) if replay else [None]
        record = TableRecord.load(*get(table_key.decode())) if table_key else None
        if record and record.replay != replay:
            raise InputError(
                "/Idempotency-Key",
                "This Idempotency-Key was used for a different file or options, which became table "
                f"{record.info.id}. Give each new upload a new key.",
            )
        return record.info if record else None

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
        keys = [_key(sponsor, table_id), *piece_keys(table_id, record.pieces)]
        keys += [record.replay.key] if record.replay else []
        members = {(_index(sponsor), table_id): False}
        self._store.commit(Changes(values=dict.fromkeys(keys), members=members))
        self._frames.drop(_key(sponsor, table_id))
        self._store.release_space()

    def frame(self, sponsor: str, table_id: str) -> "pl.DataFrame | None":
        """A table's data, or None if there is no such table. It is one object while cached."""
        key = _key(sponsor, table_id)
        try:
            record = _found(*self._store.get(key))
            return self._frames.get(key, lambda: self._read(record))
        except NotFound:
            return None

    def require(self, sponsor: str, tables: Mapping[str, str]) -> list[TableInfo]:
        """Describe each of these tables once, or raise `InputError` if any does not exist.

        `tables` maps JSON pointers to table ids.
        """
        if not tables:
            return []
        stored = self._store.get(*(_key(sponsor, table_id) for table_id in tables.values()))
        for (pointer, table_id), data in zip(tables.items(), stored, strict=True):
            if data is None:
                raise InputError(
                    pointer,
                    f"There is no table {table_id!r}: it was deleted, or never uploaded. Upload "
                    "the file and give the id returned.",
                )
        return [_found(data).info for data in dict.fromkeys(stored)]

    def forget_deleted(self) -> None:
        """Drop from memory the tables that another process has deleted."""
        keys = self._frames.held()
        for key, data in zip(keys, self._store.get(*keys), strict=True):
            if data is None:
                self._frames.drop(key)

    def clear_broken_uploads(self, silent_seconds: float = SILENT_SECONDS) -> None:
        clear_broken_uploads(self._store, silent_seconds)

    def _require_quota(self, sponsor: str, size: int) -> None:
        if not self._max_bytes:
            return
        used = 0
        for ids in batches(self._store, _index(sponsor)):
            stored = self._store.get(*(_key(sponsor, table_id) for table_id in ids))
            used += sum(map(self._size, filter(None, map(TableRecord.load, stored))))
        if used + size > self._max_bytes:
            raise TooLarge(
                f"Stored, this table takes {size:,} bytes, and yours already take {used:,}. The "
                f"limit is {self._max_bytes:,}. Delete some tables, or ask for a higher "
                "CATBOND_MAX_STORED_BYTES."
            )

    def _size(self, record: TableRecord) -> int:
        if record.size is not None:
            return record.size
        (last,) = self._store.get(piece_keys(record.info.id, record.pieces)[-1])
        return (record.pieces - 1) * _FIRST_PIECE_BYTES + len(last or b"")

    def _read(self, record: TableRecord) -> "pl.DataFrame":
        import polars as pl

        buffer = io.BytesIO()
        for key in piece_keys(record.info.id, record.pieces):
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


def _uploads_counter(sponsor: str) -> str:
    return f"count/uploads/{sponsor}"
