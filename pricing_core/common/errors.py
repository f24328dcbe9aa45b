"""The errors that the mathematics raises."""

from collections.abc import Callable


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


class restating:
    """Raises what `change` makes of an `InputError` from a `with` block, in its place.

    This is several times quicker than a generator, which shows over the points of a sweep.
    """

    def __init__(self, change: Callable[[InputError], InputError]) -> None:
        self._change = change

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise self._change(error) from None


def within(prefix: str) -> restating:
    """Make the pointers raised inside a `with` block relative to `prefix`."""
    return restating(lambda error: InputError(prefix + error.pointer, error.detail))
