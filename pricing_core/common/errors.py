"""The errors that the mathematics raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A request that cannot be answered as it stands.

    `pointer` is a JSON pointer into the request, and `detail` says what to change.
    """

    def __init__(self, pointer: str, detail: str) -> None:
        super().__init__(pointer, detail)
        self.pointer = pointer
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.pointer or '/'}: {self.detail}"


class Cancelled(Exception):
    """Raised by a checkpoint to abandon the work in hand."""


@contextmanager
def within(prefix: str) -> Iterator[None]:
    """Make the pointers raised inside the block relative to `prefix`."""
    try:
        yield
    except InputError as error:
        raise InputError(prefix + error.pointer, error.detail) from None
