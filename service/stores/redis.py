"""The shared store: Redis."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis
from redis.backoff import ConstantBackoff
from redis.retry import Retry

from service.errors import StoreUnavailable
from service.logs import log
from service.stores.base import Changes

PREFIX = "catbond:"
_CHANNEL = "notices"

# ARGV holds a command and two arguments for each key. The checks come first.
_COMMIT = """
for i, key in ipairs(KEYS) do
    local command, a, b = ARGV[3 * i - 2], ARGV[3 * i - 1], ARGV[3 * i]
    if command == 'equals' then
        if redis.call('GET', key) ~= a then return 0 end
    elseif command == 'absent' then
        if redis.call('EXISTS', key) == 1 then return 0 end
    elseif command == 'counts' then
        if redis.call('ZCARD', key) ~= tonumber(a) then return 0 end
    elseif command == 'DEL' or command == 'INCR' then
        redis.call(command, key)
    elseif command == 'ZADD' then
        redis.call(command, key, a, b)
    else
        redis.call(command, key, a)
    end
end
return 1
"""


class _LoggingBackoff(ConstantBackoff):
    """Logs a warning while it retries. A wrong address would otherwise look like an idle worker."""

    def compute(self, failures: int) -> float:
        if failures % 100 == 5:
            log.warning("waiting for Redis", cure="Check that it is up, and CATBOND_REDIS_URL.")
        return super().compute(failures)


def connect(url: str, *, patient: bool) -> redis.Redis:
    """A Redis client. A `patient` one retries for ever, so a worker outlasts a restart of Redis.

    Any other tries once more, in case its connection was stale, and then gives up.
    """
    if patient:
        retry = Retry(_LoggingBackoff(0.2), -1)
        timeout = 10
    else:
        retry = Retry(ConstantBackoff(0.02), 1, (redis.ConnectionError,))
        timeout = 2
    return redis.Redis.from_url(
        url,
        retry=retry,
        socket_timeout=timeout,
        socket_connect_timeout=timeout / 2,
        socket_keepalive=True,
        max_connections=10_000,
    )


@contextmanager
def translate_redis_errors() -> Iterator[None]:
    """Turn Redis errors into `StoreUnavailable`, without the host, which callers must not see."""
    try:
        yield
    except redis.OutOfMemoryError as error:
        raise StoreUnavailable("Redis is out of memory.") from error
    except redis.AuthenticationError as error:
        raise StoreUnavailable("Redis refused the password in CATBOND_REDIS_URL.") from error
    except redis.RedisError as error:
        raise StoreUnavailable("Redis is not available.") from error


class RedisStore:
    """A `Store` in Redis, which several servers and workers can share."""

    def __init__(self, client: redis.Redis) -> None:
        self._client: Any = client
        self._commit = client.register_script(_COMMIT)
        self._closed = threading.Event()

    def get(self, *keys: str) -> list[bytes | None]:
        with translate_redis_errors():
            return self._client.mget([PREFIX + key for key in keys]) if keys else []

    def count(self, index: str) -> int:
        with translate_redis_errors():
            return self._client.zcard(PREFIX + index)

    def scan(self, index: str, below: str | None, limit: int) -> list[str]:
        with translate_redis_errors():
            top = f"({below}" if below else "+"
            members = self._client.zrevrangebylex(PREFIX + index, top, "-", 0, limit)
        return [member.decode() for member in members]

    def commit(self, changes: Changes) -> bool:
        keys: list[str] = []
        arguments: list[bytes | str | int] = []

        def step(command: str, key: str, a: bytes | str | int | None = None, b: str = "") -> None:
            keys.append(PREFIX + key)
            arguments.extend((command, "" if a is None else a, b))

        for key, value in changes.seen.items():
            step("absent" if value is None else "equals", key, value)
        for index, size in changes.counted.items():
            step("counts", index, size)
        # A full Redis refuses a script only if its first write needs memory. Deleting must work
        # then, and storing must not, so the first write is whichever there is more of.
        stored = sum(value is not None for value in changes.values.values())
        deletes_first = 2 * stored <= len(changes.values)
        for key, value in sorted(
            changes.values.items(), key=lambda entry: (entry[1] is None) != deletes_first
        ):
            step("DEL" if value is None else "SET", key, value)
        for (index, member), present in changes.members.items():
            if present:
                step("ZADD", index, 0, member)
            else:
                step("ZREM", index, member)
        for key in changes.increments:
            step("INCR", key)
        for notice in changes.notices:
            step("PUBLISH", _CHANNEL, notice)
        with translate_redis_errors():
            return bool(self._commit(keys, arguments))

    def listen(self, listener: Callable[[str], None]) -> None:
        threading.Thread(target=self._relay, args=(listener,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _relay(self, listener: Callable[[str], None]) -> None:
        """Pass each published notice to `listener`, and subscribe again after any failure."""
        while not self._closed.is_set():
            with suppress(redis.RedisError), self._client.pubsub() as channel:
                channel.subscribe(PREFIX + _CHANNEL)
                while not self._closed.is_set():
                    message = channel.get_message(ignore_subscribe_messages=True, timeout=1)
                    if message and not self._closed.is_set():
                        listener(message["data"].decode())
            self._closed.wait(0.2)
