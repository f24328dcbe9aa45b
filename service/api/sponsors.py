"""Identifies the sponsor who is calling, from the key in the request."""

import hashlib
import hmac
from collections.abc import Mapping

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.protocol import route_path
from service.api.replies import problem_reply
from service.errors import problem

# Owns everything when there are no keys. No sponsor can have this name.
_ANYONE = "*"


class SponsorKeys:
    """Middleware that requires a sponsor key, if any are set, and puts its sponsor in the scope.

    It guards all of /v1 by path, so that a new route cannot be left open by mistake.
    """

    def __init__(self, app: ASGIApp, sponsors_by_key: Mapping[str, str]) -> None:
        self._app = app
        self._sponsors = [(_digest(key), name) for key, name in sponsors_by_key.items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and route_path(scope).startswith("/v1/"):
            scope["sponsor"] = self._identify(Headers(scope=scope)) if self._sponsors else _ANYONE
            if scope["sponsor"] is None:
                detail = "Send a valid sponsor key, in the header `Authorization: Bearer KEY`."
                app = problem_reply(problem(401, detail), {"WWW-Authenticate": "Bearer"})
        await app(scope, receive, send)

    def _identify(self, headers: Headers) -> str | None:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        given = _digest(key.strip())
        # Digests all have one length and all are compared, so the time taken reveals nothing.
        matches = [name for digest, name in self._sponsors if hmac.compare_digest(digest, given)]
        return matches[0] if matches and scheme.lower() == "bearer" else None


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
