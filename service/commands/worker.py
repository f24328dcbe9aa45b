"""`catbond worker`."""

import math
import signal
import threading
import time
from pathlib import Path

from service.background import spawn
from service.commands.setup import exit_cleanly, fail, read_settings
from service.kernels import start_helpers
from service.logs import configure_logs, log
from service.machine import tune_interpreter


def run_worker(health_file: Path | None) -> None:
    """Run jobs from Redis until SIGTERM or SIGINT, and then end the process.

    The `health_file` is touched each time that the worker is ready and finds Redis writable.
    """
    settings = read_settings()
    if not settings.redis_url:
        fail(
            "A worker takes its jobs from Redis: set CATBOND_REDIS_URL, such as redis://localhost.",
            "Without Redis, `catbond serve` runs the jobs itself and needs no worker.",
        )
    configure_logs(settings.log_level)
    tune_interpreter()
    spawn(lambda: start_helpers(settings.threads))
    signalled: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signalled.append(number))

    # Imported only now, so that a mistake in the settings is reported at once.
    from service.backend import redis_worker
    from service.kinds import warm_up

    worker = redis_worker(settings)
    ready = threading.Event()

    def start() -> None:
        warm_up()
        worker.start()
        ready.set()
        log.info("ready")

    # In a thread, so that a signal is heeded while the kernels compile or Redis is awaited.
    starting = spawn(start)
    touched_for = -math.inf
    while not signalled:
        if health_file and ready.is_set() and worker.healthy_at > touched_for:
            touched_for = worker.healthy_at
            try:
                health_file.touch()
            except OSError as error:
                log.warning("cannot touch the health file", reason=error.strerror)
        if not starting.is_alive() and not ready.is_set():
            fail("The worker could not start; the log says why.")
        time.sleep(0.05)
    worker.stop()
    exit_cleanly()
