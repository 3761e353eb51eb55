"""The building blocks of a report. They hold only plain text and numbers, which the HTML template escapes."""

import base64
import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_SPREADSHEET_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")

Record = dict[str, Any]
"""A result, or a part of one, as it was read from its JSON file."""


@dataclass
class Table:
    """A table in a report. Its name is its caption, and also names its CSV file."""

    name: str
    headings: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    @classmethod
    def of(cls, name: str, columns: dict[str, str], records: Iterable[Record]) -> "Table":
        """Return a table with a row for each record. `columns` maps each key to show to its heading."""
        return cls(name, tuple(columns.values()), [tuple(record.get(key) for key in columns) for record in records])

    @property
    def file_name(self) -> str:
        return "-".join(re.findall(r"[a-z0-9]+", self.name.lower())) + ".csv"

    def as_csv(self) -> bytes:
        """Return the table as a CSV file, in which numbers keep all their digits."""
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_escape_formula(cell) for cell in row] for row in (self.headings, *self.rows))
        return text.getvalue().encode("utf-8-sig")  # without a byte order mark, Excel guesses a code page

    @property
    def link(self) -> str:
        """The CSV file, as a data URL."""
        return data_link("text/csv", self.as_csv())


class Picture(NamedTuple):
    """An image in a report. `link` is a data URL that contains the image."""

    caption: str
    link: str

    @classmethod
    def of(cls, caption: str, axes: Axes) -> "Picture":
        """Return a plot as an SVG image."""
        figure = axes.figure
        assert isinstance(figure, Figure)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        return cls(caption, data_link("image/svg+xml", svg.getvalue()))


@dataclass
class Section:
    """A titled part of a chapter: paragraphs of text, then tables, then pictures."""

    title: str
    text: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


class Chapter(NamedTuple):
    """The part of a report that covers one stored result, with that result's verdict.

    `rules` names the rule set that the verdict is by. It is None if the result does not record one.
    `has_real_results` says that the chapter quotes what real labs reported.
    """

    title: str
    passed: bool
    sections: list[Section]
    rules: str | None = None
    has_real_results: bool = False


def data_link(media_type: str, content: bytes) -> str:
    """Return a data URL, which embeds a file in the page."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def facts(name: str, pairs: Iterable[tuple[str, Any]]) -> Table:
    """Return a table of labels and values, without the pairs whose value is `None` or empty."""
    return Table(name, ("Item", "Value"), [(label, value) for label, value in pairs if value not in (None, "")])


def checks_table(checks: Iterable[Record]) -> Table:
    """Return a table of stored checks."""
    rows = [(check["name"], "passed" if check["passed"] else "FAILED", check["detail"]) for check in checks]
    return Table("Checks", ("Check", "Verdict", "Detail"), rows)


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _SPREADSHEET_FORMULA.match(cell) else cell
