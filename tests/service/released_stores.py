"""Snapshots of stores that a released version wrote, and the command that makes them.

At each release, install it somewhere, run this from the checkout, and commit the two new files:

    .venv/bin/python -m tests.service.released_stores 0.1.0 path/to/its/bin/catbond

The release is run on each back end, given synthetic work over HTTP, and stopped with two jobs
unfinished. A snapshot is gzipped JSON: all that the store then held, and the release's own replies.
It lists rows and keys, because an older Redis cannot load a newer one's files. Bytes are written as
Latin-1 text. A snapshot is never made again: it stands for data that users have.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from service.kinds import KINDS
from tests.servers import Redis, eventually
from tests.service.deployment import BACK_ENDS, Deployment, finish
from tests.service.load import simulated

FOLDER = Path(__file__).with_name("released")
DATABASE = "catbond.sqlite3"
SPONSOR = {"api_keys": "ann:key"}
AUTHORIZATION = {"Authorization": "Bearer key"}
EVENT_TABLE = "EventID,Rate,Loss\n1,0.1,900\n2,0.5,100\n3,0.05,600\n"


def restore(snapshot_name, back_end, folder):
    """Put a snapshot's store in `folder`, where a `Deployment` finds it, and give the snapshot."""
    snapshot = json.loads(gzip.decompress((FOLDER / f"{snapshot_name}.json.gz").read_bytes()))
    if back_end == "redis":
        with Redis(folder) as redis:
            for command in snapshot["store"]:
                redis.client.execute_command(*(word.encode("latin-1") for word in command))
            redis.terminate()
    else:
        with closing(sqlite3.connect(folder / DATABASE)) as database:
            database.executescript("\n".join(snapshot["store"]))
    return snapshot


def sqlite_statements(folder):
    """The statements that rebuild the database."""
    with closing(sqlite3.connect(folder / DATABASE)) as database:
        return list(database.iterdump())


def redis_commands(client):
    """The commands that rebuild every key, the queue's included."""
    commands = []
    for key in sorted(client.keys()):
        assert client.ttl(key) == -1, f"{key} would expire"
        match client.type(key):
            case b"string":
                commands.append([b"SET", key, client.get(key)])
            case b"list":
                commands.append([b"RPUSH", key, *client.lrange(key, 0, -1)])
            case b"set":
                commands.append([b"SADD", key, *client.smembers(key)])
            case b"hash":
                for field, value in client.hgetall(key).items():
                    commands.append([b"HSET", key, field, value])
            case b"zset":
                for member, score in client.zrange(key, 0, -1, withscores=True):
                    commands.append([b"ZADD", key, repr(score).encode(), member])
            case other:
                raise NotImplementedError(other)
    return [[word.decode("latin-1") for word in command] for command in commands]


class Release(Deployment):
    """A service run by another install's `catbond` command."""

    def __init__(self, program, folder, back_end):
        self.program = program
        super().__init__(folder, back_end, threads=1, **SPONSOR)
        self.server.ready()
        self.client.headers.update(AUTHORIZATION)

    def command(self, fault):
        return [self.program]

    def start_job(self, kind, request):
        reply = self.client.post(f"/v1/{kind}", json=request).raise_for_status()
        return {"kind": kind, "request": request, "route": reply.headers["location"]}


def take_snapshot(service):
    table = service.client.post("/v1/tables", content=EVENT_TABLE).raise_for_status().json()
    finished = []
    for kind in KINDS.values():
        for example in kind.examples().values():
            job = service.start_job(kind.name, example["value"])
            job["reply"] = finish(service.client, job["route"])
            assert job["reply"]["status"] == "succeeded", job
            finished.append(job)

    # The only thread is busy with the first of these when the service stops, so the second waits.
    running = service.start_job("pricings", simulated("pcs-index", 2_000_000, seed=1))
    eventually(lambda: service.job(running["route"])["progress"] > 0)
    queued = service.start_job("pricings", simulated("occurrence-layer", 20_000, seed=2))
    assert service.runner.terminate() == 0

    if service.redis:
        store = redis_commands(service.redis.client)
        values = service.redis.client.mget(service.redis.client.keys("catbond:run/*"))
    else:
        store = sqlite_statements(service.folder)
        with closing(sqlite3.connect(service.folder / DATABASE)) as database:
            rows = database.execute("SELECT value FROM entries WHERE key LIKE 'run/%'")
            values = [value for (value,) in rows]
    started = sorted(json.loads(value)["started"] for value in values)
    assert started == [False, True], "The jobs ran on before the service stopped. Try again."
    return {"store": store, "table": table, "finished": finished, "unfinished": [running, queued]}


def main(version, program):
    for back_end in BACK_ENDS:
        with (
            tempfile.TemporaryDirectory() as folder,
            Release(program, Path(folder), back_end) as service,
        ):
            text = json.dumps(take_snapshot(service))
        path = FOLDER / f"{version}-{back_end}.json.gz"
        path.write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
