"""The conic solver's factorisation of `sdp` on one core, beside dense `dgemm`, CHOLMOD and PARDISO.

Our time includes building the matrix, and the peers' does not. They get a definite matrix of the same pattern, and
choose their own order. They need `pip install cvxopt pypardiso`.
"""

import argparse
import timeit
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm
from threadpoolctl import threadpool_limits

import bnb
from bounding.backends.native.form import standard_form
from bounding.backends.native.library import library
from bounding.backends.native.solver import InteriorPoint
from bounding.stop import Stop
from cases.problem.build import build_network
from relaxations.algebra.program import ConicProgram
from relaxations.model import Model
from relaxations.registry import RELAXATIONS
from scripts.benchmarks.measure import print_header, print_row

Factorisation = Callable[[], object]


def seconds_of(run: Factorisation) -> float:
    """The least of a few runs."""
    with threadpool_limits(1):
        return min(timeit.repeat(run, number=1, repeat=4))


def dense_rate() -> float:
    square = np.asfortranarray(np.random.default_rng(0).random((1500, 1500)))
    return 2 * len(square) ** 3 / seconds_of(lambda: dgemm(1.0, square, square))


def lower_triangle(program: ConicProgram) -> sparse.csc_array:
    """Each condensed row or cone couples all its variables. Each kept row is an unknown of its own."""
    form = standard_form(program)
    entries = form.A.tocoo()
    cone = np.searchsorted(form.starts, entries.row, "right") - 1
    members = sparse.csr_array((np.ones(entries.nnz), (cone, entries.col)))
    kept = members[form.penalised : form.kept]
    condensed = sparse.vstack([members[: form.penalised], members[form.kept :]])
    whole = sparse.block_array([[condensed.T @ condensed, kept.T], [kept, None]])
    return sparse.tril(whole + sparse.diags_array(whole.sum(axis=0) + 1), format="csc")


def by_cholmod(lower: sparse.csc_array) -> Factorisation:
    from cvxopt import cholmod, spmatrix

    entries = lower.tocoo()
    matrix = spmatrix(entries.data, entries.row.astype(int), entries.col.astype(int))
    plan = cholmod.symbolic(matrix)
    return lambda: cholmod.numeric(matrix, plan)


def by_pardiso(lower: sparse.csc_array) -> Factorisation:
    """The package's `factorize` would order the matrix each time, so this calls phases 11 and 22 itself."""
    from pypardiso import PyPardisoSolver

    solver, upper, nothing = PyPardisoSolver(mtype=2), sparse.csr_matrix(lower.T), np.zeros((lower.shape[0], 1))
    upper.sort_indices()
    solver.set_phase(11)
    # It crashes if it factors with fewer threads than it planned for.
    with threadpool_limits(1):
        solver._call_pardiso(upper, nothing)
    solver.set_phase(22)
    return lambda: solver._call_pardiso(upper, nothing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case2312_goc", "case2742_goc", "case3120sp_k"])
    names, loaded = parser.parse_args().cases, library()
    assert loaded, "the conic solver is not compiled"
    known = {"CHOLMOD": ("cvxopt", by_cholmod), "PARDISO": ("pypardiso", by_pardiso)}
    peers = {peer: plan for peer, (package, plan) in known.items() if find_spec(package)}
    print_header("Case", "Ours, ms", "GFlop/s", "Share of `dgemm`", *(f"{peer}, ms" for peer in peers))
    for name in names:
        model = Model(build_network(bnb.read_case(f"pglib_opf_{name}")), RELAXATIONS["sdp"], ())
        program = model.program(model.space.initial)
        solver = InteriorPoint(loaded, program, Stop())
        operations, seconds = solver.factor_at_start(), seconds_of(solver.factor_at_start)
        share, lower = operations / seconds / dense_rate(), lower_triangle(program)
        theirs = (f"{1e3 * seconds_of(plan(lower)):.0f}" for plan in peers.values())
        print_row(name, f"{1e3 * seconds:.0f}", f"{operations / seconds / 1e9:.1f}", f"{share:.0%}", *theirs)


if __name__ == "__main__":
    main()
