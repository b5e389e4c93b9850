"""Short multipliers prove the ranges that the solver found, and no form or packing lets an error in."""

import io

import numpy as np
import pytest
from mpmath import mp

import bnb
from bounding.conic.recording.records import Packer, encoded
from cases.trusted.basics import Rejected
from cases.trusted.intervals import Complex
from cases.trusted.lower_bound.forms import Form
from cases.trusted.records import Reader
from scripts.checks.forged.editing import bytes_of, records_of
from tests.support import SAMPLES

CASE = "pglib_opf_case24_ieee_rts__sad"


def solves_of(records):
    return [solve for record in records for solve in record.fields.get("solves", ())]


def test_short_multipliers_leave_the_search_alone_and_the_proof_small(tmp_path, monkeypatch):
    short = bnb.solve(CASE, workers=1, proof=tmp_path / "short")
    monkeypatch.setattr("bounding.conic.recording.short_multipliers._FINEST", 1)
    full = bnb.solve(CASE, workers=1, proof=tmp_path / "full")
    assert short.lower_bound == full.lower_bound
    sizes = {}
    for name in ("short", "full"):
        assert bnb.verify(CASE, tmp_path / name).lower_bound >= short.lower_bound
        # The solve that shows a box empty keeps its multipliers in full.
        records = records_of((tmp_path / name).read_bytes())
        records = [record for record in records if all(solve["entry"] is not None for solve in solves_of([record]))]
        assert {"shift" in solve for solve in solves_of(records)} == {name == "short"}
        sizes[name] = sum(record.fields["arrays"]["z"][2] for record in records if "solves" in record.fields)
    assert sizes["short"] < sizes["full"] / 5


@pytest.mark.parametrize(("change", "reason"), [(1e-2, "not semidefinite"), (-1e-2, "do not give its range")])
def test_a_forged_shift_is_rejected(tmp_path, change, reason):
    for step in ("tighten", "nearby"):
        records = records_of((SAMPLES / "proof-2").read_bytes())
        solves_of(record for record in records if record.step == step)[0]["shift"] += change
        (tmp_path / "proof").write_bytes(bytes_of(records))
        assert reason in bnb.verify(CASE, tmp_path / "proof").reason


@pytest.mark.parametrize("seed", range(12))
def test_a_floor_is_under_the_form_in_60_digits(seed):
    """Shifts come as near to the least eigenvalue as rounding allows, from either side."""
    random, count = np.random.default_rng(seed), 5
    i, j = np.array(np.triu_indices(count, 1))[:, random.permutation(10)[:7]]
    r = random.uniform(0.9, 1.1, 7) * np.exp(1j * random.uniform(-2, 2, 7))
    on_w, on_d, on_s = (random.normal(size=n) * 10.0 ** random.integers(-2, 7, n) for n in (count, 7, 7))

    def value(v):
        near, far = [v[n] for n in i.tolist()], [mp.mpc(r[k]) * v[n] for k, n in enumerate(j.tolist())]
        products = (on_d[k] * abs(near[k] - t) ** 2 + on_s[k] * mp.im(near[k] * mp.conj(t)) for k, t in enumerate(far))
        return mp.fsum(products) + mp.fsum(on_w[n] * abs(v[n]) ** 2 for n in range(count))

    with mp.workdps(60):
        unit, matrix, accepted = mp.eye(count), mp.zeros(count), []
        for a, b in np.ndindex(count, count):
            matrix[a, b] = sum(value(unit[:, a] + unit[:, b] * mp.j**k) * mp.j**-k for k in range(4)) / 4
        least = float(min(mp.eigh(matrix)[0]))
        for room in (1e-3, 1e-13, 1e-15, 2e-16, 0, -2e-16, -1e-15, -1e-3):
            try:
                floor = Form(i, j, r, count).floor(on_w, on_d, on_s, least - room * abs(least), Complex(r.real, r.imag))
            except Rejected:
                continue
            accepted.append(room)
            assert min(mp.eigh(matrix - mp.diag(floor.lo.tolist()))[0]) >= 0
    assert (1e-3 in accepted, -1e-3 in accepted) == (True, False)


def test_packing_loses_nothing():
    random, packer, sent = np.random.default_rng(0), Packer(), []
    arrays = {"lo": random.normal(size=90), "same": np.arange(70), "none": np.zeros((0, 3))}
    for n in range(6):
        lo = np.where(random.random(90) < 0.1, -0.0, arrays["lo"]) if n < 5 else np.ones(99)
        arrays = arrays | {"lo": lo, "z": random.normal(size=(3, 50)), "index": random.integers(2**31, size=(20, n))}
        sent.append(arrays)
    data = b"".join(packer.packed(encoded({"step": "tighten"}, arrays, ["z"])) for arrays in sent)
    reader = Reader(io.BytesIO(data), 10**4)
    records = [reader.next() for _ in sent]
    for record, arrays in zip(records, sent, strict=True):
        assert {name: a.tobytes() for name, a in record.arrays.items()} == {n: a.tobytes() for n, a in arrays.items()}
    assert (records[1].fields["arrays"]["same"], records[1].fields["arrays"]["lo"][3]) == ("same", "xor")
