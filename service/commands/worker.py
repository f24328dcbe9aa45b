"""`catbond worker`."""

import signal
import sys
import time

from service.backend import redis_worker
from service.commands.setup import SWITCH_SECONDS, fail, read_settings
from service.kinds import warm_up
from service.logs import configure_logs, log


def run_worker() -> None:
    settings = read_settings()
    if not settings.redis_url:
        fail(
            "A worker takes its jobs from Redis: set CATBOND_REDIS_URL, such as redis://localhost.",
            "Without Redis, `catbond serve` runs the jobs itself and needs no worker.",
        )
    configure_logs(settings.log_level)
    sys.setswitchinterval(SWITCH_SECONDS)
    signalled: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signalled.append(number))

    worker = redis_worker(settings)
    warm_up()
    worker.start()
    log.info("ready")
    while not signalled:
        time.sleep(0.05)
    worker.stop()
    log.info("stopped")
