"""A request as it appears at the end of its report."""

import hashlib
import json
from typing import Any

from pydantic import BaseModel

_MOST_BYTES = 100_000
_KEPT_ITEMS = 3


def request_text(request: BaseModel) -> tuple[str, str | None]:
    """The JSON with its defaults filled in; and, if it had to be shortened, the whole's SHA-256."""
    whole = request.model_dump_json(exclude_none=True).encode()
    if len(whole) <= _MOST_BYTES:
        return _lines(json.loads(whole)), None
    return _lines(_shortened(request)), hashlib.sha256(whole).hexdigest()


def _shortened(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return {name: _shortened(item) for name, item in value if item is not None}
    if isinstance(value, list):
        more = [f"… {len(value) - _KEPT_ITEMS:,} more"] if len(value) > _KEPT_ITEMS else []
        return [*map(_shortened, value[:_KEPT_ITEMS]), *more]
    return value


def _lines(fields: dict[str, Any]) -> str:
    """A line for each field: full indentation would take pages."""
    lines = (
        f'  "{name}": {json.dumps(value, ensure_ascii=False, default=str)}'
        for name, value in fields.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}"
