"""The parts of a page, and its file."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cases.files import StrPath, atomic_write

_STYLE: Any = {
    # Users' names stay text: a dollar sign starts no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "opf-bnb",
}


@dataclass(frozen=True)
class Table:
    head: Sequence[str]
    rows: Sequence[Sequence[str]]

    @staticmethod
    def of(items: Iterable[tuple[str, Any]]) -> "Table":
        def text(value: Any) -> str:
            return "; ".join(map(text, value)) if isinstance(value, list) else "none" if value is None else str(value)

        return Table([], [[name, text(value)] for name, value in items])


@dataclass(frozen=True)
class Plot:
    name: str
    figure: Figure

    def __post_init__(self) -> None:
        for axis in (axis for axes in self.figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":
                axis.set_major_formatter("{x:g}")
                low, high = axis.get_view_interval()
                axis.set_minor_formatter("{x:g}" if high < 10 * low else "")

    @property
    def source(self) -> str:
        """As an image, a drawing can run no script and fetch nothing."""
        drawing = io.BytesIO()
        self.figure.savefig(drawing, format="svg", metadata={"Date": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    parts: Sequence[Table | Plot]


@contextmanager
def plotting() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Of a glyph that the font lacks, or a plot with nothing in it.
        warnings.simplefilter("ignore", UserWarning)
        yield


def new_axes(x: str, y: str, height: float = 3.8, columns: int = 1) -> tuple[Figure, Axes]:
    figure = Figure((9, height), layout="constrained")
    figure.subplots(1, columns, sharey=True)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    figure.axes[0].set(xlabel=x, ylabel=y)
    return figure, figure.axes[0]


def line_style(n: int) -> dict[str, Any]:
    return {"color": f"C{n % 10}", "linestyle": ("-", "--", ":", "-.")[n // 10 % 4], "linewidth": 1.3}


def number(value: float | None, style: str, factor: int = 1) -> str:
    return "none" if value is None else format(value * factor, style.replace(".", "z."))


def write_page(path: StrPath, title: str, sections: Sequence[Section]) -> None:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("bnb.reports"), autoescape=True, trim_blocks=True)
    text = environment.get_template("page.html").render(title=title, sections=sections)
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))
