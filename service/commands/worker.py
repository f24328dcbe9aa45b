"""`catbond worker`."""

import signal
import threading
import time

from service.background import spawn
from service.commands.setup import exit_cleanly, fail, read_settings, tune_interpreter
from service.logs import configure_logs, log


def run_worker() -> None:
    """Run jobs from Redis until SIGTERM or SIGINT, and then end the process."""
    settings = read_settings()
    if not settings.redis_url:
        fail(
            "A worker takes its jobs from Redis: set CATBOND_REDIS_URL, such as redis://localhost.",
            "Without Redis, `catbond serve` runs the jobs itself and needs no worker.",
        )
    configure_logs(settings.log_level)
    tune_interpreter()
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
    while not signalled:
        if not starting.is_alive() and not ready.is_set():
            fail("The worker could not start; the log says why.")
        time.sleep(0.05)
    worker.stop()
    exit_cleanly()
