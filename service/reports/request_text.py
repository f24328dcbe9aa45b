"""A request as it appears at the end of its report."""

import hashlib
import json
from typing import Any

from pydantic import BaseModel

from pricing_core.common.fits import with_references

_MOST_BYTES = 100_000
_KEPT_ITEMS = 3


def as_sent(request: BaseModel, result: Any) -> BaseModel:
    """The request, with the id of each fit that its result names in place of that fit's spec."""
    fits = getattr(getattr(result, "pricing", result), "fits", None) or ()
    within = ["base"] if hasattr(request, "base") else []
    ids = {
        (*within, *(int(x) if x.isdigit() else x for x in fit.path.split("."))): fit.calibration_id
        for fit in fits
    }
    return with_references(request, ids)


def request_text(request: BaseModel) -> tuple[str, str | None]:
    """A request as JSON with its defaults filled in, and a digest if it had to be shortened.

    The digest is the SHA-256 of the whole request, or None if the text is complete.
    """
    whole = request.model_dump_json(exclude_none=True).encode()
    if len(whole) <= _MOST_BYTES:
        return _lines(json.loads(whole)), None
    return _lines(_shortened(request)), hashlib.sha256(whole).hexdigest()


def _shortened(value: Any) -> Any:
    """A request as plain data, with each list cut to its first few items."""
    if isinstance(value, BaseModel):
        return {name: _shortened(item) for name, item in value if item is not None}
    if isinstance(value, list):
        more = [f"… {len(value) - _KEPT_ITEMS:,} more"] if len(value) > _KEPT_ITEMS else []
        return [*map(_shortened, value[:_KEPT_ITEMS]), *more]
    return value


def _lines(fields: dict[str, Any]) -> str:
    """JSON with one line for each top-level field, since full indentation would take pages."""
    lines = (
        f'  "{name}": {json.dumps(value, ensure_ascii=False, default=str)}'
        for name, value in fields.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}"
