"""`bnb-verify PROOF`. It exits with 0 if the proof is verified, 1 if it is rejected, and 2 if it cannot be judged."""

import argparse
import sys

from .basics import Rejected
from .problem.build import network_of
from .verdict import Unreadable, Verdict, judge, opened

_SOUGHT = {
    "cost": "the least cost, in $/h,",
    "loss": "the least total generation, in MW,",
    "shed": "the least load to shed, in MW,",
    "minimize": "the least value of the first sum",
    "maximize": "the largest value of the first sum",
    "load": "the largest feasible factor on the loads that grow",
    "ratings": "the least feasible factor on every flow limit",
    "voltage": "the least feasible widening of every voltage range, in per unit,",
}


def main() -> int:
    parser = argparse.ArgumentParser(description="Check a proof of opf-bnb, from the proof file alone.")
    parser.add_argument("proof", metavar="PROOF", help="a file from `bnb solve --proof` or `bnb margin --proof`")
    path = parser.parse_args().proof
    try:
        with opened(path) as proof:
            if proof.problem is None:
                raise Unreadable("a proof of an earlier format does not hold its problem; use `bnb verify CASE PROOF`")
            verdict = judge(proof, network_of(proof.problem))
        lines = proof.problem.summary()
        if proof.problem.objective == "load":
            at = proof.problem.loaded_buses()
            shown = ", ".join(map(str, at[:20])) + ", ..." * (len(at) > 20)
            lines["growing"] = f"only the load above, which is at {len(at)} of the {lines['buses']} buses: {shown}"
        lines |= {"status": f"verified: {verdict.status}", "nodes": verdict.nodes}
        lines |= {"proved": _proved(verdict, proof.problem.objective)}
        print("".join(f"{name:<15}{value}\n" for name, value in lines.items()), end="", flush=True)
    except (Rejected, Unreadable, OSError, MemoryError) as error:
        # The reason may quote the proof, which must not reach a terminal as it is.
        cause = str(error).encode("unicode_escape").decode() if type(error) is not MemoryError else "out of memory"
        status, subject = (1, "the proof is rejected at") if type(error) is Rejected else (2, f"{path}:")
        print(f"error: {subject} {cause}", file=sys.stderr)
        return status
    except KeyboardInterrupt:
        return 130
    return 0


def _proved(verdict: Verdict, objective: str) -> str:
    if verdict.status == "infeasible":
        extent = "" if verdict.cap is None else f", at any margin up to {verdict.cap!r}"
        return f"no operating point meets every constraint{extent}"
    if verdict.status == "unbounded":
        return "the problem is feasible, and nothing limits the margin"
    doubt = f"; no point is proved feasible: {verdict.unproved_reason}" if verdict.unproved_reason else ""
    return f"{_SOUGHT[objective]} is between {verdict.lower!r} and {verdict.upper!r}{doubt}"
