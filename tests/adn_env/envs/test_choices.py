import gymnasium
import networkx as nx
import numpy as np
import pytest

from adn_env import ADNRestorationEnv, CommandError, InputError, random_feeder
from adn_env.envs.switch_choices import BACK_TO_NORMAL, PICK_UP
from tests.helpers import by_id, line, load, store, tiny, with_crews

ENV_ID = "adn_env:ADNRestoration-v0"
CASES = ["ieee33-storm", "tpc84-storm", "ieee33-hurricane", "rural59-mobile"]


def masks_by_entry(env):
    return np.split(env.action_masks(), env.layout.first_choices[1:-1])


def masked_sample(env):
    return env.action_space.sample(tuple(mask.astype(np.int8) for mask in masks_by_entry(env)))


def ring(**tables):
    """0 - 1 - 2 - 3, and a tie from 3 back to 0. The lines' choices are 1 to 4."""
    lines = [line(0, 1), line(1, 2), line(2, 3), line(3, 0, normally_open=True)]
    return tiny(lines, loads=[load(bus, 100) for bus in (1, 2, 3)], **tables)


def started(case, **options):
    env = ADNRestorationEnv(case, action="discrete", **options)
    env.reset(seed=0)
    return env


def open_lines(env):
    return {name for name, row in by_id(env.snapshot(), "lines").items() if not row["closed"]}


@pytest.mark.parametrize("case", CASES)
def test_all_zeros_is_hold(case):
    discrete, box = (ADNRestorationEnv(case, action=action) for action in ("discrete", "box"))
    for env in (discrete, box):
        env.reset(seed=10_000)
    for _ in range(8):
        np.testing.assert_equal(*(env.step(np.zeros(env.action_space.shape)) for env in (discrete, box)))


@pytest.mark.parametrize(
    ("action", "left_open"),
    [
        ([0, 4, 2], {"1-2"}),
        ([0, 4, 0], {"3-0"}),  # it would make a loop
        ([0, 0, 2], {"3-0"}),  # a line opens only for a tie
        ([0, 1, 2], {"3-0"}),  # that one is closed already
        ([BACK_TO_NORMAL, 4, 2], {"1-2"}),  # the pair comes before the plan
    ],
)
def test_a_tie_closes_only_with_a_line_of_its_loop(action, left_open):
    env = started(ring())
    assert not any(env.step(action)[4]["corrections"].values())
    assert open_lines(env) == left_open


def test_the_plans_pick_up_dark_load_and_go_back_to_normal():
    env = started(ring(**with_crews(4, {"1-2": 30})))
    assert [mask.nonzero()[0].tolist() for mask in masks_by_entry(env)] == [[0, 1, 2], [0, 4], [0], [1]]
    assert env.step([PICK_UP, 0, 0, 1])[4]["unserved_kwh"] == 0
    env.step([PICK_UP, 0, 0, 0])
    assert open_lines(env) == {"1-2"}  # it is repaired, but would make a loop
    assert [mask.nonzero()[0].tolist() for mask in masks_by_entry(env)] == [[0, 2], [0, 2], [0, 1, 3, 4], [0]]
    assert env.step([BACK_TO_NORMAL, 0, 0, 0])[4]["switch_operations"] == 2
    assert open_lines(env) == {"3-0"}


def test_no_plan_closes_a_tie_that_nothing_can_feed():
    lines = [line(0, 1), line(1, 2), line(1, 3), line(2, 3, normally_open=True)]
    faults = [{"element": name} for name in ("1-2", "1-3")]
    tables = {"loads": [load(2, 100), load(3, 100)], "faults": faults}
    assert started(tiny(lines, **tables)).step([PICK_UP, 0, 0])[4]["switch_operations"] == 0
    with_store = started(tiny(lines, storage=[store("s", 2, 1000)], **tables))
    assert with_store.step([PICK_UP, 0, 0, 1])[4]["unserved_kwh"] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("level", "unserved_kwh"), [(0, 150), (1, 0), (2, 100), (3, 100)])
def test_a_stores_levels_keep_its_energy_for_dearer_loads(level, unserved_kwh):
    """Loads cost 1 and 10 a kWh, and the levels value a stored kWh at 0.1, 1.5 and 5."""
    loads = [load(1, 100), load(2, 50, "critical")]
    case = tiny([line(0, 1), line(1, 2)], loads=loads, storage=[store("s", 1, 1000)], faults=[{"element": "0-1"}])
    assert started(case).step([0, 0, 0, level])[4]["unserved_kwh"] == pytest.approx(unserved_kwh, abs=0.1)


@pytest.mark.parametrize("case", [*CASES, 3, 8])
@pytest.mark.parametrize("shortlist", [None, 3])
def test_masked_choices_are_never_refused_and_keep_the_network_radial(case, shortlist):
    env = started(random_feeder(case, 40) if isinstance(case, int) else case, shortlist=shortlist)
    env.action_space.seed(0)
    n_operations = 0
    for _ in range(min(30, env.case.settings.time.n_steps)):
        assert all(mask.any() for mask in masks_by_entry(env))
        *_, info = env.step(masked_sample(env))
        refused = {reason for reason, count in info["corrections"].items() if count}
        assert refused <= {"network", "device", "unavailable"}  # a set-point or a contract, and no switch
        n_operations += info["switch_operations"]
        closed = env.simulation.world.lines[env.simulation.state.lines["closed"]]
        assert nx.is_forest(nx.MultiGraph(closed[["from_bus", "to_bus"]].tolist()))
    assert n_operations > 0 or case == "ieee33-hurricane"


@pytest.mark.parametrize("case", ["ieee33-storm", "tpc84-storm"])
def test_the_masks_agree_with_the_view(case):
    env = started(case)
    env.action_space.seed(1)
    lines = np.array([each.id for each in env.case.lines])[env.simulation.world.lines["switchable"]]
    for _ in range(25):
        view = env.view()
        _, to_close, to_open, *_ = masks_by_entry(env)
        may_close = set(lines[to_close[1:]])
        assert view.is_switching or may_close >= set(view.closable_ties)
        swaps = [view.swaps(tie) for tie in may_close - set(view.closable_ties)]
        assert all(swaps) and set(lines[to_open[1:]]) == {name for names in swaps for name in names}
        env.step(masked_sample(env))


def test_the_masks_and_the_tables_tell_nothing_of_hidden_damage():
    options = {"case": "ieee33-hurricane", "action": "discrete", "observation": "dict", "shortlist": 4}
    env, other = (ADNRestorationEnv(**options) for _ in range(2))
    env.reset(seed=3)
    other.reset(seed=3)
    scenario = other.simulation.scenario
    scenario.repair_min[other.simulation.state.faults["latent"]] = 0
    scenario.errors[2:] = 1.0
    action = masked_sample(env)
    np.testing.assert_equal(env.step(action)[0], other.step(action)[0])
    np.testing.assert_equal(env.action_masks(), other.action_masks())


@pytest.mark.parametrize(
    "options",
    [{}, {"observation": "dict", "shortlist": 2, "reward": "energy_restored"}, {"pad_to": CASES[:2], "reward": len}],
)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_batch_has_the_same_masks_and_episodes(options, mode):
    options = {"action": "discrete", "overrides": {"time.horizon_min": 90}, **options}
    native = gymnasium.make_vec(ENV_ID, 3, autoreset_mode=mode, **options)
    looped = gymnasium.make_vec(ENV_ID, 3, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(native.reset(seed=10_000), looped.reset(seed=10_000))
    for _ in range(9):
        np.testing.assert_equal(native.action_masks(), np.stack(looped.call("action_masks")))
        actions = np.stack([masked_sample(env.unwrapped) for env in looped.envs])
        ours, theirs = native.step(actions), looped.step(actions)
        if "final_obs" in theirs[4]:
            np.testing.assert_equal(list(ours[4].pop("final_obs")), list(theirs[4].pop("final_obs")))
        np.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0, 5, 0], r"action\[1\]: expected a whole number from 0 to 4, got 5"),
        ([-1, 0, 0], "got -1"),
        ([0.5, 0, 0], "got 0.5"),
        ([np.nan, 0, 0], "got nan"),
        ([0, 0], "expected shape"),
        (["0", "0", "0"], "expected whole numbers"),
    ],
)
def test_a_bad_choice_is_named_and_changes_nothing(action, cause):
    env = started(ring())
    with pytest.raises(CommandError, match=cause):
        env.step(action)
    assert env.view().step == 0


def test_a_box_has_no_masks():
    with pytest.raises(InputError, match="action='discrete'"):
        ADNRestorationEnv(ring()).action_masks()
