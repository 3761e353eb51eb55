"""Read a text file in any of the encodings and line endings that editors and instruments write."""

import codecs
from functools import partial
from itertools import islice
from pathlib import Path

from sartwin.fdtd.base.spec import InputError

BYTES_PER_MB = 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_BREAK_SPACE = "\xa0"
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path, limit_mb: int, *, may_be_cut: bool = False) -> str:
    """Return a file's text with LF line endings, or raise `InputError` if it is unreadable, too large or not text.

    Text that is not valid Unicode is read as Windows-1252. Keys and numbers are ASCII, so a wrong guess at the code
    page can affect only comments and titles. With `may_be_cut`, the zeros that a power failure leaves at the end of a
    file are dropped.
    """
    try:
        with path.open("rb") as file:
            # Read in pieces, because one read would allocate the whole limit, and a pipe has no size to check first.
            pieces = iter(partial(file.read, BYTES_PER_MB), b"")
            data = b"".join(islice(pieces, limit_mb + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    except ValueError as error:  # a null character, or one that the locale lacks
        raise InputError(f"{str(path)!r} cannot be the name of a file on this system") from error
    if len(data) > limit_mb * BYTES_PER_MB:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB")
    try:
        text = data.decode(_detect_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if may_be_cut:
        text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace(_NO_BREAK_SPACE, " ").rstrip(_DOS_END_OF_FILE)


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # an ASCII character in UTF-16, without a byte order mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"
