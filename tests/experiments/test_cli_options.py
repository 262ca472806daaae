import sys
from dataclasses import replace

import pytest

from adn_env import CaseWarning, load_case, save_case
from adn_env.case.tables import Shunt
from experiments import cli
from tests.helpers import adn, line, load, tiny


def test_version():
    assert adn("--version").stdout == "adn-env 0.2.0\n"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [("compare --out run", "same command resumes"), ("train --out run", "last checkpoint"), ("run", "from its start")],
)
def test_ctrl_c_says_how_to_go_on(monkeypatch, capsys, arguments, advice):
    def interrupted(*_):
        raise KeyboardInterrupt

    for module in (cli.runs, cli.training):
        monkeypatch.setattr(module, "parse_overrides", interrupted)
    monkeypatch.setattr(sys, "argv", ["adn", *arguments.split()])
    with pytest.raises(SystemExit, match="130"):
        cli.main()
    assert advice in capsys.readouterr().err


def test_import_takes_an_encoding(tmp_path):
    save_case(tiny([line(0, 1)], loads=[load(1, 100) | {"id": "Łódź"}]), tmp_path / "saved")
    loads = tmp_path / "saved" / "loads.csv"
    loads.write_bytes(loads.read_text().encode("cp1250"))
    adn("import", tmp_path / "saved", "--encoding", "cp1250", "--out", tmp_path / "imported")
    assert load_case(tmp_path / "imported").loads[0].id == "Łódź"


def test_check_says_when_an_undamaged_case_sheds_load(tmp_path):
    case = tiny([line(0, 1, 20)], loads=[load(1, 100)])
    save_case(replace(case, shunts=(Shunt(id="bank", bus="1", q_kvar=900),)), tmp_path / "high")
    printed = adn("check", tmp_path / "high")
    assert "1 loads, 1 shunts" in printed.stdout and "bank" in printed.stderr


def test_a_case_whose_profiles_skip_half_a_day_still_opens(tmp_path):
    save_case(tiny([line(0, 1)]), tmp_path / "saved")
    rows = "".join(f"2024-06-01 {hour:02d}:00,0.5\n" for hour in (*range(9), 22, 23))
    (tmp_path / "saved" / "profiles.csv").write_text(f"timestamp,day\n{rows}")
    with pytest.warns(CaseWarning, match="straight line"):
        assert len(load_case(tmp_path / "saved").profiles.hours) == 11
