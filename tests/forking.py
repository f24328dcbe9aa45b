"""Starts a Python script in a process of its own, without the wait for its slowest imports."""

import multiprocessing
import os
import runpy
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
# None of these starts a thread, which a fork would lose.
_CONTEXT.set_forkserver_preload(
    ["pricing_core", "fastapi", "uvicorn", "structlog", "typer", "redis", "dramatiq", "httpx"]
)


class ForkedScript:
    """Stands in for `subprocess.Popen`. The script's output and errors go to one file."""

    def __init__(self, command, output, env):
        self._command = command
        self._process = _CONTEXT.Process(target=_run, args=(command, output, env))
        self._process.start()
        self.pid = self._process.pid
        self.kill = self._process.kill
        self.terminate = self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._command, timeout)
        return self.poll()


def _run(command, output, env):
    os.environ.clear()
    os.environ.update(env)
    with open(output, "ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = list(command)
    runpy.run_path(command[0], run_name="__main__")
