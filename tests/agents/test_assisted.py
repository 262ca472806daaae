import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, RecordEpisodeStatistics
from sb3_contrib import MaskablePPO

from adn_env import ADNRestorationEnv, InputError, load_case
from agents import Agent, Assisted
from baselines import Greedy, Hold
from baselines.seeds import policy_seed
from tests.helpers import cost_of, line, load, tiny, with_crews

SHORT = load_case("ieee33-storm", {"time.horizon_min": 300})


def played(env, choose, seed=100):
    """The infos of an episode in which `choose` turns an observation into an action."""
    observation, _ = env.reset(seed=seed)
    infos = []
    is_over = False
    while not is_over:
        assert observation in env.observation_space
        observation, reward, terminated, truncated, info = env.step(choose(observation))
        infos.append(info | {"reward": reward})
        is_over = terminated or truncated
    return infos


def total(infos, key):
    return sum(info[key] for info in infos)


@pytest.mark.parametrize("skip", [True, False])
@pytest.mark.parametrize("action", ["box", "discrete"])
def test_an_agent_that_copies_the_planners_orders_has_its_cost(skip, action):
    env = Assisted(ADNRestorationEnv(SHORT, action=action), learn=["crews"], by="greedy", skip=skip)
    greedy = Greedy()

    def as_greedy(_):
        slots = greedy.crews(env.unwrapped.view())
        return slots + 1 if action == "discrete" else (slots[:, None] == np.arange(10)).ravel()

    infos = played(env, as_greedy)
    assert total(infos, "cost") == pytest.approx(cost_of(SHORT, Greedy(), 100))
    assert total(infos, "reward") == pytest.approx(-total(infos, "cost") / env.unwrapped.coding.reward_scale)
    assert total(infos, "steps") == 20 and (len(infos) < 10 if skip else len(infos) == 20)


@pytest.mark.parametrize(
    ("learn", "fields"),
    [("switches", ["switches"]), ("crews", ["crews"]), ("trucks", ["stations"]), ("storage", [])],
)
@pytest.mark.parametrize("action", ["box", "discrete"])
def test_the_agents_part_replaces_the_planners_and_no_other(learn, fields, action):
    case = load_case("tpc84-storm", {"time.horizon_min": 90})
    greedy = Greedy()

    def holding_that_part(view):
        command, hold = greedy(view), view.command()
        if learn == "storage":
            stores = view.world.units["capacity_kwh"] > 0
            command.p_kw[stores] = hold.p_kw[stores]
            command.energy_value_per_kwh[stores] = 0
        return command._replace(**{field: getattr(hold, field) for field in fields})

    env = Assisted(ADNRestorationEnv(case, action=action), learn=[learn])
    infos = played(env, lambda _: np.zeros(env.action_space.shape))
    assert total(infos, "cost") == pytest.approx(cost_of(case, holding_that_part, 100))


def test_in_turn_each_job_goes_to_the_nearest_free_crew_with_no_time_between():
    tables = with_crews(4, {"0-1": 200, "2-3": 200}, n_crews=2)
    tables["crews"][1]["road_node"] = 3
    case = tiny([line(0, 1), line(0, 2), line(2, 3)], loads=[load(1, 100), load(3, 300)], **tables)
    env = Assisted(ADNRestorationEnv(case, action="discrete", shortlist=2), by="hold", in_turn=True)
    env.reset(seed=0)
    assert env.action_masks().tolist() == [False, True, True]
    *_, info = env.step([1])
    assert (info["steps"], info["cost"], env.action_masks().tolist()) == (0, 0, [False, True, False])
    _, _, terminated, _, info = env.step([1])
    assert terminated and info["unserved_kwh"] == pytest.approx(4 * 400)
    assert env.unwrapped.simulation.state.crews["node"].tolist() == [1, 3]


def test_an_episode_with_nothing_to_decide_is_one_step():
    case = tiny([line(0, 1)], loads=[load(1, 100)], **with_crews(2, {}) | {"faults": [{"element": "0-1"}]})
    env = Assisted(ADNRestorationEnv(case, action="discrete"))
    (info,) = played(env, lambda _: [0])
    assert (info["steps"], info["cost"], info["faults_left"]) == (4, pytest.approx(400), 1)


def test_wrappers_inside_it_see_every_step():
    env = gymnasium.make("adn_env:ADNRestoration-v0", case=SHORT, action="discrete", max_episode_steps=7)
    infos = played(Assisted(RecordEpisodeStatistics(env), by=Hold), lambda _: [0, 0])
    assert total(infos, "steps") == infos[-1]["episode"]["l"] == 7


@pytest.mark.parametrize(
    ("options", "assistance"),
    [
        ({"shortlist": 3, "tables": ["clock"]}, {"in_turn": True}),
        ({"observation": "dict"}, {"learn": ["switches", "storage"], "by": "random"}),
        ({}, {"skip": False, "facts": False}),
    ],
)
def test_a_model_is_scored_on_the_episode_that_it_plays_in_the_wrapper(options, assistance):
    env = Assisted(ADNRestorationEnv(SHORT, action="discrete", **options), **assistance)
    model = MaskablePPO("MultiInputPolicy" if "observation" in options else "MlpPolicy", env, seed=10_000)
    infos = played(env, lambda seen: model.predict(seen, action_masks=env.action_masks(), deterministic=True)[0])
    agent = Agent(model, SHORT, seed=policy_seed(100))
    for _ in range(2):  # its planner starts afresh
        assert cost_of(SHORT, agent, 100) == pytest.approx(total(infos, "cost"))


def test_a_planner_with_no_name_must_be_given_again():
    model = MaskablePPO("MlpPolicy", Assisted(ADNRestorationEnv(SHORT, action="discrete"), by=Hold), seed=10_000)
    with pytest.raises(InputError, match="planner that has no name"):
        Agent(model, SHORT)
    assert cost_of(SHORT, Agent(model, SHORT, by="greedy")) < cost_of(SHORT, Agent(model, SHORT, by=Hold))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"learn": ["crew"]}, "did you mean 'crews'"),
        ({"learn": ["trucks"]}, "has no trucks"),
        ({"by": "gredy"}, "did you mean 'greedy'"),
        ({"by": "oracle"}, "sees the future"),
        ({"by": 3}, "expected a planner's name"),
        ({"by": Greedy()}, "expected a planner's name"),
        ({"in_turn": True}, "action='discrete'"),
        ({"in_turn": True, "learn": ["storage"]}, "needs learn="),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        Assisted(ADNRestorationEnv(SHORT), **options)


def test_a_wrapper_that_it_would_bypass_is_refused():
    with pytest.raises(InputError, match="outside it"):
        Assisted(FlattenObservation(ADNRestorationEnv(SHORT, observation="dict")))
