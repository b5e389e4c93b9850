"""Opening a proof, and the final comparison of what it claims with what its steps establish."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .basics import Rejected, require
from .grid import Grid
from .lower_bound.replay import MOST_SOLVES, Replay, most_rows
from .problem.build import network_of
from .problem.choices import decided
from .problem.network import Network
from .problem.objectives import original_bounds
from .problem.tables import COLUMNS, Problem, table
from .records import FORMAT, MAGIC, MALFORMED, MOST_NUMBERS, Reader, Record, number
from .upper_bound.enclosure import proved_cost
from .upper_bound.power_flow import PowerFlow


class Unreadable(Exception):
    """The file cannot be read, or is no proof that this release can judge."""


class Proof(NamedTuple):
    """`steps` reads the rest. Formats 1 to 3 do not hold their `problem`."""

    claim: Record
    problem: Problem | None
    steps: Reader


class Verdict(NamedTuple):
    """No feasible point of the network costs less than `least_cost`, and one costs at most `most_cost`.

    `lower` and `upper` are the bounds that those give on what the problem asks for. The `status` is "infeasible",
    "unbounded" or "bounded". A margin may be infeasible only up to a `cap`.
    """

    status: str
    least_cost: float
    most_cost: float
    lower: float
    upper: float
    cap: float | None
    unproved_reason: str | None
    nodes: int


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Proof]:
    """While the proof is open, each failure is `Rejected` with the number of the record that was read last."""
    try:
        with open(path, "rb") as file, np.errstate(all="ignore"):
            wrong = sum(found != wanted for found, wanted in zip(file.read(len(MAGIC)), MAGIC, strict=False))
            if wrong > 1:
                raise Unreadable("not a proof of opf-bnb")
            reader = Reader(file)
            try:
                require(not wrong, "the file is damaged: its first line is wrong")
                yield _proof(reader)
            except (Rejected, *MALFORMED) as error:
                cause = error if type(error) is Rejected else "it is malformed"
                raise Rejected(f"record {reader.count}: {cause}") from None
    except OSError as error:
        raise Unreadable(error.strerror) from None


def _proof(reader: Reader) -> Proof:
    claim = reader.next()
    require(claim.step == "claim", "a proof starts with its claim")
    if (found := claim.fields["format"]) not in range(1, FORMAT + 1):
        raise Unreadable(f"the proof has format {found!r:.20}, and this release reads up to {FORMAT}")
    if found < 4:
        return Proof(claim, None, reader)
    record, reading, tables = reader.next(), claim.fields["reading"], {}
    require(record.step == "problem" and record.arrays.keys() <= COLUMNS.keys(), "a problem must follow the claim")
    for name, columns in COLUMNS.items():
        width = len(columns.split())
        tables[name] = table(name, *record.numbers(name, -1, width).T if name in record.arrays else [[]] * width)
    ceiling = None if reading.get("ceiling") is None else number(reading["ceiling"])
    return Proof(claim, Problem(reading["objective"], ceiling, number(record.fields["base_mva"]), tables), reader)


def judge(proof: Proof, network: Network, slack: float = 0.0) -> Verdict:
    """Replay the steps on this network. They must reach the claim, but for a share `slack` of it."""
    problem, claimed = network.problem, proof.claim.fields["lower_bound"]
    claimed = math.inf if claimed == "infeasible" else -math.inf if claimed is None else number(claimed)
    replay, proof.steps.most = Replay(network), min((MOST_SOLVES + 8) * most_rows(network), MOST_NUMBERS)
    least = float(replay.run(proof.steps))
    reached = least >= claimed or math.isclose(least, claimed, rel_tol=slack)
    require(reached, f"the steps establish a lower bound of {least!r}, and the proof claims {claimed!r}")
    most, why_not = _proved_upper_bound(proof.claim, replay.grid)
    require(least <= most, f"its lower bound of {least!r} contradicts its upper bound of {most!r}")
    status, cap, margin = "bounded", None, network.margin
    lower, upper = original_bounds(problem.objective, problem.ceiling, least, most)
    if least == math.inf and problem.ceiling is None:
        status, cap = "infeasible", margin.cap if margin else None
    elif margin and margin.endless:
        status, lower, upper = "unbounded" if most < math.inf else "bounded", -math.inf, math.inf
    return Verdict(status, least, most, lower, upper, cap, why_not, 2 * replay.leaves - 1)


def _proved_upper_bound(claim: Record, grid: Grid) -> tuple[float, str | None]:
    """A box that fails takes nothing from the lower bound, so it is no reason to reject the proof."""
    if "centre" not in claim.arrays:
        return math.inf, "the proof has no box around its dispatch" if "u" in claim.arrays else "there is no dispatch"
    try:
        if len(choices := (problem := grid.network.problem).tables["choice"]):
            grid = Grid(network_of(decided(problem, claim.places("choices", len(choices), -1))))
        flow = PowerFlow(grid)
        return proved_cost(flow, claim.numbers("centre", flow.size), claim.numbers("radius", flow.size)), None
    except Rejected as error:
        return math.inf, str(error)
