"""A result as a notebook shows it."""

from typing import Any

from bnb.results.display.summary import labelled_rows, result_lines
from bnb.results.display.tables import dispatch_tables
from cases.tables.html import html_table


def result_html(result: Any) -> str:
    rows = labelled_rows(result_lines(result) | {"warnings": result.warnings})
    tables = (html_table(table.title, table.headings, table.cells) for table in dispatch_tables(result))
    return html_table(result.case["name"], [], rows, most_rows=len(rows), opened=True) + "".join(tables)
