"""What the commands share: reading the settings, and stopping with a reason."""

import os
import sys
from typing import TYPE_CHECKING, NoReturn

from pydantic import ValidationError

from service.kernels import use_portable_kernels

if TYPE_CHECKING:
    from service.settings import Settings


def fail(*lines: str) -> NoReturn:
    """Print each line on standard error, made safe for a terminal, and exit with status 1."""
    sys.exit("\n".join(printable(line) for line in lines))


def exit_cleanly() -> NoReturn:
    """End without unwinding the interpreter, which can crash a thread still in compiled code."""
    from service.logs import log  # It is slow to import, and only servers and workers log.

    log.info("stopped")
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


def printable(text: str) -> str:
    """The text, with escapes for control characters and for any that the terminal cannot show."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def read_threads() -> int | None:
    """The setting of `threads`, by way of `read_settings` if the environment has any settings."""
    has_settings = any(name.upper().startswith("CATBOND_") for name in os.environ)
    return read_settings().threads if has_settings else None


def read_settings() -> "Settings":
    """Read the settings from the environment, or stop and name each faulty variable.

    The choice of kernels takes effect at once, so call this before numba is imported.
    """
    from service.settings import Settings  # It is slow to import, and most commands have none.

    try:
        settings = Settings()
    except ValidationError as error:
        # Pydantic's own report would quote the value, which may be a secret.
        faults = {
            str(item["loc"][0]): item["msg"].removeprefix("Value error, ")
            for item in error.errors()
        }
        fail(*(f"CATBOND_{name.upper()}: {message}" for name, message in faults.items()))
    if settings.kernels == "portable":
        use_portable_kernels()
    return settings
