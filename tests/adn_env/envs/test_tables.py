import copy
import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from adn_env import FEATURES, JOB_FACT_NAMES, TABLES, ADNRestorationEnv, InputError
from tests.helpers import line, load, store, tiny, with_crews
from tests.hurricanes import chain


def facts_of(case, faults=None, **options):
    env = ADNRestorationEnv(case, observation="dict", tables=["job_facts"], **options)
    observation, _ = env.reset(seed=0, options={"faults": faults})
    return env, dict(zip(JOB_FACT_NAMES, observation["job_facts"].T, strict=True))


@pytest.mark.parametrize("case", ["ieee33-storm", "ieee33-hurricane", "rural59-mobile"])
def test_the_dict_has_the_flat_observations_tables_and_the_feeders_edges(case):
    flat, named = (ADNRestorationEnv(case, observation=form) for form in ("flat", "dict"))
    entries, tables = flat.reset(seed=1)[0], named.reset(seed=1)[0]
    assert tables in named.observation_space
    for name, part in flat.observation_slices.items():
        expected = entries[part].reshape(-1, len(FEATURES[name]))
        assert np.array_equal(tables[name], expected) if expected.size else name not in tables
    ends = [[named.case.buses[bus].id for bus in pair] for pair in tables["edge_index"].T]
    assert ends == [[row.from_bus, row.to_bus] for row in named.case.lines]


@pytest.mark.parametrize("case", ["ieee33-storm", "ieee33-hurricane"])
def test_the_forecasts_are_those_of_the_view(case):
    env = ADNRestorationEnv(case, {"time.horizon_min": 120}, observation="dict", forecast_steps=6)
    tables, _ = env.reset(seed=2)
    world = env.simulation.world
    renewables = [env.case.position("units", unit.id) for unit in env.case.renewables]
    for _ in range(5):
        view = env.view()
        forecast = view.forecast()
        rows = np.minimum(np.arange(6), view.steps_left - 1)  # the last step stands for those after it
        load_shares = forecast.demand_kw[rows] / world.loads["p_kw"]
        np.testing.assert_allclose(tables["load_forecast"], load_shares.T / 2, rtol=1e-6)
        shares = forecast.available_kw[rows][:, renewables] / world.units["p_max_kw"][renewables]
        np.testing.assert_allclose(tables["renewable_forecast"], shares.T, rtol=1e-6)
        drives_min = view.travel_min(forecast.road_min[rows])[:, : len(world.depots)]
        travel = tables["travel_forecast"].T.reshape(drives_min.shape)
        known = view.repairable
        np.testing.assert_allclose(travel[..., known], np.minimum(drives_min[..., known] / 120, 1), rtol=1e-6)
        tables, *_ = env.step(np.zeros(env.action_space.shape))


def in_series(**tables):
    """0 - 1 - 2, with 100 and 300 kW, and 0 - 3 with 100 kW. With the drive and half a step: 100, 100 and 80 min."""
    repairs_min = {"0-1": 60, "1-2": 50, "0-3": 20}
    lines = [line(0, 1), line(1, 2), line(0, 3), *tables.pop("ties", [])]
    loads = [load(1, 100), load(2, 300), load(3, 100)]
    return tiny(lines, loads=loads, **with_crews(4, repairs_min, tables.pop("n_crews", 1)), **tables)


def test_the_facts_are_those_of_a_hand_calculation():
    _, facts = facts_of(in_series())
    np.testing.assert_allclose(facts["time"] * 360, [100, 100, 80], rtol=1e-6)
    np.testing.assert_allclose(facts["cost_behind"], [0.8, 0.6, 0.2], rtol=1e-6)
    best_rate = 400 / 200
    np.testing.assert_allclose(facts["rate"] * best_rate, [100 / 100, 0, 100 / 80], rtol=1e-6)
    np.testing.assert_allclose(facts["chain_rate"] * best_rate, [best_rate, best_rate, 100 / 80], rtol=1e-6)


def test_a_tie_and_a_store_count_in_their_own_rates():
    _, facts = facts_of(in_series(ties=[line(2, 3, normally_open=True)]))
    per_minute = facts["tied_rate"][2] / (400 / 80)  # bus 2 comes back through the tie
    np.testing.assert_allclose(facts["normal_rate"] / per_minute, [1, 0, 100 / 80], rtol=1e-5)
    np.testing.assert_allclose(facts["tied_chain_rate"][1] / per_minute, 500 / 200, rtol=1e-5)

    _, facts = facts_of(in_series(storage=[store("s", 3, 10_000)]))  # half of its 200 kW serves bus 3
    assert facts["tied_rate"][2] > 0 and facts["supplied_rate"][2] == 0


def test_a_patrol_has_the_load_of_its_section_and_all_beyond_it():
    env, facts = facts_of(chain(), faults=[])
    slots = [env.view().fault(f"patrol {name}").slot for name in ("near", "far")]
    np.testing.assert_allclose(facts["cost_behind"][slots], [1, 0.5])
    assert facts["rate"][slots[0]] > facts["rate"][slots[1]] == 0


def test_crews_take_the_jobs_of_a_shortlist_in_turn():
    env, facts = facts_of(in_series(n_crews=2), action="discrete", shortlist=2)
    np.testing.assert_allclose(facts["cost_behind"], [0.8, 0.6], rtol=1e-6)
    assert env.action_masks()[env.layout.mask_slice("crews")].tolist() == [False, True, True] * 2
    for places, jobs in [([1, 1], ["0-1", "1-2"]), ([2, 2], ["1-2", "0-1"]), ([0, 1], ["1-2", "0-1"])]:
        env.reset(seed=0)
        observation, *_ = env.step([0, 0, 0, *places])
        assert [env.view().crew(crew.id).fault for crew in env.case.crews] == [f"line {job}" for job in jobs]
        assert not observation["job_facts"].any()  # no crew is free


@pytest.mark.parametrize(
    "options",
    [
        {"observation": "dict", "tables": TABLES},
        {"action": "discrete", "shortlist": 3, "tables": ["clock", "load_forecast"]},
        {"observation": "dict", "pad_to": ["ieee33-storm", "tpc84-hurricane"]},
    ],
)
def test_gymnasiums_checker_passes_and_a_copy_plays_on(options):
    env = ADNRestorationEnv(**options)
    check_env(env, skip_render_check=True)
    env.reset(seed=4)
    env.step(env.action_space.sample())
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    action = env.action_space.sample()
    expected = env.step(action)
    for twin in twins:
        np.testing.assert_equal(twin.step(action), expected)


def test_an_earlier_simulation_can_be_put_back():
    env = ADNRestorationEnv()
    env.reset(seed=4)
    earlier = env.simulation.copy()
    action = env.action_space.sample()
    expected = env.step(action)
    env.simulation = earlier
    np.testing.assert_equal(env.step(action), expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"observation": "dicts"}, "observation: no such choice as 'dicts'; did you mean 'dict'"),
        ({"action": None}, "action: no such choice"),
        ({"tables": ["bus"]}, "did you mean 'buses'"),
        ({"tables": []}, "at least one"),
        ({"tables": ["edge_index"]}, "needs observation='dict'"),
        ({"tables": ["patrols"]}, "has no rows in patrols"),
        ({"forecast_steps": 0}, "forecast_steps: expected a whole number"),
        ({"shortlist": 3}, "needs action='discrete'"),
        ({"reward": "energy"}, "reward: expected a function"),
        ({"pad_to": "ieee33-storm"}, "expected a list of cases"),
        ({"case": "tpc84-storm", "pad_to": ["ieee33-storm"]}, "buses, and there is room for 33"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        ADNRestorationEnv(**options)
