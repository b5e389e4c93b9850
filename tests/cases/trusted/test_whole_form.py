"""The checker confirms the bounds of `sdp-full` from its own form, and no forged one."""

import io

import mpmath as mp
import numpy as np
import pytest
from scipy import sparse

import bnb
from bnb.search.settings import make_settings
from bounding.backends.native.backend import Native
from bounding.conic.lower_bound import lower_bound
from bounding.conic.recording.records import encoded
from bounding.conic.recording.steps import bound_step
from bounding.stop import Stop
from cases.problem.cost_values import total_cost
from cases.trusted.basics import Rejected
from cases.trusted.lower_bound.replay import Replay
from cases.trusted.lower_bound.whole_form import depth, reduced
from cases.trusted.records import MAGIC, Reader
from relaxations.model import Model
from relaxations.registry import RELAXATIONS
from scripts.checks.forged.editing import records_of
from tests.support import SAMPLES, boxes_around, planted

pytestmark = pytest.mark.filterwarnings("ignore:the solver native was inaccurate")


@pytest.fixture(autouse=True)
def many_anchors(monkeypatch):
    monkeypatch.setattr("relaxations.lifting.voltage_forms._STRONG", 10.0)


def bounded(seed):
    """A planted network, its point's cost, and the solver's bound on its root with the record of that."""
    network, point = planted(seed)
    model, box = Model(network, RELAXATIONS["sdp-full"], make_settings().cuts), next(boxes_around(network, point, seed))
    program = model.program(box)
    found = lower_bound(program, Native(), Stop())
    [record] = records_of(MAGIC + bound_step(model, box, program, found.z, found.lower).record)
    return network, total_cost(network.costs, point.u), found.lower, record


def checked(network, record):
    data = encoded(record.fields, record.arrays) + encoded({"step": "leaf"}, {})
    with np.errstate(all="ignore"):
        return Replay(network).run(Reader(io.BytesIO(data), 10**7))


def test_the_checker_reaches_the_solvers_bound_and_no_disturbed_record_passes_the_planted_cost():
    for seed in range(40):
        (network, cost, lower, record), random = bounded(seed), np.random.default_rng(seed)
        assert lower <= checked(network, record) <= cost + 1e-12 * abs(cost), seed
        z = record.arrays["z"]
        for size in (1e-12, 1e-7, 1e-2):
            record.arrays["z"] = z * (1 + size * random.random())
            record.arrays["z"][:, : 2 * len(network.buses)] *= 1 + size * random.normal(size=2 * len(network.buses))
            assert checked(network, record) <= cost + 1e-12 * abs(cost), seed


def test_anchors_must_follow_plain_branches_and_make_no_loop():
    network, _, _, record = next(found for seed in range(40) if has_anchor((found := bounded(seed))[3]))
    anchor = record.arrays["anchor"]
    bus = np.flatnonzero(anchor != np.arange(len(anchor)))[0]
    anchor[anchor[bus]] = bus
    with pytest.raises(Rejected, match="too long, or a loop"):
        checked(network, record)
    record.arrays["ratio"] *= 1.01
    with pytest.raises(Rejected, match="no plain branch leads to an anchor"):
        checked(network, record)


def has_anchor(record):
    return (record.arrays["anchor"] != np.arange(len(record.arrays["anchor"]))).any()


def test_a_row_needs_its_net_current():
    network, _, _, record = bounded(1)
    record.arrays["stars"] = record.arrays["stars"][1:]
    with pytest.raises(Rejected, match="a net current that the record lacks"):
        checked(network, record)


def least_eigenvalue(matrix):
    with mp.workdps(60):
        return float(min(mp.eigh(mp.matrix(matrix.tolist()))[0]))


@pytest.mark.parametrize("seed", range(10))
def test_a_depth_covers_the_least_eigenvalue_in_60_digits(seed):
    """On vectors whose entries all have the size 1, a form reaches their count times that eigenvalue."""
    random, count = np.random.default_rng(seed), 6
    null = np.exp(2j * np.pi * random.random(count))
    root = (random.normal(size=(count, count)) + 1j * random.normal(size=(count, count))) * 10.0 ** random.integers(
        -2, 4, count
    )
    root -= np.outer(null, null.conj() @ root) / count
    finite = 0
    for under in (-1e-3, 0, 1e-16, 1e-14, 1e-11, 1e-3):
        matrix = root @ root.conj().T
        matrix = (matrix + matrix.conj().T) / 2 - under * abs(matrix).max() * np.eye(count)
        found = depth(sparse.csr_array(matrix))
        assert found >= -count * least_eigenvalue(matrix) * (1 - 1e-3)
        finite += found < np.inf
    assert finite == 5


@pytest.mark.parametrize("seed", range(6))
def test_a_reduced_form_of_a_stiff_singular_matrix_loses_only_rounding_in_60_digits(seed):
    """Squared currents make a form like this. Less its Schur complement, it is too singular to factor."""
    random, count, kept = np.random.default_rng(seed), 300, np.arange(40)
    ends = np.append(np.arange(count), random.integers(0, count, 150)), np.arange(1, count + 151) % count
    y = sparse.csr_array((10 ** random.uniform(0, 4, count + 150) * (0.2 + 1j), ends), (count, count))
    y = sparse.diags_array((y + y.T).sum(axis=1)) - y - y.T
    matrix = y.conj().T @ y
    matrix = sparse.csr_array((matrix + matrix.conj().T) / 2)
    held, below = reduced(matrix, kept)
    assert below < 1e-12 * abs(matrix).sum()
    v = np.exp(2j * np.pi * random.random(len(kept)))
    v = np.append(v, -np.linalg.solve(matrix[40:, 40:].toarray(), matrix[40:, :40] @ v))
    v /= abs(v).max()
    with mp.workdps(60):
        whole, own = (
            mp.fsum(mp.mpc(v[i].conjugate()) * entry * v[j] for (i, j), entry in form.todok().items()).real
            for form in (matrix, held)
        )
        assert own - below <= whole <= own + below


def test_a_reduced_form_is_the_schur_complement():
    root = np.random.default_rng(0).normal(size=(7, 14)).view(complex)
    matrix, kept = root @ root.conj().T, np.array([1, 4, 5])
    held, below = reduced(sparse.csr_array((matrix + matrix.conj().T) / 2), kept)
    assert held.toarray() == pytest.approx(np.linalg.inv(np.linalg.inv(matrix)[np.ix_(kept, kept)]))
    assert 0 < below < 1e-9


def test_a_matrix_with_no_diagonal_has_no_reduced_form_and_a_long_border_is_refused():
    for seed in range(100):
        entries = sparse.random_array((120, 120), density=0.01, rng=seed, format="csr") * 1j
        with np.errstate(all="ignore"):
            assert not reduced(sparse.csr_array(entries + entries.conj().T), np.arange(5))[1] < 1e-3
    path = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(2000, 2000), format="csr")
    with pytest.raises(Rejected, match="border is too long"):
        reduced(path, np.arange(0, 2000, 2))


def test_format_3_verifies_with_its_forms_and_neighbourhoods():
    records = records_of((SAMPLES / "proof-3").read_bytes())
    assert {"bound", "nearby"} <= {record.step for record in records}
    assert any("anchor" in record.arrays and has_anchor(record) for record in records)
    assert bnb.verify("pglib_opf_case24_ieee_rts__sad", SAMPLES / "proof-3").verified
