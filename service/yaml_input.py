"""From a request in YAML to the same request in JSON, which is then checked like any other."""

import json
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from models.problems import json_pointer
from pricing_core.common.errors import InputError
from service.json_input import MAX_NESTING

# The parser reads only some tens of thousands of values a second.
MAX_YAML_BYTES = 2 * 2**20
# Aliases can make a short file stand for a huge request.
_MOST_VALUES = 2_000_000


class _DatesAsText(SafeConstructor):
    """Leaves dates as the text that JSON would hold."""


_DatesAsText.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def yaml_to_json(body: bytes) -> bytes:
    """The JSON of a YAML 1.2 document, in which `2.5e8` is a number and `NO` is text."""
    if len(body) > MAX_YAML_BYTES:
        raise InputError(
            "",
            f"The file is over the limit of {MAX_YAML_BYTES:,} bytes for YAML. Write it as JSON, "
            "or move its long lists to tables.",
        )
    loader = YAML(typ="safe", pure=True)
    loader.Constructor = _DatesAsText
    try:
        with warnings.catch_warnings(action="ignore"):
            data = loader.load(body)
    except MarkedYAMLError as error:
        mark = error.problem_mark
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        reason = ", ".join(filter(None, (error.context, error.problem)))[:200]
        raise InputError("", f"This is not valid YAML{place} ({reason}). Mend it there.") from None
    except (YAMLError, ValueError, TypeError, KeyError, AssertionError, RecursionError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError("", f"This cannot be read as YAML ({reason}). Mend it.") from None
    if data is None:
        raise InputError("", "The file is empty: write the request in it.")
    _check_values(data)
    return json.dumps(data).encode()


def _check_values(data: Any) -> None:
    """Refuse what JSON cannot hold, and a request that its aliases make too large or too deep."""
    waiting: list[tuple[tuple[str | int, ...], Any]] = [((), data)]
    seen = 1
    while waiting:
        path, value = waiting.pop()
        if not isinstance(value, dict | list):
            if not isinstance(value, str | int | float | None):
                raise InputError(json_pointer(path), "Give a plain value here, with no `!!` tag.")
            continue
        seen += len(value)
        if seen > _MOST_VALUES or len(path) > MAX_NESTING:
            raise InputError("", "The request is too large or too deep. Check its aliases.")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(value, dict) and not isinstance(key, str):
                raise InputError(json_pointer([*path, str(key)]), "Put this name in quotes.")
            waiting.append(((*path, key), item))
