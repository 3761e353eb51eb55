"""Reading the text files that people save."""

import codecs
from functools import partial
from itertools import islice
from pathlib import Path

from sartwin.fdtd.base.spec import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_mb: int) -> str:
    """Return a file's text with plain line ends, whatever its encoding.

    Keys and numbers are ASCII, so the guess at a legacy code page can affect only comments and titles.
    """
    try:
        with path.open("rb") as file:
            # In pieces, as one read would set aside the whole limit, and a pipe has no size to ask for.
            data = b"".join(islice(iter(partial(file.read, 2**20), b""), limit_mb + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    if len(data) > limit_mb * 2**20:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
