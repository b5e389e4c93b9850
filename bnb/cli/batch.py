"""The command that solves many cases, or many scenarios of one."""

from collections import Counter, defaultdict
from statistics import median
from typing import Annotated, Any, Unpack

from typer import Option

import bnb
from bnb.cli.flags import Cases, Quiet, with_flags
from bnb.cli.output import at_most_ten, end_runs, existing, warn
from bnb.cli.standard_streams import print_result
from bnb.options import BatchOptions
from bnb.results.display.summary import labelled
from bnb.results.formatting import bound_text, gap_text, seeks_maximum


@with_flags(
    meanings={
        "time_limit": "Stop each run after this many seconds.",
        "workers": "Make this many runs at once, on Ray. By default they are made in turn.",
    }
)
def batch(
    cases: Cases,
    out: Annotated[str, Option(metavar="FOLDER", help="Where the files go. A batch that is there is resumed.")],
    scenarios: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="CSV or .xlsx: columns such as 'bus 2 PD', or scenario, table, id, column, change, value.",
        ),
    ] = None,
    outages: Annotated[bool, Option("--outages", help="Add a scenario for each branch, with it out.")] = False,
    start: Annotated[str | None, Option(metavar="FILE", help="Set-points to judge: scenario, gen, PG, VG.")] = None,
    proofs: Annotated[bool, Option("--proofs", help="Write a proof beside each result.")] = False,
    reports: Annotated[bool, Option("--reports", help="Write a report beside each result.")] = False,
    quiet: Quiet = False,
    **options: Unpack[BatchOptions],
) -> None:
    """Solve many cases, or many scenarios of a case, each with its own proven bound."""
    done = bnb.batch(
        cases[0] if len(cases) == 1 else cases,
        scenarios,
        out,
        outages=outages,
        start=start,
        proofs=proofs,
        reports=reports,
        progress=not quiet,
        **options,
    )
    _warn_once_each(done.rows)
    written = existing(out, "summary.csv", "results", "batch.json", "runs")
    overview = _overview(done.rows, done.settings)
    print_result(labelled({"case": done.settings["case"]} | overview | {"wrote": written}))
    if done.errors:
        print_result(labelled({"bounds": [_bounds(row, done.settings) for row in done.rows if not row["error"]]}))
    end_runs("batch", done)


def _bounds(row: dict[str, Any], settings: dict[str, Any]) -> str:
    lower, upper = bound_text(row["lower_bound"], False, settings), bound_text(row["upper_bound"], True, settings)
    return f"{row['scenario']}: {row['status']}, {lower} to {upper}"


def _warn_once_each(rows: list[dict[str, Any]]) -> None:
    warned = defaultdict(list)
    for row in rows:
        for text in row["warnings"]:
            warned[text].append(row["scenario"])
    for text, names in warned.items():
        warn(f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {text}")


def _of_starts(rows: list[dict[str, Any]]) -> dict[str, str]:
    if not rows:
        return {}
    feasible, repaired = sum(row["start_feasible"] for row in rows), [r for r in rows if r["repaired_cost"] is not None]
    counts = {"feasible": feasible, "repaired": len(repaired), "not repaired": len(rows) - feasible - len(repaired)}
    lines = {"starts": ", ".join(f"{count} {state}" for state, count in counts.items() if count)}
    if gaps := [gap for row in rows for gap in (row["start_gap"], row["repaired_gap"]) if gap is not None]:
        lines["their gaps"] = f"{gap_text(median(gaps))} in the median, {gap_text(max(gaps))} at most"
    if distances := [row["repaired_distance"] for row in repaired]:
        lines["repairs"] = f"{median(distances):.3g} per unit in the median, {max(distances):.3g} at most"
    return lines


def _overview(rows: list[dict[str, Any]], settings: dict[str, Any]) -> dict[str, Any]:
    counts = Counter(row["status"] for row in rows).most_common()
    lines: dict[str, Any] = {
        "runs" if "cases" in settings else "scenarios": ", ".join(f"{count} {status}" for status, count in counts)
        or "none"
    }
    attained = "lower_bound" if seeks_maximum(settings) else "upper_bound"
    if solved := [row for row in rows if row[attained] is not None]:
        names = ("least", "most") if "sum" in settings else ("cheapest", "dearest")
        # The costs of different cases do not compare.
        for name, pick in () if "cases" in settings else zip(names, (min, max), strict=True):
            row = pick(solved, key=lambda row: row[attained])
            lines[name] = f"{bound_text(row[attained], attained == 'upper_bound', settings)} ({row['scenario']})"
        lines["largest gap"] = gap_text(max((row["gap"] for row in solved if row["gap"] is not None), default=None))
    lines |= _of_starts([row for row in rows if "start_cost" in row])
    lines["infeasible"] = at_most_ten([row["scenario"] for row in rows if row["status"] == "infeasible"])
    return lines | {"failed": at_most_ten([f"{row['scenario']}: {row['error']}" for row in rows if row["error"]])}
