"""The parts of a page, and its file."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, Protocol

import jinja2

from cases.files import StrPath, atomic_write


@dataclass(frozen=True)
class Table:
    """The columns at the places `numeric` are aligned, and sorted, as numbers."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()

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
    """A figure in the JSON form of Plotly. Plotly reads tags in its texts, so users' text must be escaped."""

    name: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]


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


def write_page(path: StrPath, title: str, sections: Sequence[Section]) -> None:
    """A page with charts holds Plotly itself, and may run no other script. One without them has no script."""
    scripts = []
    if any(isinstance(part, Chart) for section in sections for part in section.parts):
        from plotly.offline import get_plotlyjs

        scripts = [get_plotlyjs(), (resources.files("bnb.reports") / "templates/page.js").read_text()]
    digests = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    environment = jinja2.Environment(loader=jinja2.PackageLoader("bnb.reports"), autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text = environment.get_template("page.html").render(
        title=title, sections=sections, scripts=scripts, digests=digests
    )
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))
