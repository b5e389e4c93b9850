"""Results as text for people."""

from typing import Any

from bnb.results.display.changes import change_count, saving_lines
from bnb.results.display.flows import flow_lines, start_lines
from bnb.results.display.load_growth import result_growth
from bnb.results.display.overview import additions_overview, binding_overview, changes_overview, dispatch_overview
from bnb.results.display.tables import dispatch_tables
from bnb.results.display.verification import verification_lines
from bnb.results.display.words import STATUS_WORDS, margin_words, no_margin_words, sum_words
from bnb.results.formatting import (
    bound_text,
    cost_unit,
    full_gap_text,
    load_names,
    place,
    printable,
)

_LISTED = 50
_NEXT_STEPS = [
    "`bnb solve CASE --objective shed` gives the least load to shed",
    "`bnb margin CASE --of load` gives how far the load must fall, and likewise for ratings or voltage",
]
_MOST_SHED = 5
_ALONE = {
    True: "is feasible, so the constraints or the ranges of the controls are the cause",
    False: "is infeasible too",
    None: "may or may not be feasible; solve it without the constraints and the controls to see",
}


def summarise(record: Any) -> str:
    describe = {"Result": _result, "Info": _info, "Check": _check, "Verification": verification_lines}[
        type(record).__name__
    ]
    return labelled({"case": record.case["name"]} | describe(record))


def full_text(result: Any) -> str:
    """The verdict, and then every table of the dispatch."""
    changed = {"changes": change_count(result)} | saving_lines(result)
    head = labelled({"case": result.case["name"]} | verdict_lines(result) | changed | dispatch_overview(result))
    return "\n".join([head, *("\n".join([*table.lines(), ""]) for table in dispatch_tables(result))])


def labelled_rows(lines: dict[str, Any]) -> list[list[str]]:
    """Each name, beside its text or the first of its list of texts."""
    return [
        ["" if n else name, printable(line)]
        for name, text in lines.items()
        for n, line in enumerate(text if isinstance(text, list) else [text])
    ]


def labelled(lines: dict[str, Any]) -> str:
    return "".join(f"{name:<15}{line}\n" for name, line in labelled_rows(lines))


def _check(check: Any) -> dict[str, Any]:
    listed = [f"{place(item)}: {item['kind']}, by {item['amount']:.3g}" for item in check.violations]
    return {
        "status": f"{check.status} (to {check.tolerance:g} per unit or radians)",
        "cost": "none" if check.cost is None else f"{check.cost:.10g} {cost_unit(check.settings)}",
        "violation": f"{check.violation:.1e} per unit at most",
        "violations": listed[:_LISTED]
        + [f"and {len(listed) - _LISTED} more; --json lists all"] * (len(listed) > _LISTED),
    }


def island_words(island: dict[str, int]) -> str:
    if island["buses"] == 1:
        return f"bus {island['reference']} alone"
    return f"the {island['buses']:,} connected buses that include bus {island['reference']}"


def imbalance_words(bus: dict[str, Any]) -> str:
    def lack(amount: float, unit: str) -> list[str]:
        return [f"{abs(amount):.4g} {unit} {'short' if amount > 0 else 'over'}"] * (abs(amount) >= 1e-4)

    return ", ".join(lack(bus["short_mw"], "MW") + lack(bus["short_mvar"], "MVAr"))


def _hint(hint: dict[str, list[Any]]) -> dict[str, list[str]]:
    return {
        "island": [*map(island_words, hint["islands"])],
        "unbalanced": [f"{place(item | {'bus': item['id']})}: {imbalance_words(item)}" for item in hint["buses"]],
        "in the way": [f"{place(item)}: {item['kind']}" for item in hint["limits"]],
    }


def _shed(entry: dict[str, Any]) -> str:
    loads = f", of {load_names(entry)}" if "loads" in entry else ""
    return f"bus {entry['bus']}: {entry['mw']:.3f} MW, {entry['mvar']:z.3f} MVAr{loads}"


def verdict_lines(result: Any) -> dict[str, Any]:
    if result.command == "flow":
        return flow_lines(result)
    lines: dict[str, Any] = {"status": f"{result.status} ({STATUS_WORDS[result.status]})"}
    if result.command == "margin":
        of, growing = result.settings["objective"], result.settings.get("at_words")
        sought, none = margin_words(of, growing)[0], no_margin_words(result, growing)
        if result.status == "infeasible":
            lines["status"] = f"infeasible (proven: {none[0].lower()}{none[1:]})"
        attained = "" if result.margin is None else f"; the dispatch is at {result.margin:.6g}"
        lines["margin"] = [sought + attained, *(result_growth(result) if of == "load" else [])]
    if "sum" in result.settings:
        lines["objective"] = sum_words(result.settings)
    if result.status == "unbounded":
        return lines
    if result.approximation:
        lines["cost"] = f"{result.approximation['cost']:.10g} {cost_unit(result.settings)}"
    elif result.status != "infeasible":
        lines["upper bound"] = bound_text(result.upper_bound, True, result.settings)
    if result.lower_bound is not None or (result.command != "local" and result.status != "infeasible"):
        lines |= {"lower bound": bound_text(result.lower_bound, False, result.settings), "gap": full_gap_text(result)}
    if result.violation is not None:
        lines["violation"] = f"{result.violation:.1e} per unit"
    if result.start:
        lines |= start_lines(result.start, result.settings)
    if result.shed:
        shed = [_shed(entry) for entry in result.shed]
        lines["shed"] = shed[:_MOST_SHED] + [f"and {len(shed) - _MOST_SHED} more"] * (len(shed) > _MOST_SHED)
    if result.status == "infeasible" and result.settings.keys() & {"constraints", "controls"}:
        limited = bool(result.feasible_alone) and "max_changes" in result.settings
        lines["the case alone"] = _ALONE[result.feasible_alone] + ", or else the limit on changes" * limited
    lines |= _hint(result.infeasibility) if result.infeasibility else {}
    if result.status == "infeasible" and result.command != "margin":
        lines["by how much"] = _NEXT_STEPS[result.settings["objective"] == "shed" :]
    return lines


def result_lines(result: Any) -> dict[str, Any]:
    return (
        verdict_lines(result)
        | changes_overview(result)
        | additions_overview(result)
        | dispatch_overview(result)
        | {"binding": binding_overview(result)}
    )


def _result(result: Any) -> dict[str, Any]:
    return result_lines(result) | work_lines(result)


def _relaxed_point(result: Any) -> list[str]:
    """The rank explains a gap. Where none is left, a rank over 1 is no fault."""
    found, closed = result.exactness, result.status == "optimal"
    if not found or (closed and result.command == "solve"):
        return []
    if closed and not found["exact"]:
        return [f"rank {found['rank']}, and tight enough to close the gap"]
    verdict = "exact" if found["exact"] else "not exact"
    return [f"{verdict}: rank {found['rank']}, cycles off by {found['cycle_mismatch']:.2g} degrees"]


def work_lines(result: Any) -> dict[str, Any]:
    lines: dict[str, Any] = {"relaxed point": _relaxed_point(result)}
    if result.command in ("solve", "margin"):
        lines["nodes"] = str(result.nodes)
    if result.workers and result.workers != {"most": 1, "lost": 0}:
        lines["workers"] = "{most} at most, {lost} lost; the times of phases are summed over them".format(
            **result.workers
        )
        if total := sum((result.worker_seconds or {}).values()):
            shares = (f"{seconds / total:.0%} {name}" for name, seconds in result.worker_seconds.items())
            lines["their time"] = ", ".join(shares)
    lines["time"] = f"{result.seconds:.2f} s"
    used = [(name, phase) for name, phase in result.phases.items() if phase["seconds"]]
    for name, phase in sorted(used, key=lambda item: -item[1]["seconds"]):
        solves = f" in {phase['solves']} solve{'s' * (phase['solves'] != 1)}" if phase["solves"] else ""
        lines[f"  {name}"] = f"{phase['seconds']:.2f} s{solves}"
    lines["cuts"] = [
        f"{name}: {tally['cuts']} in {tally['seconds']:.2f} s, gaining {tally['gain']:.6g} {cost_unit(result.settings)}"
        for name, tally in result.families.items()
        if tally["cuts"]
    ]
    return lines


def _info(info: Any) -> dict[str, str]:
    lines = {name: f"{getattr(info, name)} ({count} in service)" for name, count in info.in_service.items()}
    if None not in (info.load_mw, info.load_mvar):
        lines["load"] = f"{info.load_mw:.10g} MW, {info.load_mvar:.10g} MVAr"
    if info.fixed_generation_mw or info.fixed_generation_mvar:
        lines["generation"] = f"{info.fixed_generation_mw:.10g} MW, {info.fixed_generation_mvar:.10g} MVAr is fixed"
    return lines | {
        "islands": str(info.islands),
        "cycles": str(info.cycles),
        "features": ", ".join(info.features) or "none",
    }
