from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from adn_env import CaseError, Simulation, import_case, load_case
from adn_env.case.profiles import read_profiles
from adn_env.case.tables import Profiles
from adn_env.sim.world import profile_means

MOMENTS = [datetime(2024, 3, 1, 18) + timedelta(hours=6 * at) for at in range(6)]


def write(tmp_path, times, header="timestamp,load", values=None):
    rows = [f"{time},{value}" for time, value in zip(times, values or range(len(times)), strict=True)]
    (tmp_path / "profiles.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "profiles.csv"


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M+01:00",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d %b %Y %H:%M",
    ],
)
def test_date_spellings(tmp_path, spelling):
    path = write(tmp_path, [moment.strftime(spelling) for moment in MOMENTS])
    assert read_profiles(path).hours == (18, 24, 30, 36, 42, 48)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024 00:00", "01/06/2024 00:00"], "day or its month first"),
        (["2024-10-27 02:00", "2024-10-27 02:00"], "row 3, column timestamp: the same time as row 2"),
        (["2024-10-27 02:00", "soon"], "row 3, column timestamp: expected a time"),
    ],
)
def test_unclear_times_are_refused(tmp_path, times, message):
    with pytest.raises(CaseError, match=message):
        read_profiles(write(tmp_path, times))


@pytest.mark.parametrize("profiles", [((0, 12), (0, 1)), ((0, 12, 24), (0, 1, 0))])
def test_steps_take_the_mean_and_days_repeat(profiles):
    case = replace(load_case("ieee33"), profiles=Profiles(hours=profiles[0], factors={"a": profiles[1]}))
    np.testing.assert_allclose(profile_means(case, 360, 6)[:, 0], [0.25, 0.75, 0.75, 0.25, 0.25, 0.75])


def test_measured_load_drives_a_case(tmp_path):
    path = write(tmp_path, MOMENTS[:3], "Time,Load kW", [100, 400, 400])
    simulation = Simulation(load_case(import_case("ieee33-storm", profiles=path).case, {"forecast.load_error": 0}))
    demand_kw = simulation.view().forecast().demand_kw.sum(axis=1)
    assert demand_kw[[0, -1]] == pytest.approx([3715 * (0.25 + 0.75 / 48), 3715])


def test_a_column_that_drives_nothing_is_refused(tmp_path):
    with pytest.raises(CaseError, match="column laod"):
        import_case("ieee33-storm", profiles=write(tmp_path, MOMENTS, "time,laod"))
