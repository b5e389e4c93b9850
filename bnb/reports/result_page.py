"""The report of one result: its verdict and dispatch first, and then how it got there."""

import numpy as np

from bnb.reports.dispatch_sections import dispatch_sections
from bnb.reports.headline import flow_headline, search_headline
from bnb.reports.network_chart import gap_carriers
from bnb.reports.page import Section, Table, without_row_tables, write_page
from bnb.reports.search_sections import search_sections
from bnb.results.history import History
from bnb.results.result import Result
from cases.files import StrPath
from cases.problem.own_terms import by_own_pairs
from cases.trusted.problem.network import Network


def write_report(path: StrPath, result: Result, history: History, searched: Network, own: Network) -> None:
    """Write the page of a search. `own` is the case's own network with any candidates, which is drawn."""
    has_gap = result.status not in ("optimal", "infeasible", "unbounded")
    shares = by_own_pairs(searched, own, gap_carriers(searched, history.first if has_gap else None))
    sections = [*dispatch_sections(result, own, shares), *search_sections(result, history, searched, own, shares)]
    write_page(path, _title(result), [*sections, _settings(result)], search_headline(result))


def write_flow_report(path: StrPath, result: Result, network: Network) -> None:
    sections = [*dispatch_sections(result, network, np.zeros(len(network.pairs))), _settings(result)]
    write_page(path, _title(result), sections, flow_headline(result))


def _title(result: Result) -> str:
    subject = {"solve": "Optimal power flow", "margin": "Margin", "flow": "Power flow"}[result.command]
    return f"{subject} of {result.case['name']}"


def _settings(result: Result) -> Section:
    settings = {name: value for name, value in without_row_tables(result.settings).items() if value is not None}
    return Section("Settings and versions", "", [Table.of((result.case | settings | result.versions).items())])
