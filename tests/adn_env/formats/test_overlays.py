"""`import_case` with a user's roads, profiles and faults."""

from dataclasses import replace

import pytest

from adn_env import CaseWarning, import_case, load_case, save_case
from adn_env.case.tables import Crew

pytestmark = pytest.mark.filterwarnings("error::adn_env.CaseWarning")

NETWORK = """function mpc = town
% Городская сеть
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 1 0 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 -360 360];
"""
FILES = {
    "roads": ("~ Дороги\n1 2 1800 2 3 0.15 4\n2 1 1800 2 3 0.15 4\n", "Roads are a synthetic"),
    "profiles": ("Замеры\nhour,load\n0,1\n12,0.5\n", "Daily profiles are the synthetic"),
    "faults": ("element,примечание\n1.0,опора\n", "Damage is a synthetic"),
}


@pytest.mark.parametrize("given", FILES)
def test_a_file_outdates_its_own_note_and_all_share_the_encoding(tmp_path, given):
    (tmp_path / "town.m").write_text(NETWORK, encoding="cp1251")
    (tmp_path / given).write_text(FILES[given][0], encoding="cp1251")
    notes = " ".join(import_case(tmp_path / "town.m", encoding="cp1251", **{given: tmp_path / given}).assumptions)
    assert {kind for kind, (_, note) in FILES.items() if note not in notes} == {given}


def test_the_encoding_applies_to_a_case_folder(tmp_path):
    save_case("ieee33-crews", tmp_path / "case")
    (tmp_path / "case" / "crews.csv").write_text("id,road_node\n" + "Бригада,1", encoding="cp1251")
    assert import_case(tmp_path / "case", encoding="cp1251").case.crews == (Crew(id="Бригада", road_node="1"),)


def test_a_list_of_faults_takes_decimal_ids_and_never(tmp_path):
    (tmp_path / "faults.csv").write_text("element,repaired_at_min\n7.0,\n12.0,never\n")
    faults = import_case("ieee33-crews", faults=tmp_path / "faults.csv").case.faults
    assert [(fault.element, fault.evidence) for fault in faults] == [("7", "e1"), ("12", None)]


def test_a_listed_fault_that_no_crew_can_repair_is_named(tmp_path):
    (tmp_path / "faults.csv").write_text("element\n7\n")
    with pytest.warns(CaseWarning, match=r"row 2 \(line 7\)"):
        import_case(replace(load_case("ieee33-schedule"), evidence=()), faults=tmp_path / "faults.csv")
