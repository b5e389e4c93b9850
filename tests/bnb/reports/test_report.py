import re

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.wait import WebDriverWait

import bnb
from bnb.reports.network_layout import bus_places
from tests.support import five_bus_fields, planted

NAMES = ["</script><b>x", "=night", "<a href='https://example.invalid'>y</a>", "%{x}", "plain"]


def headings(path):
    return re.findall("<h2[^>]*>(.*)</h2>", path.read_text())


def test_zoom_hover_colours_and_sorting_work_offline(tmp_path, browser):
    result = bnb.solve(five_bus_fields() | {"bus_name": NAMES, "name": "<b>"}, report=tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    chart, wait = browser.find_element("id", "network"), WebDriverWait(browser, 20, 0.05)
    browser.execute_script("arguments[0].scrollIntoView()", chart)

    def hovered(point):
        ActionChains(browser).move_to_element(point).perform()
        return wait.until(
            lambda _: browser.execute_script("return arguments[0].querySelector('.hoverlayer').textContent", chart)
        )

    flows, buses = (
        trace.find_elements("css selector", ".point")
        for trace in chart.find_elements("css selector", ".scatterlayer .trace")[-3:-1]
    )
    shown = hovered(buses[0])
    assert NAMES[0] in shown
    assert f"{result.solution['bus'][0]['lam_p']:.3f} $/MWh" in shown
    wait.until(lambda _: "Loading 100.0 %" in hovered(flows[5]))

    def width():
        return np.ptp(browser.execute_script("return arguments[0].layout.xaxis.range", chart))

    before = width()
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(chart), 0, -200).perform()
    wait.until(lambda _: width() < 0.95 * before)

    assert "$/MWh" in chart.text
    ActionChains(browser).click(chart.find_elements("css selector", ".updatemenu-button")[1]).perform()
    wait.until(lambda _: "50 to 80%" in chart.text and "$/MWh" not in chart.text)

    table = browser.find_element("xpath", "//h2[.='Branches']/following::table")
    heading = table.find_element("xpath", ".//th[.='P from (MW)']")
    flows = sorted(result.solution["branch"], key=lambda row: row["pf"])
    for expected in (flows, flows[::-1]):
        heading.click()
        assert [int(cell.text) for cell in table.find_elements("css selector", "td:first-child")] == [
            row["row"] for row in expected
        ]

    assert browser.execute_script("return document.getElementById('gap').layout.yaxis.type") == "log"
    assert browser.execute_script("return document.querySelectorAll('body b, table a, .hoverlayer a').length") == 0
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert [name for name in NAMES if name not in browser.find_element("tag name", "body").text] == []
    assert browser.get_log("browser") == []


def test_a_page_leads_with_the_dispatch_and_leaves_out_what_says_nothing(tmp_path):
    page = tmp_path / "page.html"
    bnb.solve("five-bus", report=page)
    assert headings(page)[:3] == ["Verdict", "Dispatch", "Network"]
    assert {"Tree", "Where the gap lies", "DC lines"}.isdisjoint(headings(page))
    assert "carries the gap" not in page.read_text()

    bnb.solve("five-bus", relaxation="soc", cuts="none", tightening="off", node_limit=5, report=page)
    assert {"Tree", "Where the gap lies"} <= {*headings(page)}

    result = bnb.solve(bnb.read_case("five-bus").changed("bus", "PD", scale=3), report=page)
    assert result.status == "infeasible"
    assert headings(page) == ["Verdict", "Network", "Search", "Moves", "Settings and versions"]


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
