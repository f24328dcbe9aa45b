"""The errors that the mathematics raises."""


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


class within:
    """Makes the pointers raised inside a `with` block relative to `prefix`."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(self._prefix + error.pointer, error.detail) from None
