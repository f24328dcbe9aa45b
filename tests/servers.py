"""Real catbond and Redis processes on loopback, for benchmarks and tests."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.forking import ForkedScript

CATBOND = (str(Path(sys.executable).with_name("catbond")),)
# Where `make redis` puts conda-forge's build.
CONDA_PROGRAMS = Path(__file__).parents[1] / ".tools/redis/bin"
# Enough to compile every kernel on a busy machine.
START_SECONDS = 280
# The environment in which numba compiles for a processor that has AVX2 but not AVX-512.
WITHOUT_AVX_512 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}

T = TypeVar("T")


def eventually(probe: Callable[[], T | None], seconds: float = 60) -> T:
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {seconds} s.")
        time.sleep(0.01)
    return value


def find_program(name: str, cure: str) -> str:
    """The path of a program. Without it the test is skipped, except in CI, where it fails."""
    path = shutil.which(name) or shutil.which(name, path=CONDA_PROGRAMS)
    if path is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"needs {name}: {cure}")
    return path


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings: object) -> dict[str, str]:
    """This process's environment, with these catbond settings in place of any that it has."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("CATBOND_")}
    return inherited | {f"CATBOND_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    """A child process whose output is kept. It is stopped on leaving a `with` block."""

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        self._command, self._options = command, options
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name) / "output"
        self._launch()

    def _launch(self) -> None:
        with self._output.open("wb") as output:
            if str(self._command[0]).endswith(".py"):
                self.child = ForkedScript(self._command, self._output, **self._options)
                return
            self.child = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                **self._options,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._folder.cleanup()

    @property
    def output(self) -> str:
        return self._output.read_text(errors="replace")

    def events(self, name: str) -> list[dict[str, Any]]:
        """The log's records of one event."""
        lines = self.output.split("\n")[:-1]
        records = (json.loads(line) for line in lines if line.startswith("{"))
        return [record for record in records if record["event"] == name]

    def until(self, probe: Callable[[], T | None]) -> T:
        """Wait for a true value from `probe`, for as long as the process lives."""

        def check() -> T | None:
            if self.child.poll() is not None:
                raise RuntimeError(f"{self._command} ended early:\n{self.output}")
            return probe()

        return eventually(check, START_SECONDS)

    def ready(self) -> Self:
        """Wait until the kernels are warm."""

        def warm() -> bool:
            if self.events("background fault"):
                raise RuntimeError(f"{self._command} did not warm up:\n{self.output}")
            return bool(self.events("ready"))

        self.until(warm)
        return self

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()

    def terminate(self) -> int:
        """Send SIGTERM, and give the exit status."""
        self.child.terminate()
        return self.child.wait(60)

    def restart(self) -> None:
        self.kill()
        self._launch()


class Server(Process):
    """`catbond serve`, with a client. Keywords are settings, such as `data_dir`."""

    def __init__(self, program: Sequence[str] = CATBOND, **settings: object) -> None:
        self.client = httpx.Client(timeout=120, trust_env=False)
        super().__init__([*program, "serve", "--port", "0"], env=environment(**settings))

    def _launch(self) -> None:
        super()._launch()
        self.url = self.client.base_url = self.until(lambda: self.events("listening"))[0]["url"]

    def __exit__(self, *_: object) -> None:
        self.client.close()
        super().__exit__()


class Worker(Process):
    """`catbond worker`."""

    def __init__(
        self, program: Sequence[str] = CATBOND, flags: Sequence[str] = (), **settings: object
    ) -> None:
        super().__init__([*program, "worker", *flags], env=environment(**settings))


class Redis(Process):
    """A Redis of our own, with an append-only file and no eviction, as the manual asks."""

    def __init__(self, folder: Path, *options: object) -> None:
        program = find_program("redis-server", "`make redis` installs it, or says why it cannot")
        port = self.port = free_port()
        folder.mkdir(exist_ok=True)
        self.url = f"redis://127.0.0.1:{port}"
        self.client = redis.Redis("127.0.0.1", port, retry=Retry(NoBackoff(), 1))
        place = ["--bind", "127.0.0.1", "--port", str(port), "--dir", str(folder)]
        kept = ["--appendonly", "yes", "--maxmemory-policy", "noeviction"]
        super().__init__([program, *place, *kept, *map(str, options)])

    def _launch(self) -> None:
        super()._launch()
        self.until(lambda: "Ready to accept connections" in self.output)


@contextmanager
def serving(**settings: object) -> Iterator[httpx.Client]:
    """A client of a warm server that has an empty embedded store."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        yield stack.enter_context(Server(data_dir=folder, **settings)).ready().client
