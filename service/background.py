"""Helpers for threads that outlive any one request. None keeps the process from ending."""

import threading
import time
from collections.abc import Callable, Iterable

from service.errors import StoreUnavailable
from service.logs import log


def run_and_log_failure(action: Callable[[], object]) -> None:
    """Call `action`, and log any failure instead of raising it.

    Carrying on is safe, because whatever is left undone is found again in the store.
    """
    try:
        action()
    except StoreUnavailable as error:
        log.warning("store unavailable", reason=str(error))
    except Exception as error:
        log.error("background fault", exc_info=error)


def spawn(action: Callable[[], object]) -> threading.Thread:
    """Run `action` in a new daemon thread, and log any failure."""
    thread = threading.Thread(target=run_and_log_failure, args=(action,), daemon=True)
    thread.start()
    return thread


def join_all(threads: Iterable[threading.Thread], seconds: float) -> None:
    """Wait for the threads to end, for at most this long in all."""
    deadline = time.monotonic() + seconds
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))


def repeat(chore: Callable[[], object], seconds: float, until: threading.Event) -> None:
    """Call `chore` at this interval in a background thread, until the event is set."""

    def loop() -> None:
        while not until.wait(seconds):
            run_and_log_failure(chore)

    spawn(loop)
