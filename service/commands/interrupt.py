"""Makes Ctrl-C end a command at once, whatever it is doing."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STANDARD_ERROR = 2


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Within this, SIGINT ends the process with status 130, unless it was ignored or handled.

    Python's usual `KeyboardInterrupt` will not do. If it comes while numba loads or calls a kernel,
    it can be dropped, or turned into another error.
    """
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _exit)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _exit(number: int, _: object) -> None:
    with suppress(OSError):
        if os.isatty(_STANDARD_ERROR):
            os.write(_STANDARD_ERROR, b"\n")  # The prompt then starts below any progress bar.
    os._exit(128 + number)
