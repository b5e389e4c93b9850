"""A setting: one choice of each option that a study varies."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from bnb.options import ReadingOptions
from bnb.studies.choices import Label
from bnb.studies.trial import Row, column_of


@dataclass(frozen=True)
class Setting:
    choices: tuple[tuple[str, Label], ...]

    @property
    def label(self) -> str:
        """Such as "branching widest, gap 0.01"."""
        return ", ".join(f"{name.replace('_', ' ')} {label_text(label)}" for name, label in self.choices)

    @property
    def families(self) -> frozenset[str]:
        return frozenset(name.strip() for name in str(dict(self.choices).get("cuts", "none")).split(",")) - {"none"}

    @property
    def but_cuts(self) -> "Setting":
        return Setting(tuple(choice for choice in self.choices if choice[0] != "cuts"))

    @property
    def problem(self) -> "Setting":
        """Its choices that change the problem, and not only how it is solved."""
        return Setting(tuple(choice for choice in self.choices if choice[0] in ReadingOptions.__annotations__))


def label_text(label: Label) -> str:
    return "none" if label is None else str(label).removesuffix(".0") if isinstance(label, float) else str(label)


def repeats_by_setting(rows: list[Row], settings: Mapping[str, Any]) -> dict[Setting, dict[str, list[Row]]]:
    """The rows of each planned setting, by case. A study that varies nothing has one, named by its relaxation."""
    names = settings["varied"] or ["relaxation"]
    found: dict[Setting, dict[str, list[Row]]] = {
        Setting(tuple(zip(names, labels, strict=True))): {} for labels in product(*(settings[name] for name in names))
    }
    for row in rows:
        found[Setting(tuple((name, row[column_of(name)]) for name in names))].setdefault(row["case"], []).append(row)
    return found


def median_run(repeats: list[Row]) -> Row:
    """The repeat of median time. One that failed counts as the slowest."""
    return sorted(repeats, key=lambda row: (bool(row["error"]), row["seconds"] or 0))[len(repeats) // 2]
