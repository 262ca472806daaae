import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import CaseError, CaseWarning, InputError, builtin_cases, load_case, save_case
from adn_env.case import checks, text
from adn_env.case.rows import read_table
from adn_env.case.tables import Load
from tests.helpers import line, load, tiny


@pytest.fixture
def folder(tmp_path):
    save_case("ieee33-storm", tmp_path / "case")
    return tmp_path / "case"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("name", builtin_cases())
def test_a_saved_case_reads_back_the_same(name, tmp_path):
    save_case(name, tmp_path / "case")
    assert load_case(tmp_path / "case") == load_case(name)


def with_header(content, change):
    header, _, rest = content.partition("\n")
    return f"{change(header)}\n{rest}"


HABITS = {
    "utf-8 mark": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.encode("utf-16"),
    "utf-16 without a mark": lambda content: content.encode("utf-16-be"),
    "windows lines": lambda content: content.replace("\n", "\r\n"),
    "tabs": lambda content: content.replace(",", "\t"),
    "decimal commas": lambda content: content.replace(",", ";").replace(".", ","),
    "header case": lambda content: with_header(content, lambda row: row.upper().replace("_", " ").replace(",", " , ")),
    "empty rows": lambda content: content.replace("\n", "\n,,\n\n"),
    "title": lambda content: "Feeder 7, as surveyed\n\n" + content,
    "row numbers": lambda content: "".join(
        f"{at - 1 if at else ''},{row}\n" for at, row in enumerate(content.splitlines())
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_tables_as_people_save_them(folder, habit):
    for path in folder.glob("*.csv"):
        if not (habit == "header case" and path.stem == "profiles"):  # its headers are the user's own names
            content = HABITS[habit](path.read_text())
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert load_case(folder) == load_case("ieee33-storm")


def test_a_code_page_is_read_with_a_warning(folder):
    (folder / "crews.csv").write_bytes("id,road_node\nÉquipe,1\n".encode("cp1252"))
    with pytest.warns(CaseWarning, match="Windows-1252"):
        assert load_case(folder).crews[0].id == "Équipe"


@pytest.mark.parametrize(
    ("rows", "p_kw"),
    [
        (["1.234,5", "2,5"], [1234.5, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "2.5"], [1.234, 2.5]),
        (["1,234"], [1.234]),
    ],
)
def test_the_file_decides_the_decimal_mark(tmp_path, rows, p_kw):
    (tmp_path / "loads.csv").write_text("id;bus;load_class;p_kw\n" + "".join(f"a;1;c;{row}\n" for row in rows))
    assert [row.p_kw for row in read_table(tmp_path / "loads.csv", Load)[1]] == p_kw


@pytest.mark.parametrize(
    "content", ["id;bus;load_class;p_kw\na;1;c;1.234\n", 'id,bus,load_class,p_kw\na,1,c,"1,234"\n']
)
def test_an_ambiguous_number_is_refused(tmp_path, content):
    (tmp_path / "loads.csv").write_text(content)
    with pytest.raises(CaseError, match=r"row 2, column p_kw: .* may mean 1\.234 or 1234"):
        read_table(tmp_path / "loads.csv", Load)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("case.toml", "step_min", "stepmin", "case.toml: time.stepmin: no such key; did you mean 'step_min'"),
        ("case.toml", "format_version = 1", "format_version = 2", "case.toml: format_version 2 is newer"),
        ("case.toml", "horizon_min = 720.0", "horizon_min = 15000000.0", "limit of 10,000 steps"),
        ("case.toml", "[time]", "[time", "case.toml: not valid TOML"),
        ("storage.csv", "capacity_kwh", "capacity_kw", "storage.csv, header, column capacity_kw: no such column"),
        ("storage.csv", "bess-24,24", "bess-24,99", "storage.csv, row 3, column bus: no '99' in buses"),
        ("storage.csv", "bess-24,", "dg-16,", "storage.csv, row 3, column id: duplicate"),
        ("storage.csv", ",1200,", ",-1200,", "storage.csv, row 3, column capacity_kwh: should be greater than 0"),
        ("storage.csv", ",1200,", ",12OO,", "storage.csv, row 3, column capacity_kwh: expected a number"),
        ("storage.csv", ",0.02,", ",NaN,", "storage.csv, row 2, column cost_per_kwh: expected a number"),
        ("storage.csv", "0.95\n", "0,95\n", "storage.csv, row 2: '95' stands under no header"),
        ("lines.csv", "remote,true", "remote,false", "lines.csv, row 34, column normally_open: the network is meshed"),
        ("evidence.csv", "40,70,0.5", "40,70,0.9", "evidence.csv, row 4, column mass: the masses"),
        (
            "evidence.csv",
            "mass\n",
            "mass\nx,a,1,2,1\nx,b,5,6,1\n",
            "evidence.csv, row 3, column low_min: 'b' contradicts",
        ),
        ("road_nodes.csv", "\n1,", "\nfar,0,0\n1,", "road_nodes.csv, row 3, column id: node '1' has no route"),
    ],
)
def test_an_error_names_file_place_and_cause(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(CaseError, match=re.escape(message)):
        load_case(folder)


def test_an_empty_file_is_not_an_empty_table(folder):
    (folder / "storage.csv").write_text("")
    with pytest.raises(CaseError, match="is empty"):
        load_case(folder)


def test_a_misnamed_table_is_not_passed_over(folder):
    (folder / "generators.csv").rename(folder / "generator.csv")
    with pytest.raises(CaseError, match=r"save it as generators\.csv"):
        load_case(folder)


@pytest.mark.parametrize(("module", "limit"), [(text, "MAX_FILE_BYTES"), (checks, "MAX_BUSES")])
def test_size_limits(folder, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 30)
    with pytest.raises(CaseError, match="above the limit"):
        load_case(folder)


def test_saving_never_overwrites(folder):
    with pytest.raises(InputError, match="not empty"):
        save_case("ieee33", folder)
    assert load_case(folder).name == "ieee33-storm"


def test_a_name_like_a_formula_stays_text(tmp_path):
    case = tiny([line(0, 1)], loads=[load(1, 10) | {"id": "=1+1"}])
    save_case(case, tmp_path / "case")
    assert "'=1+1" in (tmp_path / "case" / "loads.csv").read_text()
    assert load_case(tmp_path / "case") == case


def test_a_case_made_in_python_is_checked_too():
    case = load_case("ieee33")
    with pytest.raises(CaseError, match=r"lines\[0\]\.from_bus: no '1'"):
        load_case(replace(case, buses=case.buses[1:]))


@pytest.mark.filterwarnings("ignore::adn_env.CaseWarning")
@given(st.data())
def test_a_damaged_file_gives_a_case_or_a_clear_error(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("fuzz") / "case"
    save_case("ieee33-crews", folder)
    path = data.draw(st.sampled_from(sorted(folder.iterdir())))
    content = path.read_bytes()
    at = data.draw(st.integers(0, len(content)))
    noise = data.draw(st.binary(max_size=4) | st.sampled_from([b'"', b",", b";", b"\n", b"-", b"1e999", b"nan", b"\0"]))
    path.write_bytes(content[:at] + noise + content[at + data.draw(st.integers(0, 20)) :])
    try:
        assert len(load_case(folder).buses) >= 33
    except CaseError as error:
        assert str(folder) in str(error)
