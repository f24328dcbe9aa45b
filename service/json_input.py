"""From the bytes of a JSON request to a validated model."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from models.problems import field_errors, json_pointer
from pricing_core.common.errors import InputError
from service.errors import InvalidRequest

MAX_BODY_BYTES = 32 * 2**20
MAX_NESTING = 32

M = TypeVar("M", bound=BaseModel)

_TOO_DEEP = f"The JSON is nested too deeply: use at most {MAX_NESTING} levels."
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_SURROGATE = re.compile("[\ud800-\udfff]")


def parse_request(body: bytes, model: type[M]) -> M:
    """Parse and validate a JSON request.

    Raises `InputError` for faulty JSON, and `InvalidRequest` for faulty fields.
    """
    return validate(_parse(body), model)


def validate(data: Any, model: type[M]) -> M:
    """Build a model from parsed JSON, or raise `InvalidRequest` with every field to change."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InvalidRequest(field_errors(error, data, model)) from None


def as_utf8(body: bytes) -> bytes:
    """Valid JSON in UTF-8 with no byte-order mark, whichever encoding it came in."""
    encoding = json.detect_encoding(body)
    return body if encoding == "utf-8" else body.decode(encoding).encode()


def ids_named(request: BaseModel, field: str) -> dict[str, str]:
    """The text in each field of an unlabelled request whose name ends so, by its JSON pointer."""
    return {
        json_pointer(path): value
        for path, value in walk(request.model_dump(by_alias=True))
        if isinstance(value, str) and str(path[-1]).endswith(field)
    }


def walk(data: Any, *path: str | int) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    """Every value in JSON data, with its path."""
    yield path, data
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from walk(value, *path, key)


def _parse(body: bytes) -> Any:
    """Parse JSON, and refuse repeated keys, deep nesting and invalid Unicode."""
    if not body.strip():
        raise InputError("", "The request is empty: send it as a JSON object.")
    try:
        # Windows tools write a byte-order mark, and some write UTF-16.
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise InputError("", f"Byte {error.start} is not valid text: send UTF-8.") from None

    # Each object that repeats a key, with the first key that it repeats.
    repeats: list[tuple[dict[str, Any], str]] = []

    def build(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        built = dict(pairs)
        if len(built) < len(pairs):
            seen = set()
            for key, _ in pairs:
                if key in seen:
                    repeats.append((built, key))
                    break
                seen.add(key)
        return built

    try:
        data = json.loads(text, object_pairs_hook=build, parse_int=_integer)
    except RecursionError:
        raise InputError("", _TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise InputError(
            "",
            f"This is not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg.removesuffix(' at')}). Mend it there, or check that it was sent whole.",
        ) from None

    if text.count("{") + text.count("[") > MAX_NESTING:
        _check_nesting(data)
    if repeats:
        # The last object to close cannot itself have been dropped as a repeat.
        owner, key = repeats[-1]
        path = next(path for path, value in walk(data) if value is owner)
        raise InputError(json_pointer([*path, key]), "This field is given twice: keep one.")
    if _SURROGATE_ESCAPE.search(text):
        _check_surrogates(data)
    return data


def _integer(digits: str) -> int | float:
    """Parse an integer, or give infinity for one of hundreds of digits.

    Python refuses to parse thousands of digits. Infinity fails validation instead, with an error
    that names the field.
    """
    return int(digits) if len(digits) < 300 else math.inf


def _check_nesting(data: Any) -> None:
    level = [data]
    for _ in range(MAX_NESTING + 1):
        containers = [value for value in level if type(value) in (dict, list)]
        if not containers:
            return
        level = []
        for container in containers:
            level.extend(container.values() if type(container) is dict else container)
    raise InputError("", _TOO_DEEP)


def _check_surrogates(data: Any) -> None:
    for path, value in walk(data):
        if any(isinstance(text, str) and _SURROGATE.search(text) for text in (*path[-1:], value)):
            raise InputError(
                json_pointer(path), "This text holds half of a surrogate pair: send valid Unicode."
            )
