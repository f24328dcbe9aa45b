"""What the commands share: reading the settings, and stopping with a reason."""

import gc
import os
import sys
from typing import NoReturn

from pydantic import ValidationError

from service.logs import log
from service.settings import Settings


def tune_interpreter() -> None:
    """Set Python's thread switching and garbage collection to suit a long-running server."""
    # The default of 5 ms lets one busy thread delay every step of every request.
    sys.setswitchinterval(0.0005)
    # Imports and kernels make many objects that last; by default they are searched over and over.
    gc.set_threshold(50_000)


def fail(*lines: str) -> NoReturn:
    """Print each line on standard error, made safe for a terminal, and exit with status 1."""
    sys.exit("\n".join(printable(line) for line in lines))


def exit_cleanly() -> NoReturn:
    """End without unwinding the interpreter, which can crash a thread still in compiled code."""
    log.info("stopped")
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


def printable(text: str) -> str:
    """The text, with escapes for control characters and for any that the terminal cannot show."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def read_settings() -> Settings:
    """Read the settings from the environment, or stop and name each faulty variable."""
    try:
        return Settings()
    except ValidationError as error:
        # Pydantic's own report would quote the value, which may be a secret.
        faults = {
            str(item["loc"][0]): item["msg"].removeprefix("Value error, ")
            for item in error.errors()
        }
        fail(*(f"CATBOND_{name.upper()}: {message}" for name, message in faults.items()))
