"""A study's tables in LaTeX."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from bnb.reports.page import Table
from bnb.results.formatting import printable

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": r"\textasciigrave{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "-": "{-}"}
)
# Beyond ASCII, the letters that pdflatex sets with no package. Any other character would stop it.
_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßćčďěğłńňőœřśşšťůűźżž"
_LONGEST_WORD = 14
# The columns of figures that fit beside the cases, in the text width of the article class.
_MOST_COLUMNS = 6


def runs_latex(table: Table) -> str:
    columns = "".join("r" if n in table.numeric else "l" for n in range(len(table.head)))
    head, *body = [_line(map(_text, row)) for row in [table.head, *table.rows]]
    notice = (
        r"% Needs \usepackage{longtable}. This table is wider than a portrait page: "
        "set it in landscape and in small type, or use comparison.tex."
    )
    return "\n".join([notice, *_longtable(columns, [head], body), ""])


def comparison_latex(table: Table, note: str) -> str:
    """As many tables as it takes to keep within the page, each with the cases and some of the settings."""
    groups = table.groups[1:]
    size = groups[0][1]
    lines = [r"% Needs \usepackage{array,longtable}.", r"\begingroup\footnotesize\setlength{\tabcolsep}{2pt}"]
    for first in range(0, len(groups), _MOST_COLUMNS // size):
        labels = [label for label, _ in groups[first : first + _MOST_COLUMNS // size]]
        lines += _part(table, labels, [0, *range(1 + first * size, 1 + (first + len(labels)) * size)])
    if len(groups) * size > _MOST_COLUMNS:
        note = f"The {len(groups)} settings are spread over these tables, and the best is that of them all. {note}"
    return "\n".join([*lines, rf"\noindent {_text(note)}\par", r"\endgroup", ""])


def _part(table: Table, labels: list[str], shown: list[int]) -> list[str]:
    def column(side: str, share: float) -> str:
        return rf">{{\ragged{side}\arraybackslash}}p{{\dimexpr {share:.3f}\linewidth-2\tabcolsep\relax}}"

    def line(cells: Sequence[str], row: int | None = None) -> str:
        texts = {n: _breakable(cells[n]) for n in shown}
        return _line(rf"\textbf{{{text}}}" if (row, n) in table.marked else text for n, text in texts.items())

    # Shares of the line's width. A gap's column is wider, since it may hold a word.
    shares = [0.15, *[0.11] * (table.groups[1][1] - 1)]
    of_cases = 0.995 - sum(shares) * (_MOST_COLUMNS // len(shares))
    columns = column("right", of_cases) + "".join(column("left", share) for share in shares) * len(labels)
    group = rf"\multicolumn{{{len(shares)}}}{{{column('left', sum(shares))}}}"
    groups = [f"{group}{{{_breakable(label)}}}" for label in labels]
    body = [line(cells, row) for row, cells in enumerate(table.rows)]
    foot = [r"\hline", *map(line, table.foot)] if table.foot else []
    return _longtable(columns, [_line(["", *groups]), line(table.head)], [*body, *foot])


def _longtable(columns: str, head: list[str], body: list[str]) -> list[str]:
    start = rf"\begin{{longtable}}{{{columns}}}"
    return [start, r"\hline", *head, r"\hline", r"\endhead", *body, r"\hline", r"\end{longtable}"]


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _text(text: str) -> str:
    return _settable(text).translate(_ESCAPES)


def _settable(text: str) -> str:
    characters = printable(unicodedata.normalize("NFC", text))
    return "".join(c if c.isascii() or c.lower() in _LETTERS else f"<U+{ord(c):04X}>" for c in characters)


def _breakable(text: str) -> str:
    """Text that may wrap after its punctuation, and within a word that is too long for a column."""
    pieces = re.findall(rf"[^ _,/]{{1,{_LONGEST_WORD}}}[_,/]? *|.", _settable(text))
    wrapped = (piece.translate(_ESCAPES) + r"\allowbreak{}" * (piece[-1] != " ") for piece in pieces)
    return "".join(wrapped).removesuffix(r"\allowbreak{}")
