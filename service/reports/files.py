"""Writes a job's report, workbook or main table to a file, as the file's name asks."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pricing_core.common.errors import InputError
from pricing_core.common.fits import fill_calibrations
from pricing_core.common.resources import Resources
from pricing_core.library.caller_resources import CallerResources
from service.kinds import KINDS, Kind


def write_report(
    path: str | os.PathLike[str],
    request: BaseModel | Mapping[str, Any],
    result: BaseModel,
    *,
    tables: Mapping[str, Any] | None = None,
    calibrations: Mapping[str, Any] | None = None,
) -> None:
    """Write a workbook if the name ends in .xlsx, the main table if .csv, and otherwise HTML.

    Give the request, `tables` and `calibrations` from which the result came.
    """
    # This imports every kind's schemas, which the commands that use this module do not need.
    from pricing_core.library.functions import checked_request

    kinds = [kind for kind in KINDS.values() if isinstance(result, kind.result)]
    if not kinds:
        raise TypeError("Give as `result` what a function such as `price` returned.")
    resources = CallerResources(tables, calibrations)
    filled, _ = fill_calibrations(checked_request(request, kinds[0].request), resources)
    file = Path(path).expanduser()
    paths = (each for each in (tables or {}).values() if isinstance(each, str | os.PathLike))
    if is_among(file, [Path(each).expanduser() for each in paths]):
        raise InputError("", f"{file} is one of the job's tables. Give the report another name.")
    file.write_bytes(render_file(file, kinds[0], filled, result, resources))


def is_among(path: Path, files: Iterable[Path]) -> bool:
    """Whether a path leads to one of these files."""
    return os.path.isfile(path) and any(os.path.isfile(x) and path.samefile(x) for x in files)


def render_file(
    path: Path, kind: Kind, request: BaseModel, result: BaseModel, resources: Resources
) -> bytes:
    """What `write_report` would write there, for a request with its calibrations filled in."""
    # Each of these is slow to import, and only one is needed.
    match path.suffix.lower():
        case ".xlsx":
            from service.reports.workbook import render_workbook

            return render_workbook(request, result, None)
        case ".csv":
            from service.reports.csv_file import render_csv

            text = render_csv(request, result)
            # Without a byte-order mark, Excel misreads any letter beyond ASCII.
            return text.encode("utf-8" if text.isascii() else "utf-8-sig")
    from service.reports.render import render_report

    return render_report(kind.name, request, result, None, resources).encode()
