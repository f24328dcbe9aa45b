"""The store's interface, and transactions over it.

A store knows nothing of jobs. It holds values by key, and indexes, which are sorted sets of strings
called members. It applies a batch of changes only if what was read to make them is still the same.
Everything else is built on this interface, and so is the same for SQLite and for Redis.
"""

import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

T = TypeVar("T")


@dataclass
class Changes:
    """A batch of writes, which a store applies all together or not at all."""

    # What was read, and must be unchanged: values (None if absent) and sizes of indexes.
    seen: dict[str, bytes | None] = field(default_factory=dict)
    counted: dict[str, int] = field(default_factory=dict)
    # None deletes a value. For a member of an index, True adds it and False removes it.
    values: dict[str, bytes | None] = field(default_factory=dict)
    members: dict[tuple[str, str], bool] = field(default_factory=dict)
    # Keys of counters to raise by one, and messages for listeners.
    increments: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


class Store(Protocol):
    """Safe to share between threads. Every method may raise `StoreUnavailable`."""

    def get(self, *keys: str) -> list[bytes | None]:
        """The value of each key. A counter reads as its decimal digits."""

    def count(self, index: str) -> int:
        """The number of members in an index."""

    def scan(self, index: str, below: str | None, limit: int) -> list[str]:
        """The highest members that sort before `below`, highest first."""

    def commit(self, changes: Changes) -> bool:
        """Apply the changes, unless something that they rest on has changed."""

    def check(self) -> None:
        """Raise unless the store answers and is not read-only. One that is merely full passes."""

    def require_room(self, size: int) -> None:
        """Raise if storing so many more bytes is known to leave no room for other work."""

    def release_space(self) -> None:
        """Give the system back the space of what has been deleted."""

    def listen(self, listener: Callable[[str], None]) -> None:
        """Call `listener`, from any thread, with each committed notice. Some may be lost."""

    def close(self) -> None:
        """Release the store's connections."""


class Transaction:
    """Collects `Changes`: it records what it reads, and holds back its writes until the commit."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.changes = Changes()
        self.effects: list[Callable[[], object]] = []

    def get(self, *keys: str) -> list[bytes | None]:
        """The value of each key, as this transaction has written it or first read it."""
        seen = self.changes.seen
        written = self.changes.values
        unread = [key for key in keys if key not in seen and key not in written]
        if unread:
            seen.update(zip(unread, self._store.get(*unread), strict=True))
        return [written[key] if key in written else seen[key] for key in keys]

    def count(self, index: str) -> int:
        """The size of an index before this transaction."""
        return self.changes.counted.setdefault(index, self._store.count(index))

    def put(self, key: str, value: bytes) -> None:
        self.changes.values[key] = value

    def delete(self, *keys: str) -> None:
        self.changes.values.update(dict.fromkeys(keys))

    def add(self, index: str, member: str) -> None:
        self.changes.members[index, member] = True

    def remove(self, index: str, member: str) -> None:
        self.changes.members[index, member] = False

    def increment(self, key: str) -> None:
        self.changes.increments.append(key)

    def notify(self, notice: str) -> None:
        self.changes.notices.append(notice)

    def afterwards(self, effect: Callable[[], object]) -> None:
        """Call `effect` if and when this transaction has committed."""
        self.effects.append(effect)


def transact(store: Store, body: Callable[[Transaction], T]) -> T:
    """Run `body` in a transaction, again and again until that commits, and return its value.

    `body` runs again after a conflict, and also after its own commit if the reply to that was lost.
    """
    pause = 0.0002
    while True:
        transaction = Transaction(store)
        outcome = body(transaction)
        changes = transaction.changes
        if not (changes.values or changes.members) or store.commit(changes):
            for effect in transaction.effects:
                effect()
            return outcome
        time.sleep(random.uniform(0, pause))
        pause = min(2 * pause, 0.02)


def batches(
    store: Store, index: str, below: str | None = None, size: int = 500
) -> Iterator[Sequence[str]]:
    """All members that sort before `below`, highest first, `size` at a time."""
    while members := store.scan(index, below, size):
        yield members
        if len(members) < size:
            return
        below = members[-1]


def page(store: Store, index: str, cursor: str | None, limit: int) -> tuple[list[str], str | None]:
    """Up to `limit` members, and the cursor for those after them if there are any."""
    members = store.scan(index, cursor, limit + 1)
    return members[:limit], members[limit - 1] if len(members) > limit else None
