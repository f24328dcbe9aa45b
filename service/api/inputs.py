"""Reading a request's body, query and headers, each within its limits."""

import io
import re
from typing import Any, TypeVar, get_origin

from fastapi import HTTPException, Request
from pydantic import BaseModel

from models.problems import json_pointer
from pricing_core.common.errors import InputError
from service.json_input import MAX_BODY_BYTES, validate

IDEMPOTENCY_KEY_PATTERN = "^[ -~]{1,255}$"

M = TypeVar("M", bound=BaseModel)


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


async def json_body(request: Request) -> bytes:
    """The bytes of the body, once the headers show that it is uncompressed JSON."""
    given = media_type(request)
    if given not in ("", "application/json") and not given.endswith("+json"):
        raise HTTPException(415, "Send JSON, with the header `Content-Type: application/json`.")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "Send the JSON uncompressed, with no `Content-Encoding`.")
    return await body(request, MAX_BODY_BYTES, "Upload long lists as tables, and give their ids.")


async def body(request: Request, limit: int, cure: str) -> bytes:
    """Read the body, and raise a 413 that ends with `cure` as soon as it is known to exceed
    `limit`.
    """
    too_large = HTTPException(413, f"The body is over the limit of {limit:,} bytes. {cure}")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    received = io.BytesIO()
    async for piece in request.stream():
        if received.tell() + len(piece) > limit:
            raise too_large
        received.write(piece)
    return received.getvalue()
