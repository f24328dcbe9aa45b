"""Reading a request's body, query and headers, each within its limits."""

import io
import re
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple, TypeVar, get_origin

from fastapi import HTTPException, Request
from pydantic import BaseModel

from models.problems import json_pointer
from pricing_core.common.errors import InputError
from service.errors import StoreUnavailable
from service.json_input import MAX_BODY_BYTES, validate

IDEMPOTENCY_KEY_PATTERN = "^[ -~]{1,255}$"
IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Makes it safe to retry: the same key and body give the same job or table.",
    "schema": {"type": "string", "pattern": IDEMPOTENCY_KEY_PATTERN},
}
_BYTES_IN_MEMORY = 2**20

M = TypeVar("M", bound=BaseModel)


class Body(NamedTuple):
    """A request's body. A long one waits in a temporary file, so that it takes no memory yet."""

    file: IO[bytes]
    size: int

    def read(self, size: int = -1) -> bytes:
        self.file.seek(0)
        return self.file.read(size)


def sponsor(request: Request) -> str:
    """The name of the caller, which the `SponsorKeys` middleware has worked out."""
    return request.scope["sponsor"]


def query(request: Request, model: type[M]) -> M:
    """Validate the query string against a model.

    Unknown and repeated parameters are refused, since ignoring one could change a price.
    """
    data: dict[str, Any] = {}
    for name, value in request.query_params.multi_items():
        field = model.model_fields.get(name)
        if field and get_origin(field.annotation) is list:
            data.setdefault(name, []).append(value)
        elif name in data:
            raise InputError(json_pointer([name]), "This parameter is given twice: keep one.")
        else:
            data[name] = value
    return validate(data, model)


def idempotency_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not re.fullmatch(IDEMPOTENCY_KEY_PATTERN, key):
        raise InputError("/Idempotency-Key", "Give from 1 to 255 ASCII characters, such as a UUID.")
    return key


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def json_body(request: Request) -> AbstractAsyncContextManager[Body]:
    """The body, once the headers show that it is uncompressed JSON."""
    given = media_type(request)
    if given not in ("", "application/json") and not given.endswith("+json"):
        raise HTTPException(415, "Send JSON, with the header `Content-Type: application/json`.")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "Send the JSON uncompressed, with no `Content-Encoding`.")
    cure = "Upload long lists as tables, and give their ids."
    return body(request, MAX_BODY_BYTES, cure)


@asynccontextmanager
async def body(request: Request, limit: int, cure: str) -> AsyncIterator[Body]:
    """Receive the body. A 413 that ends with `cure` is raised once it is known to pass `limit`."""
    too_large = f"The body is over the limit of {limit:,} bytes. {cure}"
    declared = int(request.headers.get("content-length", 0))
    if declared > limit:
        raise HTTPException(413, too_large)
    is_short = 0 < declared <= _BYTES_IN_MEMORY
    with io.BytesIO() if is_short else SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        async for piece in request.stream():
            if file.tell() + len(piece) > limit:
                raise HTTPException(413, too_large)
            try:
                file.write(piece)
            except OSError:
                raise StoreUnavailable("The server has no room for temporary files.") from None
        yield Body(file, file.tell())
