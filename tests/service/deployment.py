"""A whole service on either back end, and the calls that tests make of it."""

import sqlite3
import subprocess
import sys
import uuid
from collections import namedtuple
from contextlib import ExitStack, closing
from pathlib import Path

from service.stores.redis_client import PREFIX
from tests.servers import CATBOND, Redis, Server, Worker, eventually

BACK_ENDS = ("embedded", "redis")
ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
PROBES = Path(__file__).with_name("probes.py")

Entry = namedtuple("Entry", "event pid time detail")


class Deployment(ExitStack):
    """With `real`, the plain command; otherwise the one that also takes probes."""

    def __init__(
        self, folder, back_end, *, workers=1, real=False, fault="", redis=None, **settings
    ):
        super().__init__()
        self.folder, self.real = folder, real
        self.settings = {"threads": 2, "data_dir": folder, **settings}
        self.workers, self.redis = [], None
        try:
            if back_end == "redis":
                self.redis = redis or self.enter_context(Redis(folder))
                self.settings.setdefault("redis_url", self.redis.url)
                for _ in range(workers):
                    self.add_worker(fault)
            self.start_server(fault)
            for worker in self.workers:
                worker.ready()
        except BaseException:
            self.close()
            raise

    def command(self, fault):
        return CATBOND if self.real else [str(PROBES), str(self.folder), fault]

    def start_server(self, fault=""):
        self.server = self.enter_context(Server(self.command(fault), **self.settings))
        self.client = self.server.client

    def add_worker(self, fault=""):
        self.workers.append(self.enter_context(Worker(self.command(fault), **self.settings)))
        return self.workers[-1]

    @property
    def runner(self):
        """The process that does the work."""
        return self.workers[0] if self.redis else self.server

    def post(self, probe, wait=0, **options):
        return self.client.post("/v1/probes", json=probe, params={"wait": wait}, **options)

    def submit(self, probe, **options):
        """The route of the new job."""
        return self.post(probe, **options).raise_for_status().headers["location"]

    def job(self, route, wait=0, **options):
        return self.client.get(route, params={"wait": wait}, **options).raise_for_status().json()

    def finish(self, route, **options):
        return finish(self.client, route, **options)

    def journal(self, probe, event):
        path = self.folder / f"{probe['label']}.journal"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        entries = [Entry(*line.split(" ")) for line in lines]
        return [entry for entry in entries if entry.event == event]

    def began(self, probe, count=1):
        """Wait until this many of a probe's chunks have begun."""
        eventually(lambda: len(self.journal(probe, "began")) >= count)
        return self.journal(probe, "began")

    def open_gate(self, probe):
        (self.folder / f"{probe['label']}.open").touch()

    def stored_keys(self):
        """Every value and index in the store, but for counters and the queue's own."""
        if self.redis:
            keys = {key.decode().removeprefix(PREFIX) for key in self.redis.client.scan_iter()}
        else:
            with closing(sqlite3.connect(self.folder / "catbond.sqlite3")) as db:
                query = "SELECT key FROM entries UNION SELECT name FROM members"
                keys = {key for (key,) in db.execute(query)}
        return {key for key in keys if not key.startswith(("count/", "queue:"))}


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def finish(client, route, **options):
    """The job, once it has ended."""

    def ended():
        job = client.get(route, params={"wait": 30}, **options).raise_for_status().json()
        return job if job["status"] not in ("queued", "running") else None

    return eventually(ended, 250)


def result_of(client, route, request):
    reply = client.post(route, json=request)
    assert reply.status_code in (200, 202), reply.text
    job = finish(client, reply.headers["location"])
    assert job["status"] == "succeeded", job
    return job["result"]


def probe(**fields):
    """A request that no other test has made."""
    return {"label": uuid.uuid4().hex, **fields}


def held(**fields):
    """A probe that runs until its gate is opened."""
    return probe(**{"hold_from": 0, **fields})


def assert_right(job, request):
    stages, chunks = request.get("stages", 1), request.get("chunks", 1)
    parts = (",".join(f"{stage}.{i}" for i in range(chunks)) for stage in range(stages))
    assert (job["status"], job["progress"]) == ("succeeded", 1), job
    assert job["result"]["text"] == "|".join(parts) + "|"


def assert_problem(reply, status, words="", pointer=None):
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    document = reply.json()
    assert document["status"] == status
    assert document["title"]
    assert words in document["detail"]
    if pointer is not None:
        assert document["errors"][0]["pointer"] == pointer


def bearer(key):
    return {"headers": {"Authorization": f"Bearer {key}"}}
