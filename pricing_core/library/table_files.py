"""Tables that a caller has as files."""

import os
import warnings
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from models.problems import field_errors
from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables.limits import MAX_UPLOAD_BYTES, check_bytes

if TYPE_CHECKING:
    import polars as pl

    from pricing_core.tables.reading import ParsedTable

# What was read for each living frame that `read_table` returned, by that frame's `id`.
_RETURNED: dict[int, "ParsedTable"] = {}


def read_table(path: str | os.PathLike[str], **options: Any) -> "pl.DataFrame":
    """A file as a polars data frame, read as an upload is: delimited text, a workbook or Parquet.

    `options` are those of an upload, such as `sheet` or `date_order`. Whatever was left out,
    converted or assumed is issued as a Python warning, and added to the warnings of any result
    that uses the frame. A file that cannot be read raises `InputError`.
    """
    table = read_file(Path(path), options)
    for notice in table.warnings:
        warnings.warn(f"{path}: {notice.detail}", stacklevel=2)
    frame = table.frame.clone()
    _RETURNED[id(frame)] = table
    weakref.finalize(frame, _RETURNED.pop, id(frame))
    return frame


def as_read(frame: Any) -> "ParsedTable | None":
    """What `read_table` read, if this is the frame that it returned and has not been changed.

    Such a frame must not be read again, which could undo the options that it was read with.
    """
    table = _RETURNED.get(id(frame))
    unchanged = table and frame.schema == table.frame.schema and frame.equals(table.frame)
    return table if unchanged else None


def read_file(path: Path, options: dict[str, Any]) -> "ParsedTable":
    """Read a table from a file. An error names it, and points to the option that would cure it."""
    # polars is slow to import, and most requests have no table.
    from pricing_core.tables import reading

    try:
        checked = TableOptions.model_validate(options)
        check_bytes(path.expanduser().stat().st_size)
        with path.expanduser().open("rb") as file:
            # A pipe has no size to check first.
            data = file.read() if path.is_file() else file.read(MAX_UPLOAD_BYTES + 1)
        check_bytes(len(data))
        return reading.read_table(data, checked)
    except ValidationError as error:
        first = field_errors(error, options, TableOptions)[0]
        raise InputError(first.pointer, f"{path}: {first.detail}") from None
    except InputError as error:
        raise InputError(error.pointer, f"{path}: {error.detail}") from None
    except OSError as error:
        raise InputError("", f"Cannot read {path}: {error.strerror}.") from None
