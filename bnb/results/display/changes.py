"""What the discrete controls changed, and what that saves, in an operator's words."""

from typing import Any

from bnb.results.display.words import discrete_words
from bnb.results.formatting import cost_unit, seeks_maximum

Row = dict[str, Any]
# What a status of 0, and of 1, means as a change.
_SWITCHED = {"BR_STATUS": ("opened", "closed"), "GEN_STATUS": ("stopped", "started")}
_DEVICES = {"TAP": ("tap", ""), "SHIFT": ("phase shift", " degrees"), "BS": ("shunt", " MVAr")}
# Two local solves of one problem agree to about this share.
_NO_SAVING = 1e-7


def is_status(control: Row) -> bool:
    return control["column"] in _SWITCHED


def has_discrete(controls: list[Row] | None) -> bool:
    return any(control.get("discrete") for control in controls or [])


def changes(controls: list[Row] | None) -> list[Row]:
    """The discrete controls that differ from the case, each with its `change` in words. Statuses come first."""
    changed = [control for control in controls or [] if control.get("discrete") and control["changed"]]
    return [control | {"change": _change_words(control)} for control in sorted(changed, key=is_status, reverse=True)]


def _change_words(control: Row) -> str:
    if is_status(control):
        return _SWITCHED[control["column"]][control["setting"] > 0]
    device, unit = _DEVICES[control["column"]]
    return f"{device} from {control['case_setting']:z.7g} to {control['setting']:z.7g}{unit}"


def change_count(result: Any) -> list[str]:
    """One line, or none for a result without discrete controls."""
    if not has_discrete(result.controls):
        return []
    total = sum(control["discrete"] for control in result.controls)
    return [f"{len(changes(result.controls)) or 'none'} of {discrete_words(total, result.settings.get('max_changes'))}"]


def saving_lines(result: Any) -> dict[str, str]:
    if not (result.as_given and result.solution):
        return {}
    value, saving, unit = result.as_given["value"], result.as_given["saving"], cost_unit(result.settings)
    if value is None:
        return {"as given": "no dispatch was found with no control moved, so there is no saving to give"}
    lines = {"as given": f"{value:z.8g} {unit}".strip() + ", the best found with no control moved"}
    name = "gain" if seeks_maximum(result.settings) else "saving"
    if abs(saving) <= _NO_SAVING * max(abs(value), 1):
        return lines | {name: "none"}
    # A share of a value near zero would say nothing.
    share = f" ({100 * abs(saving / value):.3g}%)" if abs(saving) < 10 * abs(value) else ""
    amount = f"{abs(saving):.6g} {unit}".strip() + share
    return lines | {name: amount if saving > 0 else f"none: this dispatch is worse, by {amount}"}
