"""A file of finished runs, so that a benchmark goes on where it stopped."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cases.files import atomic_write


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        self._rows: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {}

    def __contains__(self, key: str) -> bool:
        return key in self._rows

    def get(self, key: str, run: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The stored row of this key, which `run` makes if there is none."""
        if key not in self._rows:
            self._rows[key] = run()
            with atomic_write(self._path) as file:
                file.write(json.dumps(self._rows, indent=1).encode())
        return self._rows[key]
