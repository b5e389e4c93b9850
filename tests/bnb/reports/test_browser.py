"""The pages in Chromium: by mouse, by keyboard, on a phone and on paper."""

import base64
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.wait import WebDriverWait

import bnb
from bnb.reports.page import Headline, Section, Table, write_page
from tests.support import five_bus_fields

NAMES = ["</script><b>x", "=night", "<a href='https://example.invalid'>y</a>", "%{x}", "plain"]


class Page:
    def __init__(self, browser, path, width):
        self.browser, self.js = browser, browser.execute_script
        self.resize(width)
        browser.get(path.as_uri())

    def resize(self, width):
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def table(self, section):
        return self.browser.find_element("xpath", f"//h2[.='{section}']/following::table[thead]")

    def texts(self, selector, within=None):
        script = "return [...(arguments[1] ?? document).querySelectorAll(arguments[0])].map(own => own.textContent)"
        return self.js(script, selector, within)

    def until(self, condition):
        return WebDriverWait(self.browser, 20, 0.05).until(lambda _: condition())

    def span(self):
        return np.ptp(self.js("return network.layout.xaxis.range"))

    def is_quiet(self):
        """Whether it fetched nothing, and met no error and no refusal of its security policy."""
        return (self.js("return performance.getEntriesByType('resource')"), self.browser.get_log("browser")) == ([], [])


def test_a_mouse_hovers_zooms_and_sorts_and_users_text_stays_text(tmp_path, browser):
    result = bnb.solve(five_bus_fields() | {"bus_name": NAMES, "name": "<b>"}, report=tmp_path / "page.html")
    page = Page(browser, tmp_path / "page.html", 1100)
    page.js("finder.scrollIntoView()")

    def hovered(trace, k):
        point = page.js(
            "return [...network.querySelectorAll('.scatterlayer .trace')].at(arguments[0]).querySelectorAll('.point')"
            "[arguments[1]]",
            *(trace, k),
        )
        ActionChains(browser, 0).move_to_element(point).perform()
        return page.texts("#network .hoverlayer")[0]

    page.until(lambda: NAMES[0] in hovered(-2, 0))
    assert f"{result.solution['bus'][0]['lam_p']:.3f} $/MWh" in hovered(-2, 0)
    page.until(lambda: "Loading 100.0 %" in hovered(-3, 5))
    assert sorted(page.texts("#network .annotation")) == [*"12345"]

    span, top, middle = page.span(), page.js("return scrollY"), ScrollOrigin.from_element(page["#network"])
    ActionChains(browser).scroll_from_origin(middle, 0, 40).perform()
    page.until(lambda: page.js("return scrollY") > top)
    assert page.span() == span
    ActionChains(browser).key_down(Keys.CONTROL).scroll_from_origin(middle, 0, -200).key_up(Keys.CONTROL).perform()
    page.until(lambda: page.span() < 0.95 * span)

    page["#wanted"].send_keys("<B>X\n")
    assert page["#found"].text.startswith(f"Showing bus 1: Name {NAMES[0]}, Voltage 1.078 pu")

    table, flows = page.table("Branches"), sorted(result.solution["branch"], key=lambda row: row["pf"])
    for expected in (flows, flows[::-1]):
        table.find_element("xpath", ".//th[.='P from (MW)']").click()
        assert page.texts("td:first-child", table) == [str(row["row"]) for row in expected]

    assert page.js("return gap.layout.yaxis.type") == "log"
    assert page.texts("body b, a:not([href^='#']):not(.modebar-btn), .hoverlayer a") == []
    assert [name for name in NAMES if name not in page["body"].text] == []
    assert page.is_quiet()


@pytest.fixture(scope="class")
def flow(tmp_path_factory):
    path = tmp_path_factory.mktemp("flow") / "page.html"
    return bnb.flow("case300", report=path), path


@pytest.fixture(scope="class")
def phone(flow, browser):
    return Page(browser, flow[1], 390)


class TestOnAPhone:
    def test_nothing_is_wider_than_the_screen_or_covers_a_legend(self, phone):
        assert phone.js("return document.documentElement.scrollWidth") <= 390
        assert phone["#network .nsewdrag"].rect["width"] > 300 < phone["#network .nsewdrag"].rect["height"]
        toolbar = phone["#voltages .modebar"].rect
        assert toolbar["y"] + toolbar["height"] < phone["#voltages .legend"].rect["y"]
        # With the whole network in view, a finger scrolls the page.
        assert phone.js("return network.layout.dragmode") is False

    def test_the_keyboard_finds_a_bus_and_zooms(self, phone, flow):
        span, bus = phone.span(), flow[0].solution["bus"][-1]
        phone["#wanted"].send_keys("99999\n")
        assert phone["#found"].text == "“99999” is not in this network."
        phone["#wanted"].send_keys(Keys.BACKSPACE * 5, f"{bus['id']}\n")
        assert phone["#found"].text.startswith(f"Showing bus {bus['id']}: Voltage {bus['vm']:.3f} pu")
        phone.until(lambda: str(bus["id"]) in (labels := phone.texts("#network .annotation")) and len(labels) > 4)
        assert phone.span() < span / 2
        ActionChains(phone.browser).send_keys(Keys.TAB * 4, Keys.ENTER).perform()
        phone.until(lambda: phone.span() == pytest.approx(span, rel=0.01))

    def test_a_row_links_to_its_branch(self, phone, flow):
        branch = flow[0].solution["branch"][2]
        phone.table("Branches").find_element("css selector", "tr:nth-child(3) a").send_keys(Keys.ENTER)
        assert phone["#found"].text.startswith(f"Showing branch 3: From {branch['from']}, To {branch['to']}")
        assert abs(phone.js("return finder.getBoundingClientRect().top")) < 20

    def test_a_clipped_scale_says_so(self, phone, flow):
        voltages = [bus["vm"] for bus in flow[0].solution["bus"]]
        assert f"The whole range is {min(voltages):.3f} to {max(voltages):.3f} pu" in phone["#colours"].text
        assert [tick[0] for tick in phone.texts("#network .cbaxis text")[::2]] == ["≤", "≥"]

    def test_sorting_returns_to_the_top_row(self, phone, flow):
        table = phone.table("Buses")
        phone.js("arguments[0].scrollIntoView(); arguments[0].parentElement.scrollTop = 900", table)
        table.find_element("xpath", ".//button[.='Voltage (pu)']").send_keys(Keys.ENTER)
        assert phone.js("return arguments[0].parentElement.scrollTop", table) == 0
        assert phone.texts("td", table)[1] == f"{min(bus['vm'] for bus in flow[0].solution['bus']):.3f}"
        assert phone.is_quiet()


def test_the_keyboard_changes_the_colours_and_print_has_every_row_and_whole_charts(tmp_path, browser):
    result = bnb.flow("case30", outages=True, report=tmp_path / "page.html")
    page = Page(browser, tmp_path / "page.html", 1100)
    assert "limit violated" in page.texts("#network .legendtext")
    page["#whole"].send_keys(Keys.TAB)
    ActionChains(browser).send_keys(Keys.ARROW_RIGHT * 2).perform()
    page.until(lambda: "branch out: an island forms" in page.texts("#network .legendtext"))

    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is missing")
    (tmp_path / "page.pdf").write_bytes(base64.b64decode(browser.print_page()))
    text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "page.pdf", "-"], text=True)
    lines = [line.split() for line in text.splitlines()]
    for row in result.solution["branch"]:
        ends = [str(row["row"]), str(row["from"]), str(row["to"]), f"{row['loading_percent']:.1f}"]
        assert any(line[:3] + line[-1:] == ends for line in lines)
    assert sum(line[:1] == ["branch"] and {"violated", "islanded"} & {*line[6:7]} != set() for line in lines) == 41
    # The last tick of the voltage profile lies at its right edge.
    assert ["1", "4", "7", "10", "13", "16", "19", "22", "25", "28"] in lines
    page.until(lambda: page["#voltages .main-svg"].rect["width"] == page["#voltages"].rect["width"])
    assert page.is_quiet()


def test_a_page_without_charts_sorts_under_its_groups_and_above_its_foot(tmp_path, browser):
    rows = [["a", "1,200"], ["b", "none"], ["c", "30%"]]
    table = Table(["Case", "Nodes"], rows, [1], {(2, 1)}, [("", 1), ("<i>rule", 1)], [["mean", "0"]])
    image = SimpleNamespace(name="plot", source="data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg'/>")
    sections = [Section("Runs", "", [table, image])]
    write_page(tmp_path / "page.html", "Study", sections, Headline("<i>It wins.", "neutral"))
    page = Page(browser, tmp_path / "page.html", 390)
    page["thead tr:last-child th:last-child"].click()
    assert page.texts("td:first-child") == ["c", "a", "b", "mean"]
    assert (page.texts(".best"), page.texts("th[colspan]")) == (["30%"], ["", "<i>rule"])
    assert page[".headline span"].text == "<i>It wins."
    assert page.js("return document.documentElement.scrollWidth") <= 390 < 800 < page["img"].rect["width"]
    assert (tmp_path / "page.html").stat().st_size < 20_000
    assert page.is_quiet()
