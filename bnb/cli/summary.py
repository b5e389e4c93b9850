"""Results as text for people."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

_STATUS = {
    "optimal": "the gap is closed",
    "infeasible": "proven: no operating point meets every constraint",
    "time_limit": "stopped at the time limit",
    "node_limit": "stopped at the node limit",
    "interrupted": "stopped on request",
    "stalled": "the ranges are too narrow to split further",
    "bounded": "a gap remains; `bnb solve` closes it",
    "feasible": "a local solution, with no bound",
    "not_found": "no feasible point was found, which does not prove that there is none",
}


def printable(text: str) -> str:
    """Text from a case file, with nothing that a terminal would obey."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def cost_text(value: float | None, upper: bool) -> str:
    """Ten digits, rounded outward so that the printed bound is still one."""
    if value is None:
        return "none"
    return f"{Context(10, ROUND_CEILING if upper else ROUND_FLOOR).create_decimal(value):g}"


def gap_text(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.4f}%"


def summarise(record: Any) -> str:
    lines = {"case": record.case["name"]} | (_result(record) if hasattr(record, "status") else _info(record))
    return "".join(f"{name:<15}{printable(text)}\n" for name, text in lines.items())


def _result(result: Any) -> dict[str, str]:
    lines = {"status": f"{result.status} ({_STATUS[result.status]})"}
    if result.status != "infeasible":
        lines["upper bound"] = cost_text(result.upper_bound, upper=True)
    if result.command != "local" and result.status != "infeasible":
        lines |= {"lower bound": cost_text(result.lower_bound, upper=False), "gap": gap_text(result.gap)}
    if result.violation is not None:
        lines["violation"] = f"{result.violation:.1e} per unit"
    if result.command == "solve":
        lines["nodes"] = str(result.nodes)
    lines["time"] = f"{result.seconds:.2f} s"
    for name, phase in sorted(result.phases.items(), key=lambda item: -item[1]["seconds"]):
        solves = f" in {phase['solves']} solve{'s' * (phase['solves'] != 1)}" if phase["solves"] else ""
        lines[f"  {name}"] = f"{phase['seconds']:.2f} s{solves}"
    return lines


def _info(info: Any) -> dict[str, str]:
    lines = {name: f"{getattr(info, name)} ({count} in service)" for name, count in info.in_service.items()}
    if None not in (info.load_mw, info.load_mvar):
        lines["load"] = f"{info.load_mw:.10g} MW, {info.load_mvar:.10g} MVAr"
    return lines | {
        "islands": str(info.islands),
        "cycles": str(info.cycles),
        "features": ", ".join(info.features) or "none",
    }
