import json
import random
import signal
import subprocess
import sys
import zipfile

import pytest

import bnb
from bnb.storage.checkpoint import load_checkpoint, save_checkpoint
from cases.problem.build import build_network
from cases.tables.reading import Reading
from relaxations.lifting.box import initial_box
from tests.support import BRANCH_CUTS, FIVE_BUS_COST, ROOT, SAMPLES, five_bus_fields

BRANCHING = {"relaxation": "tcr", "cuts": BRANCH_CUTS, "tightening": "off"}


def opened(path):
    case = bnb.read_case("five-bus")
    return load_checkpoint(path, case, Reading().completed(case), build_network(case))


def test_a_resumed_search_goes_on_with_any_settings(tmp_path):
    path = tmp_path / "run"
    first = bnb.solve("five-bus", **BRANCHING, node_limit=9, checkpoint=path)
    same = bnb.solve("five-bus", resume=path, time_limit=0)
    assert (same.lower_bound, same.nodes, same.solution) == (first.lower_bound, 9, first.solution)
    second = bnb.solve("five-bus", **BRANCHING, node_limit=9, checkpoint=path, resume=path)
    assert second.nodes == 18
    assert second.lower_bound > first.lower_bound
    last = bnb.solve("five-bus", checkpoint=path, resume=path)
    assert last.status == "optimal"
    assert last.lower_bound <= FIVE_BUS_COST * (1 + 1e-9)
    assert [item.name for item in tmp_path.iterdir()] == ["run"]


def test_a_closed_search_resumes_to_a_smaller_gap(tmp_path):
    loose = bnb.solve("five-bus", gap=0.01, checkpoint=tmp_path / "run")
    assert bnb.solve("five-bus", gap=1e-5, resume=tmp_path / "run").gap <= 1e-5 < loose.gap


def test_a_proof_of_infeasibility_survives(tmp_path):
    data = five_bus_fields()
    data["bus"][:, 2] *= 2
    bnb.solve(data, checkpoint=tmp_path / "run")
    assert bnb.solve(data, resume=tmp_path / "run").status == "infeasible"


def test_progress_inside_the_root_is_saved_even_if_the_program_fails(tmp_path):
    path, widths = tmp_path / "run", []
    box = initial_box(build_network(bnb.read_case("five-bus")))

    def narrowest():
        return min(node.box(box).ranges.width.sum() for node in opened(path).open)

    def watch(now):
        widths.append(narrowest())
        if len(set(widths)) == 3:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        bnb.solve("five-bus", cuts=BRANCH_CUTS, checkpoint=path, checkpoint_interval=0, progress=watch)
    assert narrowest() <= min(widths)
    assert bnb.solve("five-bus", resume=path).status == "optimal"


def test_a_stored_checkpoint_of_format_1_opens_whole(tmp_path):
    sample, case = SAMPLES / "checkpoint-1", bnb.read_case("five-bus")
    save_checkpoint(tmp_path / "again", case, Reading().completed(case), opened(sample))
    with zipfile.ZipFile(sample) as old, zipfile.ZipFile(tmp_path / "again") as new:
        earlier = [old.read(name).replace(b'"format": 1', b'"format": 2') for name in old.namelist()]
        assert earlier == [new.read(name) for name in old.namelist()]
        header = json.loads(old.read("header.json"))
    assert bnb.solve("five-bus", resume=sample, time_limit=0).lower_bound == header["lower_bound"]
    assert (
        FIVE_BUS_COST * (1 - 1.001e-4) <= bnb.solve("five-bus", resume=sample).lower_bound <= FIVE_BUS_COST * (1 + 1e-9)
    )


@pytest.mark.parametrize("flag", ["--resume", "--checkpoint"])
@pytest.mark.parametrize(
    ("arguments", "damage", "cause"),
    [
        ("three-bus", bytes, "another case"),
        ("five-bus --objective loss", bytes, "its objective is cost"),
        ("five-bus", lambda content: content[:-40], "damaged"),
        ("five-bus", lambda content: b"my thesis", "not a checkpoint"),
    ],
)
def test_another_file_is_refused_by_name_and_left_alone(tmp_path, command, flag, arguments, damage, cause):
    (path := tmp_path / "old.ckpt").write_bytes(content := damage((SAMPLES / "checkpoint-1").read_bytes()))
    status, _, err = command("solve", *arguments.split(), flag, path)
    assert (status, path.read_bytes()) == (2, content)
    assert "old.ckpt" in err
    assert cause in err


def test_no_damage_changes_what_is_read(tmp_path):
    def summary(state):
        return state.upper, [
            (node.lower, node.narrowing.lo.tolist(), node.narrowing.hi.tolist()) for node in state.open
        ]

    content, expected, refused = (SAMPLES / "checkpoint-1").read_bytes(), summary(opened(SAMPLES / "checkpoint-1")), 0
    for seed in range(200):
        draw, damaged = random.Random(seed), bytearray(content)
        damaged[draw.choice([draw.randrange(len(content)), -draw.randrange(300)])] ^= 1 << draw.randrange(8)
        (tmp_path / "run").write_bytes(damaged)
        try:
            assert summary(opened(tmp_path / "run")) == expected
        except bnb.InputError:
            refused += 1
    assert refused > 100


def test_an_earlier_run_is_kept_when_its_file_is_named_again(tmp_path):
    (path := tmp_path / "run").write_bytes(content := (SAMPLES / "checkpoint-1").read_bytes())
    assert "run.previous" in bnb.solve("five-bus", checkpoint=path).warnings[0]
    assert (tmp_path / "run.previous").read_bytes() == content


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_the_search(tmp_path, number, status):
    arguments = (
        f"solve five-bus --relaxation soc --cuts none --tightening off --workers 1 --json - --checkpoint {tmp_path}/run"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "bnb", *arguments.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=ROOT,
    ) as process:
        next(line for line in process.stderr if "%" in line)
        process.send_signal(number)
        out, err = process.communicate()
    result = json.loads(out)
    assert (process.returncode, result["status"]) == (status, "interrupted")
    assert "Traceback" not in err
    assert (
        bnb.solve("five-bus", resume=tmp_path / "run", time_limit=0).lower_bound
        == result["lower_bound"]
        < FIVE_BUS_COST
    )
