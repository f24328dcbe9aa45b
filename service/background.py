"""Threads that outlive any one request. None keeps the process from ending."""

import threading
from collections.abc import Callable

from service.errors import StoreUnavailable
from service.logs import log


def logging_failure(action: Callable[[], object]) -> None:
    """Log a failure and carry on: whatever is left undone is found again in the store."""
    try:
        action()
    except StoreUnavailable as error:
        log.warning("store unavailable", reason=str(error))
    except Exception as error:
        log.error("background fault", exc_info=error)


def spawn(action: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=logging_failure, args=(action,), daemon=True)
    thread.start()
    return thread


def repeat(chore: Callable[[], object], seconds: float, until: threading.Event) -> None:
    def loop() -> None:
        while not until.wait(seconds):
            logging_failure(chore)

    spawn(loop)
