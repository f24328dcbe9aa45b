"""The shared store: Redis."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import redis

from service.errors import StoreUnavailable
from service.stores.base import Changes
from service.stores.redis_client import OUT_OF_MEMORY, PREFIX, RedisClient, translate_redis_errors

_CHANNEL = "notices"
# An upload must leave this much of a limited Redis free for jobs.
_SPARE_BYTES = 2 * 2**20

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


class RedisStore:
    """A `Store` in Redis, which several servers and workers can share."""

    def __init__(self, client: RedisClient) -> None:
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

    def check(self) -> None:
        # A replica refuses this. A full Redis does not, and as the key is absent nothing is logged.
        with translate_redis_errors():
            self._client.delete(PREFIX + "readiness")

    def require_room(self, size: int) -> None:
        # Where a service hides INFO, a full Redis shows only when it refuses a write.
        with translate_redis_errors(), suppress(redis.ResponseError):
            memory = self._client.info("memory")
            free = memory.get("maxmemory", 0) - memory.get("used_memory", 0)
            # Its allocator rounds each value up by as much as a quarter.
            if memory.get("maxmemory") and free < 1.25 * size + _SPARE_BYTES:
                raise StoreUnavailable(OUT_OF_MEMORY)

    def release_space(self) -> None:
        """Redis does this by itself."""

    def listen(self, listener: Callable[[str], None]) -> None:
        self._client.listen(_CHANNEL, listener, self._closed)

    def close(self) -> None:
        self._closed.set()
