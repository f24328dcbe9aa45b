"""Takes a file out of its gzip or zip wrapper, never holding more than the limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.columns import listing

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_BLOCK = 2**22
_MOST_WRAPPERS = 3


def unpack(data: bytes) -> bytes:
    """The file inside. A workbook, which is also a zip archive, is left as it is."""
    limits.check_bytes(len(data))
    for _ in range(_MOST_WRAPPERS):
        if data.startswith(_GZIP):
            with _damage_reported("gzip"):
                data = _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
        elif data.startswith(ZIP):
            with open_archive(data) as archive:
                if is_xlsx(archive) or _is_ods(archive):
                    return data
                data = read_member(archive, _only_file(archive))
        else:
            return data
    raise InputError("", "The file is compressed many times over. Compress it once at most.")


def is_xlsx(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def _is_ods(archive: zipfile.ZipFile) -> bool:
    return {"mimetype", "content.xml"}.issubset(archive.namelist())


@contextmanager
def open_archive(data: bytes) -> Iterator[zipfile.ZipFile]:
    """A zip archive whose members are within the limit."""
    with _damage_reported("zip, xlsx or ods"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        yield archive


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """The content of one member of an archive.

    zipfile stops at the member's declared size, and fails the checksum if there is more.
    """
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("", "The archive uses an unusual compression. Use gzip, or plain zip.")
    return _read_bounded(archive.open(member))


def _only_file(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The archive's one file, not counting folders and what macOS adds."""
    files = [
        member
        for member in archive.infolist()
        if not (member.filename.endswith(("/", ".DS_Store")) or "__MACOSX/" in member.filename)
    ]
    if len(files) != 1:
        raise InputError(
            "",
            f"The archive holds {listing(file.filename for file in files) or 'nothing'}. Upload "
            "one table at a time, as CSV, xlsx, xls, ods or Parquet.",
        )
    return files[0]


def _read_bounded(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    buffer = io.BytesIO()
    with stream:
        while block := stream.read(_BLOCK):
            limits.check_bytes(buffer.tell() + len(block))
            buffer.write(block)
    return buffer.getvalue()


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    """Turn the errors of reading a damaged archive into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise InputError(
            "",
            f"The {kind} file is damaged, cut short or protected by a password. Save it again, "
            "and send its bytes unchanged (with curl, `--data-binary`).",
        ) from None
