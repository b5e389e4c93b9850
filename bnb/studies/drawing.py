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
from matplotlib.ticker import LogLocator
from matplotlib.transforms import ScaledTranslation

from cases.arrays import Array

_WIDTH = 6.5
# Their counts share no factor, so that their combinations go a long way before they repeat.
_MARKERS = "os^Dv<>PXph"
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.3)), (0, (6, 1.5, 1, 1.5)))
_COLOURS = ("#0060a0", "#d55e00", "#00805e", "#000000", "#b0508c", "#a87400", "#5a4fcf")

_STYLE: Any = {
    # Users' names stay text: a dollar sign starts no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # TrueType, since journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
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
                if 10 * low <= high < 300 * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_minor_formatter("{x:g}" if high < 10 * low else "")

    def pdf(self) -> bytes:
        """The PDF file's content. It is made in memory, since Matplotlib loses the cause of a write that fails."""
        drawing = io.BytesIO()
        self.figure.savefig(drawing, format="pdf", metadata={"CreationDate": None})
        return drawing.getvalue()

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


def new_axes(x: str, y: str, height: float = 3.2, columns: int = 1) -> tuple[Figure, Axes]:
    figure = Figure((_WIDTH, height), layout="constrained")
    figure.subplots(1, columns, sharey=True)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    figure.axes[0].set(xlabel=x, ylabel=y)
    return figure, figure.axes[0]


def point_style(n: int) -> dict[str, Any]:
    return {"color": _COLOURS[n % len(_COLOURS)], "marker": _MARKERS[n % len(_MARKERS)], "markerfacecolor": "none"}


def draw_lines(axes: Axes, x: Array, lines: list[Array], labels: list[str]) -> None:
    """Draw step lines and their legend. Each has its own dashes and markers, and is moved a little off the others."""
    apart, period = min(2.5, 8 / max(len(lines), 1)), len(x) // (6 if len(lines) < 7 else 3)
    figure = axes.figure
    assert isinstance(figure, Figure)
    for n, y in enumerate(lines):
        shift = apart * ((len(lines) - 1) / 2 - n)
        axes.step(
            x,
            y,
            where="post",
            transform=axes.transData + ScaledTranslation(-shift / 72, shift / 72, figure.dpi_scale_trans),
            linestyle=_DASHES[n % len(_DASHES)],
            linewidth=1.2,
            markersize=5,
            markevery=(period * (2 * n + 1) // (2 * len(lines)), period),
            **point_style(n),
        )
    axes.set(xscale="log", xlim=(x[0] / (x[-1] / x[0]) ** 0.02, x[-1]), ylim=(-4, 104))
    if lines:
        columns = max(1, min(3, 90 // (12 + max(len(line) for label in labels for line in label.splitlines()))))
        figure.legend(axes.lines, labels, loc="outside lower center", frameon=False, ncols=columns, handlelength=3.5)
        height = sum(len(label.splitlines()) for label in labels) / columns
        figure.set_figheight(figure.get_figheight() + 0.2 * height)
