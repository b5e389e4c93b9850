import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import bnb
from bnb.api.read_case import open_case
from bnb.reports.headline import flow_headline, search_headline
from bnb.reports.network_layout import bus_places
from bnb.reports.split_words import split_words
from cases.problem.build import build_network
from tests.support import five_bus_fields, planted

FIVE_BUS = bnb.read_case("five-bus")
HEAVY = FIVE_BUS.changed("bus", "PD", scale=1.5)
WEAK = {"relaxation": "soc", "cuts": "none", "tightening": "off"}


def headings(path):
    return re.findall("<h2[^>]*>(.*)</h2>", path.read_text())


def words(path):
    """The page's body, with its charts' data and without its scripts."""
    return html.unescape(path.read_text().partition("<body>")[2].partition("<script>")[0])


def traces(path, chart):
    figure = re.search(f'id="{chart}".*\\n<script type="application/json">(.*)</script>', path.read_text())[1]
    return {
        trace.get("name", "").split(":")[0] if chart == "tree" else trace["name"]: trace
        for trace in json.loads(figure)["data"]
    }


def test_a_page_leads_with_the_dispatch_and_leaves_out_what_says_nothing(tmp_path):
    page = tmp_path / "page.html"
    bnb.solve("five-bus", report=page)
    assert headings(page)[:3] == ["Verdict", "Dispatch", "Network"]
    assert {"Tree", "Where the gap lies", "DC lines"}.isdisjoint(headings(page))
    assert "carries the gap" not in page.read_text()

    bnb.solve("five-bus", relaxation="soc", cuts="none", tightening="off", node_limit=5, report=page)
    assert {"Tree", "Where the gap lies"} <= {*headings(page)}
    assert (
        '<td><a href="#finder" data-place="branch 6">6</a></td><td>4</td><td>5</td>'
        in words(page).split("gap lies</h2>")[1]
    )


def test_an_infeasible_page_marks_its_hint_and_has_no_bound(tmp_path):
    result = bnb.solve(HEAVY, report=(page := tmp_path / "page.html"))
    assert headings(page) == ["Verdict", "Where it may fail", "Network", "Search", "Moves", "Settings and versions"]
    assert all(text in words(page) for text in ("only a hint", "the 5 connected buses that include bus 4"))
    assert not re.search("`|lower bound", words(page))
    drawn, (bus,) = traces(page, "network"), result.infeasibility["buses"]
    assert drawn["hint: cannot be balanced"]["x"] == [drawn["bus"]["x"][bus["id"] - 1]]


def test_the_tree_names_its_splits_and_says_when_it_is_resumed_or_cut_short(tmp_path, monkeypatch):
    page, saved = tmp_path / "page.html", tmp_path / "saved"
    bnb.solve(FIVE_BUS, node_limit=40, checkpoint=saved, report=page, **WEAK)
    assert all(
        re.match(r"split on (the|P|Q) .*<br>bound 1\d{4}", text) for text in traces(page, "tree")["split"]["hovertext"]
    )
    assert not re.search("cut short|resumed", words(page))

    bnb.solve(FIVE_BUS, node_limit=70, resume=saved, report=page, **WEAK)
    assert len({*traces(page, "tree")["earlier run"]["y"]}) > 5
    assert traces(page, "tree")["infeasible"]["hovertext"][0].startswith("infeasible: it holds no dispatch")
    assert "This run was resumed" in words(page)

    monkeypatch.setattr("bnb.results.history.MOST_NODES", 4)
    bnb.solve(FIVE_BUS, node_limit=5, report=page, **WEAK)
    assert "only its first 3 nodes are drawn" in words(page)


def test_every_entry_of_a_box_has_words():
    controls = [
        {"table": "branch", "id": 2, "column": "TAP", "min": 0.9, "max": 1.1},
        {"table": "branch", "id": 3, "column": "SHIFT", "min": -5, "max": 5, "step": 5},
        {"table": "bus", "id": 2, "column": "BS", "min": 0, "max": 9},
        {"table": "branch", "id": 4, "column": "BR_STATUS"},
        {"table": "gen", "id": 3, "column": "GEN_STATUS"},
    ]
    sums = [{"constraint": "export", "table": "branch", "id": 1, "column": "PF", "factor": 1, "max": 300}]
    network = build_network(*open_case(FIVE_BUS, {"controls": controls, "constraints": sums, "max_changes": 1}))
    assert {split_words(network, (entry, 1.0)) for entry in range(sum(network.box_sizes))} >= {
        "the voltage of bus 5, at 1.0000 pu",
        "the angle from bus 1 to bus 2, at 57.3 degrees",
        "Q into the to end of branch 6 (bus 4 to 5), at 100 MVAr",
        "P of gen 3 at bus 3, at 100 MW",
        "the tap of branch 2 (bus 1 to 4)",
        "the phase shift of branch 3 (bus 1 to 5)",
        "the shunt of bus 2",
        "the status of branch 4 (bus 2 to 3)",
        "the status of gen 3 at bus 3",
        "the value of export",
    }


def test_an_open_gap_never_looks_closed_and_bounds_are_rounded_outward():
    closed = replace(bnb.solve(FIVE_BUS), lower_bound=17550.219, upper_bound=17551.891, gap=9.51e-5)
    headline = search_headline(closed)
    assert (headline.kind, headline.label) == ("closed", "Proven optimal to within 0.0096%")
    assert re.search(r"costs 17,551.90 \$/h, and it is proven .* less than 17,550.21 \$/h", headline.sentence)
    wide = replace(closed, lower_bound=15000.0, gap=0.14532)
    assert search_headline(wide).kind == "open"
    for status in ("time_limit", "node_limit", "interrupted", "stalled"):
        headline = search_headline(replace(wide, status=status))
        assert (headline.kind, headline.label) == ("open", "Not proven optimal: a gap of 14.6% is open")
    assert "no bound is proven" in search_headline(replace(wide, status="stalled", lower_bound=None, gap=None)).sentence


@pytest.mark.parametrize(
    ("case", "options", "kind", "said"),
    [
        (FIVE_BUS, {"at": [2, 3]}, "closed", "81.8% more load at buses 2 and 3, from 600 to 1,091 MW"),
        (HEAVY, {"of": "load"}, "failed", "Today's load cannot be served: .* less load, from 1,500 to 1,431 MW"),
        (FIVE_BUS, {"of": "voltage"}, "closed", "narrow by 0.0948"),
        (HEAVY, {"objective": "shed"}, "failed", "cannot be served: .* sheds 52.7"),
        (FIVE_BUS, {"objective": "shed"}, "closed", "All load can be served"),
        (FIVE_BUS, {"objective": "loss"}, "closed", "generates 1,001.06 MW"),
    ],
)
def test_each_objective_has_its_own_words(case, options, kind, said):
    headline = search_headline((bnb.solve if "objective" in options else bnb.margin)(case, **options))
    assert (headline.kind, bool(re.search(said, headline.sentence))) == (kind, True)


def test_a_power_flow_is_secure_only_if_every_outage_is(tmp_path):
    kept = bnb.flow(FIVE_BUS, bnb.local(FIVE_BUS))
    for statuses, label in [
        ([], "Within limits"),
        (["secure"], "Secure"),
        (["secure", "undecided"], "Undecided"),
        (["undecided", "islanded"], "Not secure"),
    ]:
        assert flow_headline(replace(kept, outages=[{"status": status} for status in statuses])).label == label
    assert flow_headline(replace(kept, status="interrupted", outages=[{"status": "secure"}])).kind == "open"
    none = bnb.flow(FIVE_BUS.changed("bus", "PD", scale=40), report=tmp_path / "page.html")
    assert "It is proven that the power flow has no solution" in words(tmp_path / "page.html")
    assert flow_headline(replace(none, status="undecided")).kind == "open"


def test_a_start_is_shown_with_its_repair(tmp_path):
    start = {"PG": [40, 170, 325, 0, 470], "VG": [1.07, 1.07, 1.1, 1.06, 1.07]}
    result = bnb.solve(FIVE_BUS, start=start, report=(page := tmp_path / "page.html"))
    assert headings(page)[:2] == ["Verdict", "Your start"]
    assert f"<td>{result.start['repaired']['solution']['gen'][2]['pg']:.2f}</td>" in words(page)


def test_a_single_bus_and_a_run_with_no_time_have_pages(tmp_path):
    alone = five_bus_fields()
    alone |= {"bus": alone["bus"][:1], "gen": alone["gen"][:2], "gencost": alone["gencost"][:2], "branch": []}
    assert bnb.solve(alone, report=tmp_path / "alone.html").status == "optimal"
    assert "Branches" not in headings(tmp_path / "alone.html")
    bnb.solve("five-bus", time_limit=0, report=tmp_path / "early.html")
    assert headings(tmp_path / "early.html")[0] == "Verdict"


@pytest.mark.parametrize("seed", range(3))
def test_the_layout_keeps_buses_apart(seed):
    places = bus_places(planted(seed)[0])
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(places))
    assert 0.1 < apart.min() <= apart.max() < len(places)
