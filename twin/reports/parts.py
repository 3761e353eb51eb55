"""What a page is made of. Everything in these is plain text or a number, which the template escapes."""

import base64
import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")

Record = dict[str, Any]  # a stored result, or a part of one


@dataclass
class Table:
    name: str
    headings: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    @classmethod
    def of(cls, name: str, columns: dict[str, str], records: Iterable[Record]) -> "Table":
        """Return a row for each record. `columns` has the heading of each key to show."""
        return cls(name, tuple(columns.values()), [tuple(record.get(key) for key in columns) for record in records])

    @property
    def file_name(self) -> str:
        return "-".join(re.findall(r"[a-z0-9]+", self.name.lower())) + ".csv"

    def as_csv(self) -> bytes:
        """Numbers keep all their digits. Text that a spreadsheet would take for a formula gets an apostrophe first."""
        text = io.StringIO()
        rows = [self.headings, *self.rows]
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(
            [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row] for row in rows
        )
        return text.getvalue().encode("utf-8-sig")  # without the mark, Excel guesses a code page

    @property
    def link(self) -> str:
        return data_link("text/csv", self.as_csv())


class Picture(NamedTuple):
    caption: str
    link: str

    @classmethod
    def of(cls, caption: str, axes: Axes) -> "Picture":
        figure, drawn = axes.figure, io.BytesIO()
        assert isinstance(figure, Figure)
        figure.savefig(drawn, format="svg", dpi=150, metadata={"Date": None})
        return cls(caption, data_link("image/svg+xml", drawn.getvalue()))


@dataclass
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


class Chapter(NamedTuple):
    """All that is said of one stored result."""

    title: str
    passed: bool
    sections: list[Section]


def data_link(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def facts(name: str, pairs: Iterable[tuple[str, Any]]) -> Table:
    return Table(name, ("Item", "Value"), [(label, value) for label, value in pairs if value not in (None, "")])


def checks_table(checks: Iterable[Record]) -> Table:
    rows = [(check["name"], "passed" if check["passed"] else "FAILED", check["detail"]) for check in checks]
    return Table("Checks", ("Check", "Verdict", "Seen"), rows)
