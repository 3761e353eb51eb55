"""Find and remove the reports and pictures that sartwin made of a result that is being replaced.

Each is recognised by its content, so that a user's own file of a similar name, or a renamed copy, is left alone.
"""

import base64
import glob
import logging
import struct
from pathlib import Path

VIEW_NAME = "view.png"
VIEW_SIZE_PIXELS = (1400, 950)
_DEFAULT_PAGE_NAME = "report.html"
_PAGE_FOOTER = b"<p>Made by sartwin "
_PNG_SIZE_BYTES = slice(16, 24)


def page_mark(name: str) -> str:
    """Return the HTML comment by which a page shows that it was saved under this name, beside its own result."""
    return f"<!-- Saved beside its result as {name.encode(errors='replace').hex()} -->\n"


def remove_reports(folder: Path) -> None:
    """Remove the reports on a folder's results, with their tables. Warn of any other report that is left there."""
    for page in sorted(path for path in folder.glob("*") if path.suffix.lower() in (".html", ".htm")):
        content = _read(page)
        if _PAGE_FOOTER not in content:
            continue
        if page.name == _DEFAULT_PAGE_NAME or page_mark(page.name).encode() in content:
            for path in (*tables_of(page), page):
                path.unlink()
        else:
            logging.getLogger(__name__).warning("%s is kept, but it does not show the new result", page)


def tables_of(page: Path) -> list[Path]:
    """Return the CSV files that `report --csv` wrote beside a page. The page holds a copy of each, for download."""
    content = _read(page)
    candidates = page.parent.glob(f"{glob.escape(page.stem)}-[0-9][0-9]*-*.csv")
    return [path for path in candidates if b"text/csv;base64," + base64.b64encode(_read(path)) + b'"' in content]


def remove_view(folder: Path) -> None:
    """Remove the picture that `view` saves in a folder when it has no screen."""
    if _read(folder / VIEW_NAME)[_PNG_SIZE_BYTES] == struct.pack(">II", *VIEW_SIZE_PIXELS):
        (folder / VIEW_NAME).unlink()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""
