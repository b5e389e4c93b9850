"""`--controls case` on RAW files: each setting is the file read with the device at that position."""

import json

import numpy as np
import pytest

import bnb
from bnb.api.read_case import open_case
from cases.formats.row_tables.controls import read_controls
from cases.tables.controls import control_rows
from tests.raw_text import case_from, has_warning, line, saved, transformer, triangle, with_more

FREE_SHUNT = line("switched", I=2)
ANGLES, RATIOS = "1,-30,1.2,0,1,30,1.2", "1,0.9,1.2,1,1,1.1,1.2"


def opened(case):
    tables, reading = open_case(case, {"controls": "case"})
    assert [own[:4] + own[5:] for own in read_controls(control_rows(reading.controls), [])] == [
        own[:4] + own[5:] for own in reading.controls
    ]
    return tables, reading.controls


def two_windings(winding, second=1, impedance=(0, 0.1, 100), **fields):
    return transformer(impedance, winding, {"WINDV": second}, I=2, J=3, **fields)


def three_windings(*windings, **fields):
    return transformer((0, 0.1, 100, 0, 0.12, 100, 0, 0.15, 100), *windings, I=1, J=2, K=3, **fields)


def shunt(blocks, mode=1, method=0, present=0):
    return f"3,{mode},{method},1,1,1,0,100,'',{present},{blocks}"


@pytest.mark.parametrize("version", [31, 35])
@pytest.mark.parametrize(("code", "unit"), [(1, 1), (2, 110), (3, 1)])
@pytest.mark.parametrize("place", [None, 0, 2])
def test_each_tap_is_the_file_with_that_winding_voltage(tmp_path, version, code, unit, place):
    def read(voltage):
        winding = {"WINDV": voltage * unit, "NOMV": 115, "COD": 1, "RMI": 0.92 * unit, "RMA": 1.08 * unit, "NTP": 5}
        if place is None:
            record = two_windings(winding | {"ANG": 30}, 1.03 * unit, CW=code)
        else:
            record = three_windings(*(winding if k == place else {"WINDV": unit} for k in range(3)), CW=code)
        return case_from(tmp_path, with_more(triangle(), transformer=record), version)

    case, (control,) = opened(read(0.96))
    assert control.values[1] == case.branch[control.id - 1, 8]
    assert not has_warning(case, "frozen")
    for value, voltage in zip(control.values, (0.92, 0.96, 1, 1.04, 1.08), strict=True):
        moved = case.changed("branch", "TAP", control.id, set=value)
        assert moved.branch == pytest.approx(read(voltage).branch, abs=1e-9)


@pytest.mark.parametrize(
    ("written", "is_step"), [("1.0063", True), ("1.006", True), ("1.00600", False), ("1.01", False)]
)
def test_a_tap_is_on_a_step_up_to_its_printed_digits(tmp_path, written, is_step):
    record = two_windings({"WINDV": written, "COD": 2})
    _, (control,) = opened(case_from(tmp_path, with_more(triangle(), transformer=record)))
    assert (len(control.values), control.values[17]) == (33, float(written) if is_step else 1.00625)


def test_a_shifter_moves_freely_whatever_its_magnetising_and_a_table_of_ratios(tmp_path):
    record = two_windings({"COD": 3, "RMI": -20, "RMA": 25, "ANG": 3.3, "TAB": 1}, MAG2=-0.01)
    _, (control,) = opened(case_from(tmp_path, with_more(triangle(), transformer=record, table=[RATIOS])))
    assert (*control[:4], control.values) == ("SHIFT", 4, -20, 25, ())


@pytest.mark.parametrize(
    ("record", "table", "cause"),
    [
        (two_windings({"COD": -1}), ANGLES, "locks it"),
        (two_windings({"COD": 4}), ANGLES, "DC line"),
        (two_windings({"COD": 5}), ANGLES, "asymmetric"),
        (two_windings({"COD": 9}), ANGLES, "COD is 9"),
        (two_windings({"COD": 1, "TAB": 1}), RATIOS, "correction table"),
        (two_windings({"COD": 3, "TAB": 1}), ANGLES, "correction table"),
        (three_windings({"COD": 1}, {"TAB": 1}, {}, ZCOD=1), RATIOS, "correction table"),
        (two_windings({"COD": 1}, MAG2=-0.01), ANGLES, "magnetising"),
        (two_windings({"COD": 1, "WINDV": 110}, 110, CW=2), ANGLES, "another unit"),
        (two_windings({"COD": 1, "RMI": 1.2}), ANGLES, "RMI is over"),
        (two_windings({"COD": 1, "RMI": 0}), ANGLES, "within 0.01 to 100"),
        (two_windings({"COD": 1, "NTP": 1}), ANGLES, "NTP is 1"),
        (two_windings({"COD": 1, "RMA": "x"}), ANGLES, "not a number"),
        (two_windings({"COD": 1}, 1, (0, 0, 100)) + two_windings({}, 1, (0, 0, 100)), ANGLES, "on a loop"),
    ],
)
def test_a_winding_that_no_control_states_is_held(tmp_path, record, table, cause):
    sections = with_more(triangle(), transformer=record, table=[table])
    with pytest.raises(bnb.InputError, match=f"nothing to move: .*{cause}"):
        opened(case_from(tmp_path, sections, 34))
    case, (control,) = opened(case_from(tmp_path, with_more(sections, switched=[FREE_SHUNT]), 34))
    assert control.column == "BS"
    assert has_warning(case, "on line 2", "cannot move", cause)


@pytest.mark.parametrize(
    ("records", "settings"),
    [
        ([shunt("2,-4,1,10,2,3")], (-8, -4, 0, 10, 13, 16)),
        ([shunt("1,-4,1,10,1,3", method=1)], (-4, -1, 0, 3, 6, 9, 10, 13)),
        ([shunt("1,5,0,7,1,9", mode=3)], (0, 5)),
        ([shunt("3,33.33", present="100.00")], (0, 33.33, 66.66, 100)),
        ([shunt("2,5", present="7.00")], (0, 5, 10)),
        ([shunt("2,5", present=5), shunt("1,-5"), shunt("1,9", mode=0, present=1)], (-4, 1, 6, 11)),
        ([shunt("2,-4,1,10", mode=2, present=1.5)], [-8, 10]),
        ([shunt("1,10", mode=2), shunt("2,8")], [0, 26]),
        ([shunt("1,5", mode=2), shunt("2,8", present=8)], [8, 13]),
    ],
)
def test_the_shunts_of_a_bus_add_up(tmp_path, records, settings):
    """A list has the ends of a continuous range."""
    case, (control,) = opened(case_from(tmp_path, with_more(triangle(), switched=records, shunt=["3,'1',1,0,0.1"])))
    assert np.subtract(control.values or control[2:4], 0.1) == pytest.approx(settings, abs=1e-12)
    assert bool(control.values) == isinstance(settings, tuple)
    assert has_warning(case, "cannot move") == (len(records) == 3 or settings == [8, 13])


def test_blocks_have_a_status_from_version_35_on(tmp_path):
    record = "3,'1',1,0,1,1,1,0,0,100,'',0,0,1,7,1,2,5"
    assert opened(case_from(tmp_path, with_more(triangle(), switched=[record]), 35))[1][0].values == (0, 5, 10)


def test_a_shunt_with_too_many_sums_is_held_and_what_is_out_of_service_is_left_out(tmp_path):
    many = shunt(",".join(f"9,{10.0 ** (k - 4)}" for k in range(8)), method=1)
    more = {"switched": [many, FREE_SHUNT, line("switched", I=1, STAT=0)]}
    case, controls = opened(
        case_from(tmp_path, with_more(triangle(), transformer=two_windings({"COD": 1}, STAT=0), **more))
    )
    assert [(own.column, own.id) for own in controls] == [("BS", 2)]
    assert has_warning(case, "over 10,000 settings")


def test_a_case_with_no_ranges_is_refused(command):
    status, _, errors = command("solve", "five-bus", "--controls", "case")
    assert (status, "only PSS/E files and pandapower networks" in errors) == (2, True), errors


def test_a_changed_case_keeps_the_settings_of_its_file(tmp_path):
    case = case_from(tmp_path, with_more(triangle(), switched=[FREE_SHUNT]))
    changed, controls = opened(case.changed("bus", "BS", 2, add=1))
    assert controls == opened(case)[1]
    assert has_warning(changed, "the case was changed at the shunt on line")


def test_runs_of_many_store_the_ranges_and_notice_new_ones(tmp_path):
    def file(mvar):
        return saved(tmp_path, with_more(triangle(), switched=[line("switched", I=2, MODSW=2, B1=mvar)]))

    options = {"controls": "case", "objective": "loss"}
    bounds = [bnb.study(file(mvar), tmp_path / "study", **options).rows[0]["lower_bound"] for mvar in (5, 20)]
    assert bounds[1] < bounds[0] - 1e-3
    change = {"scenario": "a", "table": "bus", "id": 2, "column": "BS", "change": "set", "value": 3}
    done = bnb.batch(file(5), [change], tmp_path / "batch", **options)
    assert json.loads((done.folder / done.rows[0]["result"]).read_text())["controls"][0]["max"] == 5
    assert "changes a BS that is a control" in done.rows[0]["warnings"][0]
