"""Stores a file in pieces, and leaves none behind if that fails or its process dies."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from service.errors import StoreUnavailable
from service.stores.base import Store, Transaction, transact

# A piece is small enough never to hold up the store.
PIECE_BYTES = 2 * 2**20
# An upload that has stored no piece for this long is taken to have died.
SILENT_SECONDS = 10.0
# Lists the uploads under way. A member is a table's id and its number of pieces.
_INDEX = "uploads"


def piece_keys(table_id: str, pieces: int) -> list[str]:
    return [f"table-piece/{table_id}/{number}" for number in range(pieces)]


class Upload:
    """The storing of one table's file."""

    def __init__(self, store: Store, table_id: str, data: memoryview) -> None:
        self._store = store
        self._data = data
        self._table_id = table_id
        self.pieces = -(-len(data) // PIECE_BYTES)
        self._member = f"{table_id} {self.pieces}"

    @contextmanager
    def stored(self) -> Iterator[None]:
        """Store the pieces. They go again unless the `with` block commits a call of `finish`."""
        try:
            for number in range(self.pieces):
                transact(self._store, partial(self._put_piece, number=number))
            yield
        finally:
            with suppress(StoreUnavailable):  # `clear_broken_uploads` will then do it.
                transact(self._store, self._remove_unless_finished)

    def finish(self, tx: Transaction) -> None:
        self._require_alive(tx)
        tx.delete(_time_key(self._table_id))
        tx.remove(_INDEX, self._member)

    def _put_piece(self, tx: Transaction, number: int) -> None:
        if number:
            self._require_alive(tx)
        piece = self._data[number * PIECE_BYTES : (number + 1) * PIECE_BYTES]
        tx.put(piece_keys(self._table_id, self.pieces)[number], bytes(piece))
        tx.put(_time_key(self._table_id), repr(time.time()).encode())
        tx.add(_INDEX, self._member)

    def _require_alive(self, tx: Transaction) -> None:
        if tx.get(_time_key(self._table_id)) == [None]:
            raise StoreUnavailable("The store stalled, and the upload was dropped.")

    def _remove_unless_finished(self, tx: Transaction) -> None:
        if tx.get(_time_key(self._table_id)) != [None]:
            _remove(tx, self._member)


def clear_broken_uploads(store: Store, silent_seconds: float) -> None:
    """Remove the pieces of each upload that has stored none for so long."""

    def clear(tx: Transaction, member: str) -> None:
        (stamp,) = tx.get(_time_key(member.split()[0]))
        if stamp is None:
            # Either it has just finished, or the first release left it, and that kept no time.
            if store.scan(_INDEX, member + "~", 1) == [member]:
                _remove(tx, member)
        elif time.time() - float(stamp) >= silent_seconds:
            _remove(tx, member)

    for member in store.scan(_INDEX, None, 100):
        transact(store, partial(clear, member=member))


def _remove(tx: Transaction, member: str) -> None:
    table_id, pieces = member.split()
    tx.delete(_time_key(table_id), *piece_keys(table_id, int(pieces)))
    tx.remove(_INDEX, member)


def _time_key(table_id: str) -> str:
    """The key of the time at which an upload last stored a piece."""
    return f"upload/{table_id}"
