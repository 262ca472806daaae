"""The warnings about an undamaged case, against whole episodes of it."""

from dataclasses import replace

import pytest

from adn_env import Simulation, load_case, nominal_flow
from adn_env.case import tables
from adn_env.core.records import hold_command
from adn_env.formats.defaults import complete
from adn_env.formats.draft import Draft
from adn_env.sim.undamaged import undamaged_warnings


def two_buses(load_kw=1000, capacitor_kvar=0, pv_kw=0, pv_kvar=0, rating_kva=9000):
    draft = Draft("test", "two")
    draft.add("buses", id="a", base_kv=10)
    draft.add("buses", id="b", base_kv=10)
    draft.add("substations", id="grid", bus="a", v_pu=1.0)
    draft.add("lines", id="ab", from_bus="a", to_bus="b", r_ohm=2.0, x_ohm=4.0, rating_kva=rating_kva)
    draft.add_demand("town", "b", load_kw, 0.4 * load_kw)
    if capacitor_kvar:
        draft.add("shunts", id="bank", bus="b", q_kvar=capacitor_kvar)
    if pv_kw:
        draft.add_source("renewables", "pv", "b", pv_kw, pv_kvar)
    return complete(draft)


def unserved_kwh_in_a_day(case):
    day = {"time.horizon_min": 1440, "time.latest_start_hour": 0, "forecast.load_error": 0, "storm": None}
    simulation = Simulation(load_case(case, day))
    unserved_kwh = 0.0
    while not simulation.done:
        unserved_kwh += simulation.step(hold_command(simulation.world))["unserved_kwh"]
    return unserved_kwh


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ({"load_kw": 2000, "capacitor_kvar": 3500}, "Fixed capacitors give 3,500 kvar"),
        ({"load_kw": 3000, "pv_kw": 1500}, "below the limit of 0.9"),
        ({"pv_kw": 800, "rating_kva": 800}, "line ab would carry"),
    ],
)
def test_shedding_that_the_nominal_flow_hides_is_explained(sizes, cause):
    case = two_buses(**sizes)
    assert not nominal_flow(case).warnings
    assert unserved_kwh_in_a_day(case) > 1
    (warning,) = undamaged_warnings(case)
    assert warning.startswith("With no damage") and cause in warning


@pytest.mark.parametrize("capacitor_kvar", range(0, 4001, 500))
@pytest.mark.parametrize("load_kw", [500, 3000])
def test_it_warns_exactly_when_episodes_shed(load_kw, capacitor_kvar):
    case = two_buses(load_kw, capacitor_kvar, pv_kw=300, pv_kvar=-100)
    warned = any(warning.startswith("With no damage") for warning in undamaged_warnings(case))
    assert warned == (unserved_kwh_in_a_day(case) > 1e-3)


def test_a_peak_on_a_later_day_is_found():
    case = load_case(two_buses(), {"time.latest_start_hour": 96})
    peak = (1.0, 1.0, 4.0, 1.0, 1.0)
    profiles = tables.Profiles(hours=(0, 79, 80, 81, 119), factors=dict.fromkeys(case.profiles.factors, peak))
    (warning,) = undamaged_warnings(replace(case, profiles=profiles))
    assert "on day 4" in warning


def test_the_nominal_warnings_come_first():
    case = two_buses(load_kw=4000)
    assert undamaged_warnings(case)[0] == nominal_flow(case).warnings[0]


def test_a_sound_case_has_no_warning():
    assert undamaged_warnings("ieee33-storm") == ()
