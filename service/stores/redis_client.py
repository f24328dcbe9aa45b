"""The connection to Redis: retrying, following a failover, and saying why a call failed."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any, Self

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.background import spawn
from service.errors import StoreUnavailable
from service.logs import log

PREFIX = "catbond:"

READ_ONLY = "Redis is read-only, as a replica is. Its address must lead to the primary."
OUT_OF_MEMORY = "Redis is out of memory. Delete some tables or jobs, or give it more."
# By words in an error's message, its cause. The message itself may name the host, so is not shown.
_CAUSES = {
    ("read only replica", "readonly", "masterdown"): READ_ONLY,
    ("'maxmemory'",): OUT_OF_MEMORY,
    ("ssl", "certificate"): "TLS with Redis failed. Check its certificate, and CATBOND_REDIS_URL.",
    ("permission", "can't run", "can't access", "can't publish", "acl failure"): (
        "Redis denies this user a command, key or channel. The manual lists those it needs."
    ),
    ("misconf",): "Redis cannot write to its disk, and so refuses changes.",
    ("loading",): "Redis is still loading its data.",
    ("timeout",): "Redis did not answer in time. If it expects TLS, use rediss://.",
    ("reset by peer", "closed by server"): (
        "Redis closed the connection. If it expects TLS, use rediss://."
    ),
}
_PATIENT_PAUSE_SECONDS = 0.2
# The same cause is logged again only after this long.
_LOG_SECONDS = 20


def cause_of(error: redis.RedisError) -> str:
    """Why a call failed, in words that hold no address, password or data."""
    if isinstance(error, redis.AuthenticationError):
        return "Redis refused the user or password in CATBOND_REDIS_URL."
    message = str(error).lower()
    found = (cause for words, cause in _CAUSES.items() if any(word in message for word in words))
    return next(found, "Redis is not available.")


@contextmanager
def translate_redis_errors() -> Iterator[None]:
    """Turn Redis errors into `StoreUnavailable`."""
    try:
        yield
    except redis.RedisError as error:
        raise StoreUnavailable(cause_of(error)) from error


class RedisClient(redis.Redis):
    """A client that logs the cause of each failure, and connects afresh after a failover.

    A patient one retries for ever, so that a worker outlasts a restart of Redis. Any other tries
    once more, in case its connection was stale, and then gives up.
    """

    _patient: bool
    _logged_at: dict[str, float]
    _failovers: int

    @classmethod
    def connect(cls, url: str, *, patient: bool) -> Self:
        timeout = 10 if patient else 2
        pool = redis.ConnectionPool.from_url(
            url,
            retry=Retry(NoBackoff(), 0),
            socket_timeout=timeout,
            socket_connect_timeout=timeout / 2,
            max_connections=10_000,
            **({} if url.startswith("unix:") else {"socket_keepalive": True}),
        )
        client = cls(connection_pool=pool)
        client._patient = patient
        client._logged_at = {}
        client._failovers = 0
        return client

    def execute_command(self, *arguments: Any, **options: Any) -> Any:
        for failures in count(1):
            try:
                return super().execute_command(*arguments, **options)
            except redis.exceptions.NoScriptError:  # The caller loads the script, and tries again.
                raise
            except redis.RedisError as error:
                cause = cause_of(error)
                if cause == READ_ONLY:
                    self._drop_connections()
                stale = cause == READ_ONLY or isinstance(error, redis.ConnectionError)
                if stale and failures == 1:
                    continue
                self._log(cause)
                if not (self._patient and (stale or isinstance(error, redis.TimeoutError))):
                    raise
            time.sleep(_PATIENT_PAUSE_SECONDS)
        raise AssertionError

    def listen(self, channel: str, listener: Callable[[str], None], until: threading.Event) -> None:
        """Pass each message on a channel to `listener`, from a new thread. Some may be lost."""

        def relay() -> None:
            while not until.is_set():
                failovers = self._failovers
                with suppress(redis.RedisError), self.pubsub() as subscription:
                    subscription.subscribe(PREFIX + channel)
                    while failovers == self._failovers and not until.is_set():
                        message = subscription.get_message(True, timeout=1)
                        if message and not until.is_set():
                            listener(message["data"].decode())
                until.wait(_PATIENT_PAUSE_SECONDS)

        spawn(relay)

    def _drop_connections(self) -> None:
        """Close the idle connections, and those in use once they are done, to find the primary."""
        self._failovers += 1
        self.connection_pool.update_active_connections_for_reconnect()
        self.connection_pool.disconnect(inuse_connections=False)

    def _log(self, cause: str) -> None:
        now = time.monotonic()
        if now - self._logged_at.get(cause, -_LOG_SECONDS) >= _LOG_SECONDS:
            self._logged_at[cause] = now
            log.warning("waiting for Redis" if self._patient else "Redis failed", reason=cause)
