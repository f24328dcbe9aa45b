"""Gives each sponsor one place at a time in each lane's queue, so that sponsors take turns.

Runs with a task to give wait in the store, in order, by sponsor and lane. Whoever takes a sponsor's
message claims the first of them, and sends another message if any still wait. So one sponsor's work
spreads to every idle thread, yet however much there is, another sponsor is next.
"""

from service.jobs import records
from service.jobs.queues import JobQueue, QueueMessage
from service.jobs.records import Lane
from service.stores.base import Changes, Store


class Turns:
    """Sends and takes the messages. The ticket of the one that counts is kept in the store."""

    def __init__(self, store: Store, queue: JobQueue) -> None:
        self._store = store
        self._queue = queue

    def ask(self, lane: Lane, sponsor: str) -> None:
        """Queue a message for a sponsor, unless one is already on its way."""
        key = records.ticket_key(lane, sponsor)
        ticket = records.random_token()
        if self._store.commit(Changes(seen={key: None}, values={key: ticket.encode()})):
            self._queue.send(QueueMessage(lane, sponsor, ticket))

    def take(self, message: QueueMessage) -> bool:
        """Use up a message's ticket, and say whether it was good. A repeated message's is not."""
        key = records.ticket_key(message.lane, message.sponsor)
        return self._store.commit(Changes(seen={key: message.ticket.encode()}, values={key: None}))

    def outstanding(self, lane: Lane, sponsor: str) -> QueueMessage | None:
        """The sponsor's message that has been sent, or was about to be, and has not been taken."""
        (ticket,) = self._store.get(records.ticket_key(lane, sponsor))
        return QueueMessage(lane, sponsor, ticket.decode()) if ticket else None
