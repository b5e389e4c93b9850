import shutil
import signal
import sys

import pytest

from bnb.cli import main
from bnb.runtime.signals import ending_signals


@pytest.fixture
def command(monkeypatch, capfd):
    """Runs `bnb` in this process, and gives its exit status, standard output and standard error."""

    handlers = {number: signal.getsignal(number) for number in ending_signals()}

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bnb", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """On a slow machine, the default number of workers would start Ray in the middle of any test."""
    monkeypatch.setattr("bnb.api.search_run.machine_cores", lambda: 1)


@pytest.fixture(scope="module")
def browser():
    """Chromium, with no way to reach another host. The tests of a file share it."""
    if not shutil.which("chromedriver"):
        pytest.skip("chromium and its driver are missing")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    flags = ["headless", "no-sandbox", "window-size=1100,1000", "disable-background-networking"]
    for flag in (*flags, "host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as opened:
        yield opened
