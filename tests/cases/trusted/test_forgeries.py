"""Dishonest and damaged proofs are rejected."""

import json
import resource
import subprocess
import sys
import zlib

import numpy as np
import pytest

import bnb
from bounding.conic.recording.records import encoded
from cases.trusted.records import MAGIC, Record
from scripts.checks.forged.editing import bytes_of, multipliers_of, records_of
from tests.support import FIVE_BUS_COST, ROOT, SAMPLES, five_bus_fields

HONEST = (SAMPLES / "proof-1").read_bytes()


def first(records, step):
    return next(record for record in records if record.step == step)


def raised_bound(records):
    records[0].fields["lower_bound"] *= 1 + 1e-8


def claimed_infeasible(records):
    records[0].fields["lower_bound"] = "infeasible"
    records[0].arrays.clear()


def dropped_leaf(records):
    steps = [record.step for record in records]
    del records[steps.index("branch") + 1 : steps.index("leaf") + 1]


def gap_between_siblings(records):
    """The second child is made to start above where the first ends."""
    steps = [record.step for record in records]
    end = steps.index("leaf")
    branch = [record for record in records[:end] if record.step == "branch"][-1].fields
    arrays = {"entry": np.array([branch["entry"]]), "lo": np.array([branch["value"] + 1e-3]), "hi": np.array([1e3])}
    model = first(records, "propagate")
    records.insert(end + 1, Record("propagate", model.fields, model.arrays | arrays))


def narrowed_by_propagation(records):
    first(records, "propagate").arrays["lo"][0] += 0.05


def narrowed_by_multipliers(records):
    solve = first(records, "tighten").fields["solves"][0]
    solve["lo"], solve["hi"] = solve["lo"] + 1e-6, solve["hi"] - 1e-6


def negative_multiplier(records):
    multipliers_of(first(records, "bound"), "voltage max")[1][0, 0] = -1e-300


def indefinite_multiplier(records):
    multipliers_of(first(records, "bound"), "clique")[1][0, 3] += 1e6


def cut_outside_its_box(records):
    bound = first(records, "bound")
    bound.arrays["hi"][0] -= 1e-9 + (bound.arrays["hi"][0] - bound.arrays["lo"][0]) / 2


def not_a_number(records):
    first(records, "bound").arrays["z"][0, 0] = np.nan


def lower_cutoff(records):
    next(s for r in records for s in r.fields.get("solves", []) if s["price"])["cutoff"] -= 100


def infeasible_dispatch(records):
    records[0].arrays["u"][2] -= 1e-3


def open_cycle(records):
    first(records, "propagate").arrays["forward"][0] ^= 1


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (raised_bound, "and the proof claims"),
        (claimed_infeasible, "and the proof claims"),
        (dropped_leaf, ""),
        (gap_between_siblings, "propagation does not give"),
        (narrowed_by_propagation, "propagation does not give"),
        (narrowed_by_multipliers, "multipliers do not give"),
        (negative_multiplier, "is negative"),
        (indefinite_multiplier, "not semidefinite"),
        (cut_outside_its_box, "does not hold the node's"),
        (not_a_number, "NaN"),
        (lower_cutoff, "establish a lower bound of 17451"),
        (infeasible_dispatch, "not feasible"),
        (open_cycle, "not closed"),
    ],
)
def test_a_forgery_is_rejected(command, tmp_path, forge, reason):
    forge(records := records_of(HONEST))
    (tmp_path / "proof").write_bytes(bytes_of(records))
    status, output, errors = command("verify", "five-bus", tmp_path / "proof", "--json", "-")
    assert (status, json.loads(output)["lower_bound"]) == (1, None)
    assert reason in errors


def test_a_proof_falls_on_a_cheaper_case(tmp_path):
    cheaper, records = five_bus_fields(), records_of(HONEST)
    cheaper["gencost"][:, -2] *= 0.999
    records[0].arrays.clear()
    (tmp_path / "proof").write_bytes(bytes_of(records))
    assert bnb.verify("five-bus", tmp_path / "proof").verified
    assert not bnb.verify(cheaper, tmp_path / "proof", ignore_hash=True).verified


def test_random_edits_never_verify_a_bound_above_the_optimum(tmp_path):
    """The claim and the dispatch are removed, so that only the steps hold the bound down."""
    verdicts = []
    for seed in range(90):
        random, records = np.random.default_rng(seed), records_of(HONEST)
        records[0].fields["lower_bound"] = None
        records[0].arrays.clear()
        record = records[random.integers(1, len(records))]
        numbers = [
            (s, key)
            for s in [record.fields, *record.fields.get("solves", [])]
            for key in s
            if type(s[key]) in (int, float)
        ]
        arrays = [array.reshape(-1) for array in record.arrays.values() if array.size]
        if seed % 5 == 0 or not (arrays or numbers):
            records.remove(record) if seed % 2 else records.insert(random.integers(1, len(records)), record)
        else:
            array = arrays[random.integers(len(arrays))] if arrays and (seed % 2 or not numbers) else None
            holder, key = (
                numbers[random.integers(len(numbers))] if array is None else (array, random.integers(len(array)))
            )
            factor = random.choice([-1, 0, 1 + 1e-9, 0.99, 1.01, 2, 1e30 if isinstance(holder[key], float) else 3])
            holder[key] = type(holder[key])(holder[key] * factor)
        (tmp_path / "proof").write_bytes(bytes_of(records))
        verdicts.append(bnb.verify("five-bus", tmp_path / "proof"))
    assert 10 < sum(verdict.verified for verdict in verdicts) < 85
    assert [v for v in verdicts if v.status == "infeasible" or (v.lower_bound or 0) > FIVE_BUS_COST] == []


def header(text):
    return len(text).to_bytes(4, "little") + text.encode()


CLAIM = bytes_of(records_of(HONEST)[:1])
BRANCH = encoded({"step": "branch", "entry": 0, "value": 1.05}, {})


def zeros_packed(megabytes):
    """After a full flush, each megabyte packs to the same bytes."""
    packer = zlib.compressobj()
    start, each = (packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return start + each * (megabytes - 1)


BOMB = zeros_packed(2000)
DAMAGED = {
    "cut short": (HONEST[:-2000], "cut short"),
    "empty": (b"", "cut short"),
    "trailing": (HONEST + b"\0", "follows the last leaf"),
    "long header": (MAGIC + b"\xff" * 9, "too long"),
    "huge array": (CLAIM + header('{"step":"bound","arrays":{"z":["f8",[2000000000,2000000000]]}}'), "too large"),
    "nested header": (CLAIM + header("[" * 60_000), "nested too deeply"),
    "nested tree": (CLAIM + BRANCH * 100_000, "nested too deeply"),
    "header that unpacks too far": (CLAIM + len(BOMB[:60_000]).to_bytes(4, "little") + BOMB, "unpacks past its limit"),
    "array that unpacks too far": (
        CLAIM + header(f'{{"step":"bound","arrays":{{"z":["f8",[1,999999],{len(BOMB)}]}}}}') + BOMB,
        "unpacks past its limit of 7,999,992 bytes",
    ),
    "damaged packing": (CLAIM + header('{"step":"bound","arrays":{"z":["f8",[9],4]}}') + b"abcd", "are damaged"),
    "changes from nothing": (
        CLAIM + header('{"step":"bound","arrays":{"lo":["f8",[9],12,"xor"]}}') + zlib.compress(bytes(72)),
        "malformed",
    ),
    "huge problem": (
        bytes_of(records_of((SAMPLES / "proof-4").read_bytes())[:1])
        + header(f'{{"step":"problem","arrays":{{"bus":["f8",[20000000,12],{len(BOMB)}]}}}}')
        + BOMB,
        "too large",
    ),
    "malformed": (CLAIM + header('{"step":"bound","rows":7}'), "malformed"),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_damage_is_named_under_a_memory_cap(tmp_path, name):
    with open(tmp_path / "proof", "wb") as file:
        file.write(DAMAGED[name][0])
        if name in ("huge array", "long header"):
            file.truncate(50 << 30)
    done = subprocess.run(
        [sys.executable, "-m", "bnb", "verify", "five-bus", tmp_path / "proof"],
        capture_output=True,
        text=True,
        cwd=ROOT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
    )
    (tmp_path / "proof").unlink()
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert DAMAGED[name][1] in done.stderr


def test_another_file_or_format_is_bad_input(command, tmp_path):
    records = records_of(HONEST)
    records[0].fields["format"] = 99
    (tmp_path / "later").write_bytes(bytes_of(records))
    for path, cause in (
        (SAMPLES / "result-1.json", "not a proof"),
        (tmp_path / "later", "format 99"),
        (tmp_path, "directory"),
    ):
        status, _, errors = command("verify", "five-bus", path)
        assert status == 2
        assert cause in errors
