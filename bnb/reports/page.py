"""The parts of a page, and its file."""

import base64
import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, Literal, Protocol

import jinja2

from cases.files import StrPath, atomic_write


@dataclass(frozen=True)
class Headline:
    """A page's opening sentence. Its `kind` shows as a colour, a sign and a `label`, by default that of the kind."""

    sentence: str
    kind: Literal["closed", "open", "failed", "neutral"]
    label: str = ""


_LABELS = {"closed": "Proven", "open": "Not proven", "failed": "Failed", "neutral": "Summary"}


@dataclass(frozen=True)
class Table:
    """Rows of text, which sort by any column if there is a `head`. Rows and columns count from 0.

    Attributes:
        numeric: The columns that are aligned, and sorted, as numbers.
        marked: The row and column of each cell that is shown as the best.
        groups: A row of headings above the head, each with the number of columns that it spans.
        foot: Rows that stay at the bottom.
        places: For each row, the place in the network's chart that its first cell links to, such as "bus 4", or "".
    """

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    marked: Collection[tuple[int, int]] = ()
    groups: Sequence[tuple[str, int]] = ()
    foot: Sequence[Sequence[str]] = ()
    places: Sequence[str] = ()

    @staticmethod
    def of(items: Iterable[tuple[str, Any]]) -> "Table":
        def text(value: Any) -> str:
            return "; ".join(map(text, value)) if isinstance(value, list) else "none" if value is None else str(value)

        return Table([], [[name, text(value)] for name, value in items])


class Image(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def source(self) -> str: ...


@dataclass(frozen=True)
class Chart:
    """A figure in the JSON form of Plotly. Plotly reads tags in its texts, so users' text must be escaped.

    The network's chart has a `finder`: its views, buses and branches, for the controls of network.js.
    """

    name: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    finder: dict[str, Any] | None = None


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    parts: Sequence[Table | Image | Chart]


def without_row_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that fit a cell. Constraints and controls may have thousands of rows."""
    return {name: value for name, value in settings.items() if name not in ("constraints", "controls")}


def number(value: float | None, style: str, factor: int = 1) -> str:
    return "none" if value is None else format(value * factor, style.replace(".", "z."))


def write_page(path: StrPath, title: str, sections: Sequence[Section], headline: Headline | None = None) -> None:
    """Write a page that holds its own scripts, and may run no other. Only one with charts holds Plotly."""
    parts = [part for section in sections for part in section.parts]
    scripts = [_script("tables.js")]
    if any(isinstance(part, Chart) for part in parts):
        from plotly.offline import get_plotlyjs

        scripts += [get_plotlyjs(), _script("network.js"), _script("charts.js")]
    digests = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    environment = jinja2.Environment(loader=jinja2.PackageLoader("bnb.reports"), autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text = environment.get_template("page.html").render(
        title=title,
        headline=headline,
        labels=_LABELS,
        sections=sections,
        numeric=sorted({column for part in parts if isinstance(part, Table) for column in part.numeric}),
        scripts=scripts,
        digests=digests,
    )
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _script(name: str) -> str:
    return (resources.files("bnb.reports") / "templates" / name).read_text(encoding="utf-8")
