"""The style of a study's plots, which go both in its page and in PDF files for a paper."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
