"""What every route needs of HTTP itself: a proxy's prefix, HEAD, and replies that arrive."""

import asyncio
from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

# The first part of every route's path.
_ROUTES = {"v1", "app", "docs", "openapi.json", "healthz", "readyz", "metrics"}
# After an early reply, the rest of a body is read for at most this long, and through no longer gap.
_DRAIN_SECONDS = 30
_DRAIN_GAP_SECONDS = 2


def route_path(scope: Scope) -> str:
    """A request's path without the prefix, which is what routes are matched against."""
    return scope["path"].removeprefix(scope["root_path"])


class ProtocolMiddleware:
    """Puts the prefix on every path, treats HEAD as GET, and reads a refused body to its end."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app = app
        self._root_path = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        prefix = self._root_path or scope.get("root_path", "")
        # The server keeps the scope that says HEAD, and so leaves the body out of the reply.
        scope = {
            **scope,
            "method": "GET" if scope["method"] == "HEAD" else scope["method"],
            "root_path": prefix,
            "path": prefix + _without_prefix(scope["path"], prefix),
        }
        headers = dict(scope["headers"])
        unread = b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0"

        async def receive_and_note() -> Message:
            nonlocal unread
            message = await receive()
            unread = message.get("more_body", False)
            return message

        async def send_then_drain(message: Message) -> None:
            is_last = message["type"] == "http.response.body" and not message.get("more_body")
            if not (is_last and unread):
                await send(message)
                return
            # To close now would reset the connection, and a client that sends all of its body
            # before it reads would never see the reply.
            await send({**message, "more_body": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_SECONDS):
                    while unread:
                        await asyncio.wait_for(receive_and_note(), _DRAIN_GAP_SECONDS)
            await send({"type": "http.response.body"})

        await self._app(scope, receive_and_note, send_then_drain)


def _without_prefix(path: str, prefix: str) -> str:
    """The route's own path. Some proxies take the prefix off, and others pass it on."""
    if not prefix or not f"{path}/".startswith(f"{prefix}/"):
        return path
    rest = path.removeprefix(prefix) or "/"
    # A prefix may itself look like a route, as /v1 does.
    is_route_already = path.split("/")[1] in _ROUTES and rest.split("/")[1] not in _ROUTES
    return path if is_route_already else rest
