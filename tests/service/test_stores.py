"""The two stores keep the same promises."""

import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from service.memo import Memo
from service.stores.base import Changes, batches, transact
from service.stores.redis import RedisStore
from service.stores.redis_client import RedisClient
from service.stores.sqlite import SqliteStore
from tests.servers import Redis, eventually


@pytest.fixture(params=["sqlite", "redis"])
def store(request, tmp_path):
    if request.param == "sqlite":
        with closing(SqliteStore(tmp_path)) as store:
            yield store
    else:
        with (
            Redis(tmp_path) as redis,
            closing(RedisStore(RedisClient.connect(redis.url, patient=False))) as store,
        ):
            yield store


def test_empty_value_differs_from_none(store):
    assert store.commit(Changes(values={"a": b"", "b": b"\0\xff"}))
    assert store.get("a", "b", "c") == [b"", b"\0\xff", None]
    assert not store.commit(Changes(seen={"a": None}, values={"c": b"1"}))
    assert not store.commit(Changes(seen={"c": b""}, values={"c": b"1"}))
    assert not store.commit(Changes(counted={"index": 1}, values={"c": b"1"}))
    assert store.get("c") == [None]


@pytest.mark.slow
def test_concurrent_transactions_lose_no_update(store):
    effects = []

    def add_one(tx):
        total = int(tx.get("total")[0] or 0) + 1
        tx.put("total", b"%d" % total)
        tx.add("index", f"{tx.count('index'):04}")
        tx.increment("counter")
        tx.afterwards(lambda: effects.append(total))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: transact(store, add_one), range(600)))
    assert store.get("total", "counter") == [b"600", b"600"]
    assert sorted(effects) == list(range(1, 601))
    members = [member for batch in batches(store, "index") for member in batch]
    assert members == [f"{number:04}" for number in reversed(range(600))]
    assert store.scan("index", "0002", 5) == ["0001", "0000"]


def test_listener_hears_notices(store):
    heard = queue.SimpleQueue()
    store.listen(heard.put)
    eventually(lambda: store.commit(Changes(notices=["done"])) and not heard.empty())
    assert heard.get() == "done"


def test_memo_builds_once_and_drops_the_least_recently_used():
    memo, built = Memo(5, len), []

    def get(key):
        return memo.get(key, lambda: built.append(key) or list(key))

    with ThreadPoolExecutor(8) as pool:
        assert len({id(value) for value in pool.map(get, ["aa"] * 50)}) == 1
    for key in ("bb", "aa", "cc"):
        get(key)
    assert (built, memo.held()) == (["aa", "bb", "cc"], ["aa", "cc"])
    assert get("too large") is get("too large")
    with pytest.raises(ZeroDivisionError):
        memo.get("x", lambda: 1 / 0)
    assert get("x") == ["x"]
