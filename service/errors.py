"""What can go wrong in the service, and the problem document that says so."""

from http import HTTPStatus

from models.problems import FieldError, Problem
from pricing_core.common.errors import InputError

# Python renamed these in 3.13; a reply must not depend on the interpreter.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}


class InvalidRequest(Exception):
    """A request with one or more fields to change."""

    def __init__(self, errors: list[FieldError]) -> None:
        super().__init__()
        self.errors = errors


class NotFound(Exception):
    """No such job or table belongs to the caller."""


class NoResult(Exception):
    """The job has not succeeded, so there is nothing to show."""


class QueueFull(Exception):
    """The sponsor has as many unfinished jobs as it may."""


class TooLarge(Exception):
    """An upload would pass the sponsor's limit on storage, or the server's on memory."""


class StoreUnavailable(Exception):
    """The store cannot be used just now."""


def problem(status: int, detail: str, errors: list[FieldError] | None = None) -> Problem:
    """The problem document for an HTTP status."""
    title = _TITLES.get(status) or HTTPStatus(status).phrase
    return Problem(title=title, status=status, detail=detail, errors=errors)


def describe_error(error: FieldError) -> str:
    """One line that says which field to change, and how."""
    return f"{error.pointer}: {error.detail}" if error.pointer else error.detail


def input_problem(error: InputError | InvalidRequest) -> Problem:
    """The 422 document for bad input, whether it is found on submission or while the job runs."""
    if isinstance(error, InputError):
        errors = [FieldError(pointer=error.pointer, detail=error.detail)]
    else:
        errors = error.errors
    detail = describe_error(errors[0])
    if len(errors) > 1:
        detail += f" See `errors` for {len(errors) - 1} more."
    return problem(422, detail, errors)
