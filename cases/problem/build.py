"""From a case to its network. The case is read into a problem's tables, which the trusted core converts."""

from dataclasses import replace

from cases.errors import CaseError, InputError
from cases.problem.jumpers import jumper_loops
from cases.problem.stating.problem import stated_problem
from cases.problem.stating.sums import stated_sums
from cases.tables.case import Case
from cases.tables.reading import Reading
from cases.trusted.basics import Rejected
from cases.trusted.problem.build import network_of
from cases.trusted.problem.network import Network
from cases.trusted.problem.tables import Problem


def build_network(case: Case, reading: Reading | None = None, fallback: Problem | None = None) -> Network:
    """Check a case and convert it to its network. `fallback` is as for `stated_problem`."""
    try:
        reading = (reading or Reading()).completed(case)
        problem, warnings = stated_problem(case, reading, fallback)
        network = network_of(problem)
        warnings += _added_references(problem, network)
        names = tuple(own.name for own in stated_sums(reading))
        network = replace(
            network, name=case.name, flow_limit=str(reading.flow_limit), warnings=tuple(warnings), sum_names=names
        )
        if len(network.branches.jumpers):
            # Loops that are past their limit are refused here, and not in the middle of a run.
            jumper_loops(network)
    except (InputError, Rejected) as error:
        raise CaseError(f"{case.source}: {error}") from None
    return network


def _added_references(problem: Problem, network: Network) -> list[str]:
    bus = problem.tables["bus"]
    added = bus["BUS_I"][network.buses.reference[: len(bus)] & (bus["REF"] == 0)]
    shown = ", ".join(map(str, added[:5])) + (", ..." if len(added) > 5 else "")
    return [f"islands without a reference bus were given one: bus {shown}"] * bool(len(added))
