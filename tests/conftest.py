import sys

import pytest

from bnb.cli import main


@pytest.fixture
def command(monkeypatch, capfd):
    """Runs `bnb` in this process, and gives its exit status, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bnb", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    return run
