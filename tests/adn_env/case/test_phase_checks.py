import re
from dataclasses import replace

import pytest

from adn_env import CaseError, load_case, save_case
from adn_env.case.files import case_files
from tests.helpers import line, load, tiny
from tests.phases import random_feeder


@pytest.mark.parametrize("seed", range(3))
def test_a_case_with_phases_is_saved_and_read_back_whole(seed, tmp_path):
    case = random_feeder(seed)
    save_case(case, tmp_path / "case")
    assert load_case(tmp_path / "case").digest == case.digest


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("buses", ",abc,", ",abd,", "buses.csv, row 2, column phases: expected letters"),
        ("buses", ",b,false", ",b,true", "column line_to_line: a bus with one phase"),
        ("loads", "2b,2,b,", "2b,2,a,", "loads.csv, row 3, column connection: bus '2' has no conductor a; it has b"),
        ("loads", "1a,1,a,", "1a,1,1.2,", "row 2, column connection: '1.2' is no leg"),
        ("loads", "1a,1,a,", "1a,1,a-a,", "both ends on one conductor"),
        ("lines", "149-1,149,1,0,", "149-1,149,1,0.5,", "row 3, column r_ohm: its segments or transformers give this"),
        ("segments", "1-2,config-10", "1-2,config-1", "1 wires are listed, and code 'config-1' has 3"),
        ("segments", "1-2,config-10", "1-2,config-100", "no 'config-100' in line_codes"),
        ("line_codes", "config-1,2,2,", "config-1,1,2,", "duplicate: 'config-1' has wires 1 and 2 already"),
        ("windings", "reg-9,9r,", "reg-9,14,", "its windings must be at the line's buses"),
        ("windings", "reg-150,150r,a b c", "reg-150,150r,a b", "as many legs as each other"),
        ("windings", ",1.0375", ",1.2", "regulators.csv, row 2.*is not between min_tap and max_tap"),
        ("regulators", "reg-9,reg-9,", "reg-9,reg-150,", "it has a regulator already"),
        ("storage", "bess-28,28,", "bess-28,26,", "needs one leg or three"),
    ],
)
def test_a_wrong_cell_is_named(file, old, new, message, tmp_path):
    files = case_files(load_case("ieee123-storm"))
    assert old in files[f"{file}.csv"]
    files[f"{file}.csv"] = files[f"{file}.csv"].replace(old, new, 1)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(CaseError, match=message):
        load_case(tmp_path)


def test_a_percent_sign_changes_nothing_in_a_column_of_percentages(tmp_path):
    save_case("ieee123-storm", tmp_path / "case")
    windings = tmp_path / "case/windings.csv"
    windings.write_text(windings.read_text().replace(",0.635,1.36,", ",0.635%,1.36 %,"))
    winding = load_case(tmp_path / "case").windings_of("xfm-61")[0]
    assert "%" in windings.read_text()
    assert (winding.r_percent, winding.x_percent) == pytest.approx((0.635, 1.36))


def test_connections_may_be_typed_loosely():
    buses = [{"id": bus, "base_kv": 10, "phases": "A, B, C"} for bus in (0, 1)]
    case = tiny([line(0, 1)], buses=buses, loads=[load(1, 5, connection="A - B,  b-c")])
    assert (case.buses[0].phases, case.loads[0].connection) == ("abc", "a-b b-c")


def test_a_balanced_case_takes_nothing_that_needs_phases():
    message = re.escape("only a case with phases has this")
    with pytest.raises(CaseError, match=message):
        tiny([line(0, 1)], loads=[load(1, 5, connection="a")])
    with pytest.raises(CaseError, match=message):
        load_case(replace(load_case("ieee33"), line_codes=load_case("ieee123-storm").line_codes))
