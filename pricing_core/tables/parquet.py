"""Reads a Parquet file into numbers, dates and text."""

import io
from typing import Any

import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits

MAGIC = b"PAR1"

# The numbers of the footer's fields, each with the name of its struct in the Parquet format.
_SCHEMA = 2  # FileMetaData
_ROW_GROUPS = 4  # FileMetaData
_CHUNKS = 1  # RowGroup
_GROUP_ROWS = 3  # RowGroup
_CHUNK_METADATA = 3  # ColumnChunk
_VALUES = 5  # ColumnMetaData
_UNCOMPRESSED_SIZE = 6  # ColumnMetaData

_LARGEST_FOOTER = 2**24


def read_parquet(data: bytes) -> list[pl.Series]:
    """The columns, each Int64, Float64, Date, Datetime or String."""
    try:
        _check_footer(data)
        for name, kind in pl.read_parquet_schema(io.BytesIO(data)).items():
            if kind.is_nested():
                raise InputError(
                    "", f"Column {name!r} holds lists or records. Flatten it, or leave it out."
                )
        columns = [
            to_supported_type(column) for column in pl.read_parquet(io.BytesIO(data)).get_columns()
        ]
    except InputError:
        raise
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        *(OSError, LookupError, ValueError, TypeError, RecursionError),
    ):
        raise InputError(
            "",
            "The Parquet file is damaged or cut short. Save it again, and send its bytes "
            "unchanged (with curl, `--data-binary`).",
        ) from None
    # Repeated text is stored once, so the footer understates it.
    texts = [column.alias("text") for column in columns if column.dtype == pl.String]
    limits.check_bytes(sum(int(text.str.len_bytes().cast(pl.Int64).sum()) for text in texts))
    return columns


def to_supported_type(column: pl.Series) -> pl.Series:
    """Convert a column of any flat Parquet type to Int64, Float64, Date, Datetime or String."""
    name = column.name
    kind = column.dtype
    column = column.alias("value")
    if kind.is_integer():
        fitted = column.cast(pl.Int64, strict=False)
        column = fitted if fitted.null_count() == column.null_count() else column.cast(pl.String)
    elif kind.is_numeric():
        # By way of its digits, a single-precision 0.1 stays 0.1.
        column = column if kind == pl.Float64 else column.cast(pl.String).cast(pl.Float64)
    elif isinstance(kind, pl.Datetime):
        column = column.dt.replace_time_zone(None).dt.cast_time_unit("us")
    elif kind == pl.Duration:
        column = column.dt.to_string()
    elif kind == pl.Binary:
        try:
            column = column.cast(pl.String)
        except pl.exceptions.PolarsError:
            column = column.bin.encode("hex")
    elif kind != pl.Date:
        column = column.cast(pl.String)
    return column.alias(name)


def _check_footer(data: bytes) -> None:
    """Apply the limits to the sizes that the file declares, which polars does not expose."""
    size = int.from_bytes(data[-8:-4], "little")
    if not data.endswith(MAGIC) or size > min(len(data) - 12, _LARGEST_FOOTER):
        raise ValueError("no footer")
    footer = _ThriftReader(data[-8 - size : -8]).struct()
    groups = footer.get(_ROW_GROUPS, [])
    chunks = [chunk[_CHUNK_METADATA] for group in groups for chunk in group[_CHUNKS]]
    limits.check_shape(sum(abs(group[_GROUP_ROWS]) for group in groups), len(footer[_SCHEMA]) - 1)
    limits.check_bytes(sum(abs(chunk[_UNCOMPRESSED_SIZE]) for chunk in chunks))
    limits.check_bytes(sum(abs(chunk[_VALUES]) for chunk in chunks))


class _ThriftReader:
    """Just enough of Thrift's compact protocol to walk a footer: structs become dicts."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)

    def struct(self) -> dict[int, Any]:
        fields: dict[int, Any] = {}
        number = 0
        while header := self._byte():
            step, kind = divmod(header, 16)
            number = number + step if step else self._integer()
            fields[number] = kind == 1 if kind in (1, 2) else self._value(kind)
        return fields

    def _value(self, kind: int) -> Any:
        match kind:
            case 1 | 2 | 3:  # A boolean or a byte.
                return self._byte()
            case 4 | 5 | 6:
                return self._integer()
            case 7:  # A double.
                return bytes(self._byte() for _ in range(8))
            case 8:  # A string.
                return self._stream.read(min(self._varint(), _LARGEST_FOOTER))
            case 9 | 10:  # A list or a set.
                count, item = divmod(self._byte(), 16)
                return [self._value(item) for _ in range(self._varint() if count == 15 else count)]
            case 12:
                return self.struct()
        raise ValueError("unknown type")

    def _byte(self) -> int:
        return self._stream.read(1)[0]

    def _varint(self) -> int:
        """Read an unsigned integer, stored seven bits to a byte with the lowest first."""
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise ValueError("endless number")

    def _integer(self) -> int:
        """Read a signed integer, stored in zigzag form with its sign in the lowest bit."""
        value = self._varint()
        return (value >> 1) ^ -(value & 1)
