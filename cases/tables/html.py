"""Tables for a notebook."""

from collections.abc import Sequence
from html import escape


def html_table(
    title: str, head: Sequence[str], rows: Sequence[Sequence[str]], most_rows: int = 60, opened: bool = False
) -> str:
    """A table that folds under its title. Every cell stays text, and a dollar sign starts no formula."""

    def line(tag: str, cells: Sequence[str]) -> str:
        style = "" if head else ' style="text-align: left"'
        return "<tr>" + "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = line("th", head) * bool(head) + "".join(line("td", row) for row in rows[:most_rows])
    rest = f"<p>The first {most_rows} of {len(rows):,} rows.</p>" * (len(rows) > most_rows)
    start = f'<details class="tex2jax_ignore mathjax_ignore"{" open" * opened}>'
    return f"{start}<summary>{escape(title)}</summary><table>{body}</table>{rest}</details>"
