"""Problem documents (RFC 9457), and validation errors reworded for the person who must fix them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from models.base import InvalidField, Schema

MAX_FIELD_ERRORS = 20

Path = Sequence[str | int]

# What to do about each of pydantic's error types. Braces take values from the error's context.
_CURES = {
    "greater_than": "give a number above {gt}",
    "greater_than_equal": "give a number of at least {ge}",
    "less_than": "give a number below {lt}",
    "less_than_equal": "give a number of at most {le}",
    "finite_number": "give a finite number",
    "float_type": "give a finite number, without quotes",
    "float_parsing": "give a number",
    "int_type": "give a whole number",
    "int_parsing": "give a whole number",
    "int_parsing_size": "give a smaller whole number",
    "int_from_float": "give a whole number",
    "bool_type": "give true or false",
    "bool_parsing": "give true or false",
    "string_type": "give text, in quotes",
    "string_unicode": "give valid Unicode text",
    "string_too_short": "give text of length {min_length} or more",
    "string_too_long": "give text of length {max_length} or less",
    "list_type": "give a list, in square brackets",
    "too_short": "give a list of length {min_length} or more",
    "too_long": "give a list of length {max_length} or less",
    "dict_type": "give an object, in braces",
    "model_type": "give an object, in braces",
    "model_attributes_type": "give an object, in braces",
}


class FieldError(Schema):
    """One thing to change in a request."""

    pointer: str
    """JSON pointer into the request as it was sent; empty for the whole body. A query parameter
    or a header is given as `/name`."""
    detail: str
    """What is wrong, and what to change."""


class Problem(Schema):
    """Why a request was refused or a job failed, as an RFC 9457 problem document."""

    type: str = "about:blank"
    """Always `about:blank`: the status says what kind of problem this is."""
    title: str
    """The name of the status."""
    status: int
    """The HTTP status code."""
    detail: str
    """What happened, and what to do about it."""
    errors: list[FieldError] | None = None
    """With status 422, the fields to change; at most 20 are listed."""


def json_pointer(path: Iterable[str | int]) -> str:
    """The RFC 6901 pointer for a path of keys and indices."""
    return "".join("/" + _encodable(str(p)).replace("~", "~0").replace("/", "~1") for p in path)


def field_errors(
    error: ValidationError, data: Any, model: type[BaseModel] | None = None
) -> list[FieldError]:
    """Reword a validation error as the list of fields to change in `data`.

    Given the `model` that refused the data, a misspelt field gets a suggestion.
    """
    found: dict[str, str] = {}
    # A field that is missing only because it was misspelt gets no error of its own.
    explained: set[str] = set()
    for item in error.errors(include_url=False)[: 5 * MAX_FIELD_ERRORS]:
        path: Path = _path_as_sent(item, data)
        if item["type"] == "extra_forbidden":
            known = _field_names(model, path[:-1], data)
            unused = [name for name in known if name not in (_value_at(data, path[:-1]) or ())]
            meant = _closest(path[-1], unused)
            if meant:
                explained.add(json_pointer([*path[:-1], meant]))
            detail = _unknown_field(path[-1], meant, known)
        else:
            path, detail = _reword(item, path)
        found.setdefault(json_pointer(path), _encodable(detail))
    errors = [FieldError(pointer=p, detail=d) for p, d in found.items() if p not in explained]
    return errors[:MAX_FIELD_ERRORS]


def _path_as_sent(item: ErrorDetails, data: Any) -> list[str | int]:
    """Pydantic's location, less the labels that it adds for the members of unions."""
    path: list[str | int] = []
    parts = list(item["loc"])
    # A missing or unknown field's own name is never a label, whatever it is.
    last = [parts.pop()] if parts and item["type"] in ("missing", "extra_forbidden") else []
    tag_passed = False
    for part in parts:
        if isinstance(data, dict) and not tag_passed and data.get("type") == part:
            tag_passed = True
        elif _holds(data, part):
            path.append(part)
            data = data[part]
            tag_passed = False
    return path + last


def _reword(item: ErrorDetails, path: Path) -> tuple[Path, str]:
    """The path to blame for one of pydantic's errors, and a message that gives the cure."""
    kind = item["type"]
    value = item["input"]
    context = item.get("ctx", {})
    name = _name(path)
    if kind == "missing":
        return path, f"{name} is required: add it."
    if kind == "value_error":
        cause = context["error"]
        return [*path, *(cause.path if isinstance(cause, InvalidField) else ())], str(cause)
    if kind == "union_tag_not_found":
        return [*path, "type"], f"{name} needs a `type` field that says which kind it is: add it."
    if kind == "union_tag_invalid":
        tag = value.get("type") if isinstance(value, dict) else context["tag"]
        cure = _suggest_options(tag, context["expected_tags"])
        return [*path, "type"], f"The `type` of {name} cannot be {_quote(tag)}. {cure}"
    if kind == "literal_error":
        return (
            path,
            f"{name} cannot be {_quote(value)}. {_suggest_options(value, context['expected'])}",
        )
    if kind in _CURES:
        cure = _CURES[kind].format(**{key: _quote(bound) for key, bound in context.items()})
        return path, f"{name} is {_quote(value)}: {cure}."
    return path, f"{name} is {_quote(value)}. {item['msg']}."


def _unknown_field(name: str | int, meant: str | None, known: Sequence[str]) -> str:
    start = f"There is no field {_quote(name)} here."
    if meant:
        return f"{start} Did you mean `{meant}`?"
    return f"{start} Remove it" + (f"; the fields are {', '.join(known)}." if known else ".")


def _suggest_options(value: Any, expected: str) -> str:
    """Advice on which option to give, from pydantic's text that lists the `expected` ones."""
    options = [option.strip("'") for option in expected.replace(" or ", ", ").split(", ")]
    meant = _closest(value, options)
    suggestion = f'Did you mean "{meant}"? ' if meant else ""
    return f"{suggestion}Give one of: {', '.join(options)}."


def _closest(word: Any, options: Sequence[str]) -> str | None:
    if not isinstance(word, str):
        return None
    return next(iter(get_close_matches(word[:100].lower(), options, n=1)), None)


def _field_names(model: type[BaseModel] | None, path: Path, data: Any) -> list[str]:
    """The fields allowed in the object at `path`."""
    owners = [model] if model else []
    for part in path:
        data = _value_at(data, [part])
        if isinstance(part, str):
            fields = [owner.model_fields[part] for owner in owners if part in owner.model_fields]
            owners = [member for field in fields for member in _models_in(field.annotation)]
        if isinstance(data, dict):
            owners = [owner for owner in owners if data.get("type") in _tags(owner)] or owners
    return list(dict.fromkeys(name for owner in owners for name in owner.model_fields))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Every model that a type annotation mentions, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _tags(model: type[BaseModel]) -> tuple[Any, ...]:
    """The values that a model's `type` field accepts."""
    field = model.model_fields.get("type")
    return get_args(field.annotation) if field else ()


def _holds(data: Any, part: str | int) -> bool:
    if isinstance(data, list):
        return isinstance(part, int) and part < len(data)
    return isinstance(data, dict) and part in data


def _value_at(data: Any, path: Path) -> Any:
    """The value at a path into JSON data, or None if there is none."""
    for part in path:
        data = data[part] if _holds(data, part) else None
    return data


def _name(path: Path) -> str:
    """The last field on the path, with any indices after it."""
    name = ""
    for part in path:
        name = f"{name}[{part}]" if isinstance(part, int) else part
    return f"`{name}`" if name else "The request"


def _quote(value: Any) -> str:
    """A value as its sender would recognise it, and never long."""
    if isinstance(value, dict | BaseModel):
        return "an object"
    if isinstance(value, list):
        return f"a list of length {len(value):,}"
    if isinstance(value, int) and abs(value) >= 10**30:
        return "a number of more than 30 digits"
    if isinstance(value, float):
        return f"{value:.15g}"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:59]}…"


def _encodable(text: str) -> str:
    """Escape any half of a surrogate pair, which JSON can hold but the UTF-8 of a reply cannot."""
    return text.encode(errors="backslashreplace").decode()
