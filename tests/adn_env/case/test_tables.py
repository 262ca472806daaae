"""Ids, remarks, encodings and standing faults in a case folder."""

import re
from dataclasses import replace

import pytest

from adn_env import CaseError, CaseWarning, builtin_cases, load_case, save_case
from adn_env.case.rows import read_table
from adn_env.case.tables import Crew, Load

pytestmark = pytest.mark.filterwarnings("error::adn_env.CaseWarning")


@pytest.fixture
def folder(tmp_path):
    save_case("ieee33-crews", tmp_path / "case")
    return tmp_path / "case"


def respell(path, columns, change):
    header, *rows = [line.split(",") for line in path.read_text().splitlines()]
    for row in rows:
        for at, name in enumerate(header):
            if name in columns and row[at].isdigit():
                row[at] = change(row[at])
    path.write_text("\n".join(",".join(row) for row in [header, *rows]))


def respell_buses(folder, change):
    respell(folder / "buses.csv", {"id"}, change)
    for path in folder.glob("*.csv"):
        respell(path, {"bus", "from_bus", "to_bus"}, change)


@pytest.mark.parametrize("table", ["buses", "lines", "loads", "faults", "crews", "road_nodes"])
def test_ids_that_one_table_wrote_as_decimals(folder, table):
    columns = {"bus", "from_bus", "to_bus", "element", "road_node"} | ({"id"} if table != "loads" else set())
    respell(folder / f"{table}.csv", columns, lambda name: f"{name}.0")
    assert load_case(folder).digest == load_case("ieee33-crews").digest


def test_ids_that_really_are_decimals_stay(folder):
    respell_buses(folder, lambda name: f"{name}.0")
    assert load_case(folder).buses[1].id == "2.0"


def test_section_numbers_stay_apart(folder):
    respell_buses(folder, lambda name: f"1.{int(name) - 1}")
    respell(folder / "faults.csv", {"element"}, lambda name: f"{name}.0")
    case = load_case(folder)
    assert [case.buses[at].id for at in (0, 1, 10)] == ["1.0", "1.1", "1.10"]
    assert case.faults == load_case("ieee33-crews").faults


@pytest.mark.parametrize("header", ["notes", "Comment", "Description", "field remarks", "Bemerkung", "备注", "# mine"])
def test_a_column_of_remarks_is_passed_over(folder, header):
    rows = ['3,"seen by ""Jo"",\nwho left",e1', "7,,e2", '10,5" pole,e3', '23,"two\nlines\n",e4']
    (folder / "faults.csv").write_text("\n".join([f"element,{header},evidence", *rows]), encoding="utf-8")
    assert load_case(folder) == load_case("ieee33-crews")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('element,evidence,notes\n3,e1,"open\n7,e2,\n', "row 2: a cell runs over several lines"),
        ('element,notes\n3,"open\n7,"shut"\n', "row 2: a cell runs over several lines"),
        ('element,evidence,notes\n3,e1,"open\n7,e2,5"\n', "row 2: a cell runs over several lines"),
        ("element,repaired_at_min,notes\n3,90,5,\n", "row 2: '5' stands under no header"),
        ("element,evidense,notes\n3,e1,\n", "column evidense: no such column; did you mean 'evidence'"),
        ("element,evidence,repaired_at_min\n3,e1,never\n", "row 2, column repaired_at_min: a fault with evidence"),
    ],
)
def test_remarks_hide_no_mistake(folder, content, message):
    (folder / "faults.csv").write_text(content)
    with pytest.raises(CaseError, match=re.escape(message)):
        load_case(folder)


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Łódź"), ("cp1251", "Бригада"), ("gbk", "抢修队")])
def test_the_encoding_is_an_argument_or_a_key_and_no_part_of_the_case(folder, encoding, name):
    expected = replace(load_case("ieee33-crews", {"name": name}), crews=(Crew(id=name, road_node="1"),))
    settings = (folder / "case.toml").read_text().replace('"ieee33-crews"', f'"{name}"')
    (folder / "case.toml").write_bytes(settings.encode(encoding))
    (folder / "crews.csv").write_bytes(f"id,road_node\n{name},1\n".encode(encoding))
    with pytest.warns(CaseWarning, match="--encoding"):
        load_case(folder)
    assert load_case(folder, encoding=encoding).digest == expected.digest
    for saved_as in (encoding, "utf-16"):
        (folder / "case.toml").write_bytes(f'encoding = "{encoding}"\n{settings}'.encode(saved_as))
        assert load_case(folder).digest == expected.digest


def test_a_fault_that_is_never_repaired_is_named_unless_it_says_so(folder):
    (folder / "faults.csv").write_text("element,evidence,repaired_at_min\n3,e1,\n7,,\n10,,60\n")
    with pytest.warns(CaseWarning, match=r"faults\.csv, row 3 \(line 7\): .* never repaired"):
        case = load_case(folder)
    assert load_case(folder, warn_unrepaired=False) == case
    (folder / "faults.csv").write_text("element,evidence,repaired_at_min\n3,e1,\n7,,Never\n10,,60\n")
    assert load_case(folder).digest == case.digest


@pytest.mark.parametrize("name", builtin_cases())
def test_built_in_cases_and_their_copies_load_in_silence(tmp_path, name):
    save_case(name, tmp_path / "copy")
    assert load_case(tmp_path / "copy").digest == load_case(name).digest


def test_a_row_of_sums_is_not_a_load_in_silence(folder):
    (folder / "loads.csv").write_text("id,bus,p_kw,load_class\na,2,10,critical\nb,3,20,critical\nTotal,5,30,critical\n")
    with pytest.warns(CaseWarning, match="row 4: 'Total' is read as one more element"):
        read_table(folder / "loads.csv", Load)


def test_full_width_digits(folder):
    (folder / "loads.csv").write_text("id,bus,p_kw,load_class\na,2,\uff11\uff0e\uff15,c\n", encoding="utf-8")
    assert read_table(folder / "loads.csv", Load).rows[0].p_kw == 1.5
