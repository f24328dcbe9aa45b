"""Estimates the memory of a job or an upload before it starts, and refuses what would not fit.

The figures come from the peak memory of large trials, and are good to a factor of about two.
"""

import math
from collections.abc import Iterator, Sequence

from pydantic import BaseModel

from models.decomposition import DecompositionRequest
from models.portfolio import PortfolioRequest
from models.tables import TableInfo
from models.what_if import SweepRequest
from pricing_core.common.errors import InputError
from service.errors import TooLarge
from service.machine import available_bytes

OUT_OF_MEMORY = "The job ran out of memory. Make it smaller, or give the service more."
SMALLER_FILE = "Leave out the rows or columns that you do not need."

# In bytes, what each of these adds to a job.
BYTES_PER_JSON_BYTE = 20
_ANY_JOB = 6 * 2**20
_TABLE_ROW = 160
_TABLE_CELL = 12
_SWEEP_POINT = 7000
_DRAWN_PRICE = 100
_BUILDING = 2000
_SIMULATED_YEAR = 100
_HOLDING = 20_000
_HOLDING_LOSS = 140
# A holding is taken to lose in this share of years. A portfolio refuses more losses than the next.
_LOSING_YEARS = 0.02
_MOST_LOSSES = 15_000_000

# Reading a file takes at least and about so many times its size, or the last if it is compressed.
_LEAST_UPLOAD_FACTOR = 4
_UPLOAD_FACTOR = 6
_COMPRESSED_UPLOAD_FACTOR = 40
# How zip files (and so workbooks), gzip, bzip2, xz, Zstandard and Parquet start.
_COMPRESSED = (b"PK", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PAR1")


class MemoryLimit:
    """The limit on one job: the setting if there is one, within what the process has."""

    def __init__(self, setting: int | None) -> None:
        self._setting = setting or math.inf

    def check_job(self, request: BaseModel, json_bytes: int, tables: Sequence[TableInfo]) -> int:
        """The bytes that a job should need, or an `InputError` that blames its largest part."""
        parts = list(_parts(request, json_bytes, tables))
        needed = _ANY_JOB + sum(size for size, _, _ in parts)
        limit = min(self._setting, available_bytes())
        if needed <= limit:
            return int(needed)
        _, pointer, cure = max(parts)
        remedy = "a higher CATBOND_MAX_JOB_BYTES" if limit == self._setting else "a larger machine"
        raise InputError(
            pointer,
            f"This job needs about {_megabytes(needed)} of memory, and this service's limit is "
            f"{_megabytes(limit)}. {cure}, or ask for {remedy}.",
        )


def upload_bytes(size: int, start: bytes) -> int:
    """The memory that it takes to read a file of this size, which starts with these bytes."""
    return size * (_COMPRESSED_UPLOAD_FACTOR if start.startswith(_COMPRESSED) else _UPLOAD_FACTOR)


def check_upload(size: int) -> None:
    """Refuse a file that this process has too little memory to read."""
    needed = _LEAST_UPLOAD_FACTOR * size
    if needed > (available := available_bytes()):
        raise TooLarge(
            f"Reading this file needs at least {_megabytes(needed)} of memory, and the server has "
            f"{_megabytes(available)}. {SMALLER_FILE}"
        )


def _parts(
    request: BaseModel, json_bytes: int, tables: Sequence[TableInfo]
) -> Iterator[tuple[float, str, str]]:
    """For each thing that takes memory: its bytes, the pointer of its field, and how to cut it."""
    yield BYTES_PER_JSON_BYTE * json_bytes, "", "Send a shorter request"
    sizes = (each.rows * (_TABLE_ROW + _TABLE_CELL * len(each.columns)) for each in tables)
    yield sum(sizes), "", "Upload tables with fewer rows or columns"
    match request:
        case SweepRequest():
            points = len(request.scenarios or ()) or math.prod(
                len(x.values) for x in request.axes or ()
            )
            draws = request.base.uncertainty.draws if request.base.uncertainty else 0
            pointer = "/axes" if request.axes else "/scenarios"
            yield points * (_SWEEP_POINT + _DRAWN_PRICE * draws), pointer, "Use fewer points"
        case DecompositionRequest():
            table_id = request.building_table and request.building_table.table_id
            rows = sum(each.rows for each in tables if each.id == table_id)
            each_building = _BUILDING + 8 * len(request.levels) * bool(request.footprint)
            pointer = "/buildings" if request.buildings else "/building_table"
            yield (
                (rows or len(request.buildings or ())) * each_building,
                pointer,
                "Use fewer buildings",
            )
            yield request.simulation.years * _SIMULATED_YEAR, "/simulation/years", "Use fewer years"
        case PortfolioRequest():
            years = getattr(request.engine, "paths", None) or max(
                (x.rows for x in tables), default=0
            )
            losses = min(_LOSING_YEARS * years * len(request.holdings), _MOST_LOSSES)
            size = _HOLDING * len(request.holdings) + _HOLDING_LOSS * losses
            yield size, "/holdings", "Use fewer holdings or paths"


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 1e6 else f"{size:,.0f} bytes"
