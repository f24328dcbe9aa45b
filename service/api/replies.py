"""Replies: JSON, and a problem document for every error."""

from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from models.problems import Problem
from pricing_core.common.errors import InputError
from service.errors import (
    InvalidRequest,
    NoResult,
    NotFound,
    QueueFull,
    StoreUnavailable,
    TooLarge,
    input_problem,
    problem,
)

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"
RETRY_SOON = {"Retry-After": "2"}

_STATUSES: dict[type[Exception], int] = {
    NotFound: 404,
    NoResult: 409,
    TooLarge: 413,
    QueueFull: 429,
    StoreUnavailable: 503,
}


def json_reply(
    body: BaseModel | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    content = body if isinstance(body, bytes) else body.model_dump_json()
    return Response(content, status, headers, JSON)


def problem_reply(document: Problem, headers: Mapping[str, str] | None = None) -> Response:
    content = document.model_dump_json(exclude_none=True)
    return Response(content, document.status, headers, PROBLEM_JSON)


def location(request: Request, collection: str, item_id: str) -> dict[str, str]:
    """The Location header for a job or table that has just been created."""
    return {"Location": f"{request.scope['root_path']}/v1/{collection}/{item_id}"}


def handle_errors(app: FastAPI) -> None:
    """Make the application answer every expected error with a problem document."""
    for error in (*_STATUSES, InputError, InvalidRequest, HTTPException, ClientDisconnect):
        app.add_exception_handler(error, _error_reply)


async def _error_reply(request: Request, error: Exception) -> Response:
    if isinstance(error, InputError | InvalidRequest):
        return problem_reply(input_problem(error))
    if isinstance(error, ClientDisconnect):
        return problem_reply(problem(400, "The connection closed before the body was complete."))
    if not isinstance(error, HTTPException):
        status = _STATUSES[type(error)]
        detail = f"{error} Try again shortly." if status == 503 else str(error)
        return problem_reply(problem(status, detail), RETRY_SOON if status >= 429 else None)
    if error.status_code == 404:
        return problem_reply(problem(404, "There is no such route. /docs lists them all."))
    if error.status_code == 405:
        allowed = ", ".join(_allowed_methods(request))
        return problem_reply(problem(405, f"This route takes {allowed}."), {"Allow": allowed})
    return problem_reply(problem(error.status_code, error.detail), error.headers)


def _allowed_methods(request: Request) -> list[str]:
    """Every method that the request's path accepts. The router would name only one route's."""
    return [
        method
        for method in ("GET", "HEAD", "POST", "DELETE")
        if any(
            route.matches({**request.scope, "method": method.replace("HEAD", "GET")})[0]
            == Match.FULL
            for route in request.app.routes
        )
    ]
