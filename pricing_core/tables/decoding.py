"""Turns a text file into UTF-8 with plain line ends."""

import codecs
import re

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.tables.reader_warnings import ReaderWarnings

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SINGLE_BYTE = [f"cp{page}" for page in (*range(1250, 1258), 874)]
# Each East Asian encoding, and the code page that extends it. The narrow ones are tried first,
# because the rare ranges of the wide ones accept almost any bytes.
_MULTIBYTE = {"shift_jis": "cp932", "euc_kr": "cp949", "big5": "cp950", "gb2312": "gb18030"}
# charset-normalizer guesses much worse from text shorter than this.
_SHORTEST_EVIDENCE = 200
# Python has codecs for these, but no file is saved in them.
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}
_OTHER_FORMATS = {
    rb"%PDF-": "a PDF",
    rb"\x28\xb5\x2f\xfd|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf": "compressed in a way other than gzip or zip",
    rb"\s*<(?i:\?xml|!doctype|html|table)": "XML or HTML",
    rb'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[': "JSON",
    rb"--\S+\r?\n(?i:content-)": "a multipart form (with curl, use `--data-binary @FILE`)",
    rb"@[\w./~-]+\Z": "a file's name, not its contents (with curl, use `--data-binary @FILE`)",
}
_SAMPLE_BYTES = 2**16
_BLOCK = 2**17


def to_utf8(data: bytes, encoding: str | None, warnings: ReaderWarnings) -> bytes:
    """The file as UTF-8, with no byte-order mark and with every line ended by a line feed."""
    _refuse_other_formats(data)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is not None:
        _require_known(encoding)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is not None:
        data = _recode(data, encoding).removeprefix(codecs.BOM_UTF8)
    _refuse_binary(data)
    if encoding is None and not _is_utf8(data):
        data = _recode_by_guess(data, warnings)
    if b"\0" in data:  # Padding from fixed-width exports.
        data = data.replace(b"\0", b"")
    if b"\r" in data:
        data = _without_returns(data)
    data = data.removesuffix(b"\x1a")
    return data if data.endswith(b"\n") else data + b"\n"


def byte_blocks(data: bytes, overlap: int = 0) -> list[np.ndarray]:
    """Views of the bytes in blocks that fit the processor's cache, for fast scans with NumPy.

    Each block also holds the first `overlap` bytes of the next.
    """
    array = np.frombuffer(data, np.uint8)
    return [array[start : start + _BLOCK + overlap] for start in range(0, array.size, _BLOCK)]


def _without_returns(data: bytes) -> bytes:
    """Turn every kind of line end into a line feed."""
    blocks = byte_blocks(data, overlap=1)
    if not any(((block[:-1] == ord("\r")) & (block[1:] != ord("\n"))).any() for block in blocks):
        return data.replace(b"\r", b"")  # Far quicker than a search for two bytes.
    # Windows doubles the carriage return when a program writes its own.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unreadable(what: str) -> InputError:
    return InputError(
        "",
        f"This looks like {what}. Send the table as CSV, TSV, aligned text, a workbook or Parquet.",
    )


def _refuse_other_formats(data: bytes) -> None:
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, data[:200]):
            raise _unreadable(what)


def _refuse_binary(data: bytes) -> None:
    sample = data[:_SAMPLE_BYTES]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", sample)) > 0.02 * len(sample):
        raise _unreadable("a binary file")


def _require_known(encoding: str) -> None:
    try:
        if codecs.lookup(encoding).name not in _NOT_FOR_FILES:
            "a".encode(encoding)
            return
    except (LookupError, ValueError):
        pass
    raise InputError(
        "/encoding", f"{encoding!r} is not a known encoding. Try `utf-8` or `windows-1252`."
    )


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark, from the zero in every other byte."""
    head = data[:2000]
    even, odd = (head[start::2].count(0) / max(len(head) / 2, 1) for start in (0, 1))
    if max(even, odd) > 0.4 and min(even, odd) < 0.05:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            "/encoding",
            f"Line {line} is not valid {encoding}. Give its `encoding`, or save it as UTF-8.",
        ) from None


def _recode_by_guess(data: bytes, warnings: ReaderWarnings) -> bytes:
    """Convert text of unknown encoding to UTF-8, and warn of the guess.

    Code pages share ASCII, so a wrong guess can garble names but not digits.
    """
    start = re.search(rb"[\x80-\xff]", data)
    assert start is not None
    window = data[max(start.start() - 200, 0) :][: 16 * _SAMPLE_BYTES]
    lines = [line for line in window.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:500])
    as_utf8 = sample.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", as_utf8))
    if len(re.findall("[^\0-\x7f]", as_utf8)) >= 2 * strays:
        name = "UTF-8 mixed with cp1252"
        result = _mend_strays(data)
    else:
        name = _guess_code_page(sample)
        result = _recode(data, name)
    at = result.rfind(b"\n", 0, start.start()) + 1
    example = result[at : at + 4000].decode(errors="ignore").splitlines()[0]
    word = re.search(r"\w{0,15}[^\0-\x7f]\w{0,15}", example)
    warnings.add(
        "encoding_guessed",
        f"The file is not UTF-8, and was read as {name}. If {word[0] if word else example[:30]!r} "
        "looks wrong, give `encoding`.",
    )
    return result


def _mend_strays(data: bytes) -> bytes:
    """Read as cp1252 the stray bytes that are not valid in otherwise UTF-8 text."""
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode(errors="surrogateescape").translate(strays).encode()


def _guess_code_page(sample: bytes) -> str:
    """The likeliest code page for a sample of lines that are not ASCII."""
    from charset_normalizer import from_bytes

    # Western text has lone accents among plain letters; statistics do badly on so few.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    western = sum(map(len, runs)) < 1.5 * len(runs) and max(map(len, runs)) <= 3
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    words = b" ".join(re.findall(rb"[\x40-\xff]+", sample)) + b" "
    words *= _SHORTEST_EVIDENCE // len(words) + 1
    for multibyte in (_MULTIBYTE.keys(), _MULTIBYTE.values()):
        if best := from_bytes(words, cp_isolation=[*_SINGLE_BYTE, *multibyte]).best():
            return _MULTIBYTE.get(best.encoding, best.encoding)
    raise InputError(
        "/encoding",
        "The file is not UTF-8, and its code page is unclear. Give `encoding`, such as "
        "`windows-1252`, or save it as UTF-8.",
    )
