"""The studies' measures by hand, and each study from end to end at a small scale."""

import json
from dataclasses import replace

import pytest

from adn_env import InputError, Simulation, load_case
from adn_env.planning import silently
from experiments.run_folder import Run
from experiments.studies import STUDIES, crew_mpc, reproduce
from experiments.studies.crew_mpc import deviation, planned_costs
from experiments.studies.rolling_horizon import lindistflow_error
from experiments.studies.study import Measure, Study
from experiments.studies.sweeps import Sweep, with_sweeps
from tests.experiments.runs import Counter, table, without_workers
from tests.helpers import line, load, tiny


def test_the_studies_measures_by_hand():
    simulation = Simulation(tiny([line(0, 1, 5) | {"x_ohm": 0}], loads=[load(1, 1000)]))
    exact_pu = 0.5 + (0.25 - 0.05) ** 0.5
    assert lindistflow_error(simulation.case, simulation.snapshot()) == pytest.approx((0.9**0.5 / exact_pu - 1) / 2)
    rows = [
        {"policy": "a", "predicted_unserved_cost": 100, "cost_unserved": real, "cost": real + 7} for real in (90, 130)
    ]
    assert deviation(rows) == pytest.approx(0.2)
    assert planned_costs(rows, "a").tolist() == [107, 107]


def test_a_sweep_says_where_a_finding_holds_and_leaves_its_verdict(tmp_path):
    def find(study, case):
        p_kw = case.loads[0].p_kw
        measure = Measure(name="kW", paper=None, here=p_kw)
        return [study.finding("heavy", "yes", f"{p_kw:g} kW on {len(study.seeds)} seeds", p_kw > 250, measure)]

    def with_load(case, p_kw):
        return replace(case, loads=(case.loads[0].model_copy(update={"p_kw": p_kw}),))

    case = tiny([line(0, 1)], loads=[load(1, 100)])
    study = Study(tmp_path, tuple(range(9)), 1, silently)
    sweeps = [Sweep("more", (200, 300, 400), "{:g}", with_load), Sweep("less", (10, 20), "{:g}", with_load)]
    (finding,) = with_sweeps(study, find(study, case), case, sweeps, find)
    assert finding.ours == "100 kW on 9 seeds; holds with more at 300, 400; fails with less at 10, 20"
    assert not finding.holds
    assert study.measures["heavy"].here == 100
    assert [float(row["here"]) for row in table(tmp_path / "sweeps.csv")] == [200, 300, 400, 10, 20]
    assert "300 kW on 5 seeds" in (tmp_path / "sweeps.tex").read_text()


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Runs a study once, and returns its folder and findings."""
    done = {}

    def run(name):
        if name not in done:
            folder = tmp_path_factory.mktemp("studies") / name
            with without_workers():
                done[name] = folder, reproduce(name, folder, "100-100", workers=1, small=True)
        return done[name]

    return run


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_runs_from_end_to_end(small, name):
    folder, findings = small(name)
    written = table(folder / "findings.csv")
    assert [(row["finding"], row["holds"] == "yes") for row in written] == [
        (finding.claim, finding.holds) for finding in findings
    ]
    swept = {row["finding"] for row in table(folder / "sweeps.csv")}
    assert swept == {finding.claim for finding in findings if "; " in finding.ours} != set()
    assert list(folder.glob("*.svg"))
    for episodes in folder.rglob("episodes.csv"):
        assert {(row["fallbacks"], row["violations"]) for row in table(episodes)} == {("0", "0")}


def test_the_crew_study_compares_like_with_like(small):
    folder, _ = small("crew-mpc")
    found = {row["finding"]: row for row in table(folder / "findings.csv")}
    published = {claim: round(100 * float(row["paper"]), 1) for claim, row in found.items() if "less" in claim}
    assert published == {
        "MTSRS costs less than MTSS": 0.4,
        "MTSRS costs less than STSS": 2.2,
        "MTSRS plans for less than MTSS": 8.1,
        "MTSRS plans for less than STSS": 10.7,
    }
    cost = {row["policy"]: float(row["cost"]) for row in table(folder / "strategies" / "episodes.csv")}
    saving = 1 - cost["mpc(futures=0)"] / cost["stss"]
    assert float(found["MTSRS costs less than STSS"]["here"]) == pytest.approx(saving)


def test_the_crew_studys_variants_make_later_repairs_and_traffic_matter(small):
    folder, _ = small("crew-mpc")
    released = load_case(crew_mpc.CASE)
    jammed = Run(folder / "sweeps" / "no-ties-and-traffic-4" / "strategies").case()
    assert [each.id for each in jammed.lines] == [each.id for each in released.lines if not each.normally_open]

    def travel_min(case):
        view = Simulation(case).view()
        return view.travel_min(view.state.road_min).mean()

    assert travel_min(crew_mpc.TRAFFIC.variant(released, 0)) < travel_min(released) < travel_min(jammed)


@without_workers()
def test_a_study_plays_only_what_its_folder_lacks(tmp_path):
    folder = tmp_path / "study"
    reproduce("rolling-horizon", folder, "100-100", workers=1, small=True)
    counter = Counter()
    findings = reproduce("rolling-horizon", folder, "100-101", workers=1, track=counter, small=True)
    assert counter.n_played == 4  # both planners on the new seed, on the case and on one variant
    (found,) = [row for row in table(folder / "findings.csv") if "overall" in row["finding"]]
    (pair,) = [pair for pair in table(folder / "episodes" / "pairs.csv") if pair["policy"] == "rolling"]
    assert float(found["here"]) == float(pair["difference"])
    assert float(found["here low"]) == float(pair["difference_low"])
    assert findings[-1].holds
    assert len(list(folder.glob("*.svg"))) == 3
    with pytest.raises(InputError, match="differs in study"):
        reproduce("crew-mpc", folder, small=True)
    with pytest.raises(InputError, match="differs in small"):
        reproduce("rolling-horizon", folder)


def test_a_folder_that_does_not_give_its_scale_holds_a_full_study(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"format_version": 1, "study": "crew-mpc", "seeds": [0]}))
    with pytest.raises(InputError, match="differs in small"):
        reproduce("crew-mpc", tmp_path, small=True)
    with Study(tmp_path, (0, 1), 1, silently).claimed("crew-mpc"):
        pass
    assert json.loads((tmp_path / "study.json").read_text())["seeds"] == [0, 1]
