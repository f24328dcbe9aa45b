"""The embedded store: one SQLite file."""

import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from service.errors import StoreUnavailable
from service.logs import log
from service.stores.base import Changes

# In WAL mode, NORMAL loses nothing when the process dies and never corrupts the file; a power cut
# can undo the last commits. FULL would add a wait for the disk to every price.
_SETUP = """
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 67108864;
CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS members (
    name TEXT NOT NULL, member TEXT NOT NULL, PRIMARY KEY (name, member)
) WITHOUT ROWID;
"""
_PUT = "INSERT INTO entries VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value"
_INCREMENT = """
INSERT INTO entries VALUES (?, CAST(1 AS BLOB))
ON CONFLICT (key) DO UPDATE SET value = CAST(CAST(value AS INTEGER) + 1 AS BLOB)
"""
_SCAN = "SELECT member FROM members WHERE name = ? AND member < ? ORDER BY member DESC LIMIT ?"
_AFTER_ALL = "\U0010ffff"
# Fewer free pages than this are kept for reuse. More are given back, so many at a time.
_SPARE_PAGES = 256
_PAGES_AT_ONCE = 2048
# An upload must leave this much of the disk free for jobs.
_SPARE_BYTES = 2**26


class SqliteStore:
    """A `Store` in one SQLite file, for a server that runs its own jobs."""

    def __init__(self, folder: Path) -> None:
        self._lock = threading.Lock()
        self._listeners: list[Callable[[str], None]] = []
        self._folder = folder
        self._must_truncate = False  # Whether freed pages are still in the files.
        path = folder / "catbond.sqlite3"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # The system releases this lock when the process ends, however it does.
            self._folder_lock = filelock.FileLock(folder / "catbond.lock", thread_local=False)
            self._folder_lock.acquire(timeout=0)
            path.touch(mode=0o600)  # It holds deal terms.
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._db.executescript(_SETUP)
            if not self._pragma("auto_vacuum"):  # The first release made its files without it.
                with suppress(sqlite3.OperationalError):  # With no room, the next start tries.
                    self._db.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
        except filelock.Timeout:
            raise StoreUnavailable(
                f"Another catbond server is already using {folder}. Stop it, or give this one its "
                "own CATBOND_DATA_DIR. Servers that share their work need CATBOND_REDIS_URL."
            ) from None
        except (OSError, sqlite3.Error) as error:
            raise StoreUnavailable(
                f"Cannot keep jobs in {path} ({error}). Set CATBOND_DATA_DIR to a writable folder."
            ) from None

    def get(self, *keys: str) -> list[bytes | None]:
        with self._access():
            return [self._value(key) for key in keys]

    def count(self, index: str) -> int:
        with self._access():
            return self._size(index)

    def scan(self, index: str, below: str | None, limit: int) -> list[str]:
        with self._access():
            return [row[0] for row in self._db.execute(_SCAN, (index, below or _AFTER_ALL, limit))]

    def commit(self, changes: Changes) -> bool:
        with self._access(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if any(self._value(key) != value for key, value in changes.seen.items()):
                return False
            if any(self._size(index) != size for index, size in changes.counted.items()):
                return False
            self._write(changes)
        for notice in changes.notices:
            for listener in self._listeners:
                listener(notice)
        return True

    def check(self) -> None:
        self.get("readiness")

    def require_room(self, size: int) -> None:
        if shutil.disk_usage(self._folder).free < size + _SPARE_BYTES:
            raise StoreUnavailable("The disk is full. Delete some tables or jobs, or enlarge it.")

    def release_space(self) -> None:
        while True:
            with self._access():
                if self._pragma("freelist_count") < _SPARE_PAGES or not self._pragma("auto_vacuum"):
                    break
                self._db.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE});")
                self._must_truncate = True
        with self._access():
            if self._must_truncate:
                # This must not wait for a backup that is reading, as every request would wait too.
                self._pragma("busy_timeout = 0")
                self._must_truncate = bool(self._pragma("wal_checkpoint(TRUNCATE)"))
                self._pragma("busy_timeout = 5000")

    def listen(self, listener: Callable[[str], None]) -> None:
        self._listeners.append(listener)

    def close(self) -> None:
        with self._lock:
            self._listeners = []
            self._db.close()
            self._folder_lock.release()

    @contextmanager
    def _access(self) -> Iterator[None]:
        """Hold the connection's lock, and turn the database's errors into `StoreUnavailable`."""
        with self._lock:
            try:
                yield
            except sqlite3.DatabaseError as error:
                log.warning("the database failed", reason=str(error))
                raise StoreUnavailable(f"The database cannot be used: {error}.") from error

    def _pragma(self, name: str) -> int:
        return self._db.execute(f"PRAGMA {name}").fetchone()[0]

    def _value(self, key: str) -> bytes | None:
        row = self._db.execute("SELECT value FROM entries WHERE key = ?", (key,)).fetchone()
        return row and row[0]

    def _size(self, index: str) -> int:
        query = "SELECT count(*) FROM members WHERE name = ?"
        return self._db.execute(query, (index,)).fetchone()[0]

    def _write(self, changes: Changes) -> None:
        for key, value in changes.values.items():
            if value is None:
                self._db.execute("DELETE FROM entries WHERE key = ?", (key,))
            else:
                self._db.execute(_PUT, (key, value))
        for member, present in changes.members.items():
            if present:
                self._db.execute("INSERT OR IGNORE INTO members VALUES (?, ?)", member)
            else:
                self._db.execute("DELETE FROM members WHERE name = ? AND member = ?", member)
        for key in changes.increments:
            self._db.execute(_INCREMENT, (key,))
