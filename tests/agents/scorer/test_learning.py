"""Probes, training, stored scorers and `guided`."""

import csv
import json

import numpy as np
import pytest

from adn_env import InputError, Simulation, load_case, save_case
from agents import Guided, Scorer, load_agent, load_guided, load_settings, train
from agents.agent import GRAPH_FILE, SHIPPED_FILE, load_policy
from agents.curve import extend_curve
from agents.scorer import training
from agents.scorer.features import CREWS, JOBS
from agents.scorer.files import save_scorer
from agents.scorer.probes import experience_of
from agents.scorer.proposals import for_all_crews
from agents.scorer.pupil import weights_of
from agents.scorer.rehearsal import Rehearsal
from baselines import Greedy, Mpc
from baselines.jobs.chains import ChainRule
from baselines.jobs.dispatcher import Dispatcher, JobEffort
from tests.helpers import adn, assert_same, cost_of, line, load, tiny, with_crews
from tests.scorers import fork, hidden_fork, linear_weights

NEAREST_FIRST = {"crews": {"drive": -1}, "jobs": {"drive": -1}}
QUICK = {"network": "scorer", "width": 8, "num_envs": 16, "validation_episodes": 2, "validate_every_steps": 300}


def probes_of(case, kind, weights):
    simulation = Simulation(case)
    experience = experience_of(Rehearsal(simulation.world, weights), simulation, 10_000)
    return experience.cost, [probe for probe in experience.probes if probe.question.kind == kind]


def test_a_probe_has_the_difference_that_a_hand_calculation_gives():
    cost, (probe,) = probes_of(fork(), CREWS, linear_weights(**NEAREST_FIRST))
    assert cost == pytest.approx(900)
    assert probe.tried[0] == probe.question.chosen
    np.testing.assert_allclose(probe.costs, [0, -300], atol=1e-3)


def test_the_teacher_prefers_the_patrol_with_more_load_behind_it():
    _, (first, *_) = probes_of(hidden_fork(), JOBS, linear_weights(**NEAREST_FIRST))
    assert first.costs[0] == 0
    assert first.costs[1] < -700  # at least an hour sooner for 900 kW, and about one later for 100


def test_training_finds_the_best_order_and_plays_as_it_was_validated(tmp_path):
    case = fork()
    curve = train(case, tmp_path, load_settings(steps=2000, learning_rate=2e-2, **QUICK))
    assert curve[0]["validation_cost"] > 800
    assert cost_of(case, load_agent(tmp_path / "untrained.npz", case)) == pytest.approx(curve[0]["validation_cost"])
    assert cost_of(case, load_agent(tmp_path, case)) == pytest.approx(600)


@pytest.mark.parametrize(("tie_share", "kept"), [(0.0, "1000"), (training.TIE_SHARE, "1001.5")])
def test_the_latest_agent_that_ties_with_the_best_is_kept(tmp_path, tie_share, kept):
    curve = []
    for cost in (2000, 1000, 1001.5, 1003):  # the last ties only with the one before it
        row = {"stage": "trained", "validation_cost": cost}
        extend_curve(tmp_path, curve, row, lambda path, cost=cost: path.write_text(str(cost)), tie_share)
    assert (tmp_path / "agent.npz").read_text() == kept


def heads_in(folder):
    checkpoint = training.Checkpoints(folder).load()
    weights = [tensor.tolist() for kind in ("heads", "average") for tensor in checkpoint[kind].values()]
    return weights, checkpoint["n_steps"]


def test_the_agent_is_the_moving_average_of_the_rounds_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "AVERAGED_SHARE", 1.0)  # so that it is the plain mean
    by_round = []
    play_round = training.ScorerRun._round

    def recorded(run, pool):
        play_round(run, pool)
        by_round.append(weights_of(run.heads).hidden)

    monkeypatch.setattr(training.ScorerRun, "_round", recorded)
    train(fork(), tmp_path, load_settings(steps=2000, learning_rate=2e-2, **QUICK | {"validate_every_steps": 2000}))
    assert np.abs(by_round[-1] - by_round[0]).max() > 0.01
    np.testing.assert_allclose(load_agent(tmp_path, fork()).weights.hidden, np.mean(by_round, axis=0), atol=1e-5)


def test_a_resumed_run_on_two_threads_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    cases = [fork(), load_case("ieee33-storm", {"time.horizon_min": 90})]
    settings = load_settings(steps=1500, shares={"tiny": 3}, **QUICK)
    train(cases, tmp_path / "whole", settings)

    write_round = training._write_round

    def killed_after_writing(path, found):
        write_round(path, found)
        if path.stem == "4":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "_write_round", killed_after_writing)
        train(cases, tmp_path / "broken", settings)
    kept = tmp_path / "broken" / "probes" / "3.npz"
    content = kept.read_bytes()
    kept.write_bytes(content[:100])
    with pytest.raises(InputError, match=r"3\.npz: missing or damaged"):
        train(cases, tmp_path / "broken", settings)
    kept.write_bytes(content)
    train(cases, tmp_path / "broken", settings, workers=2)
    assert heads_in(tmp_path / "broken") == heads_in(tmp_path / "whole")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"network": "scorer", "algo": "sac"}, "algo does not apply"),
        ({"network": "scorer", "imitation": {}}, "imitation does not apply"),
        ({"network": "scorer", "shares": {"a": 0}}, "shares"),
        ({"shares": {"a": 1}}, "shares needs"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        load_settings(**values)


def test_a_share_for_a_case_that_is_not_in_the_mix_warns(tmp_path):
    with pytest.warns(UserWarning, match="the mix has no tinny"):
        train(fork(), tmp_path, load_settings(steps=0, shares={"tinny": 2}, **QUICK))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda about, arrays: about["features"]["crews"].reverse(), "other features"),
        (lambda about, arrays: about.update(format_version=3), "newer"),
        (lambda about, arrays: arrays.pop("out"), "do not fit"),
        (lambda about, arrays: arrays["out"].fill(np.nan), "finite"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_by_name(tmp_path, change, message):
    with np.load(SHIPPED_FILE) as file:
        arrays = dict(file)
    about = json.loads(str(arrays.pop("about")))
    change(about, arrays)
    np.savez(tmp_path / "agent.npz", about=json.dumps(about), **arrays)
    with pytest.raises(InputError, match=rf"agent\.npz: .*{message}"):
        load_agent(tmp_path, fork())


def test_a_scorer_from_before_some_features_were_added_takes_no_notice_of_them(tmp_path):
    path = tmp_path / "old.npz"
    weights = linear_weights(crews={"drive": -1, "schedule_share": -9})
    save_scorer(path, weights, load_settings(network="scorer", width=1))
    assert cost_of(fork(), load_agent(path, fork())) == pytest.approx(600)

    arrays = dict(np.load(path))
    about = json.loads(arrays["about"].item())
    n_old = about["features"]["crews"].index("is_scheduled")
    for kind in ("crews", "jobs"):
        del about["features"][kind][n_old:]
    np.savez(path, **{**arrays, "about": json.dumps(about), "own": arrays["own"][:, :n_old]})
    assert cost_of(fork(), load_agent(path, fork())) == pytest.approx(900)


def test_each_kind_of_agent_is_refused_where_only_the_other_works():
    with pytest.raises(InputError, match="expected the network 'scorer'"):
        load_guided(GRAPH_FILE, fork())
    with pytest.raises(InputError, match="open it with load_agent"):
        load_policy(SHIPPED_FILE, fork())
    with pytest.raises(InputError, match="no use for a planner"):
        load_agent(SHIPPED_FILE, fork(), by="greedy")
    with pytest.raises(InputError, match="effort"):
        load_guided(SHIPPED_FILE, fork(), effort=-1)


def test_guided_mends_a_wrong_order_and_with_no_effort_is_the_network():
    case = fork()
    weights = linear_weights(**NEAREST_FIRST)
    assert cost_of(case, Scorer(weights, case)) == pytest.approx(900)
    assert cost_of(case, Guided(weights, case)) == pytest.approx(600)
    assert cost_of(case, Guided(weights, case, effort=0)) == pytest.approx(900)
    assert cost_of(case, Guided(weights, case, proposals=1)) == pytest.approx(900)


def test_guided_finds_two_repairs_that_pay_only_together():
    lines = [line(0, 1), line(0, 2), line(0, 3), line(3, 4)]
    crews = with_crews(5, {row["id"]: 10 for row in lines}, n_crews=2)  # each ends within its hour
    settings = {"costs.travel_per_h": 0, "forecast.load_error": 0}
    case = tiny(lines, settings=settings, loads=[load(1, 100), load(2, 100), load(3, 10), load(4, 1000)], **crews)
    weights = linear_weights(**NEAREST_FIRST)
    assert cost_of(case, Scorer(weights, case)) == pytest.approx(1210 + 1010)  # the two spurs first
    assert cost_of(case, Guided(weights, case)) == pytest.approx(1210 + 200)


@pytest.mark.parametrize("sketch", [True, False])
def test_where_damage_is_hidden_guided_patrols_the_dearer_spur_first(sketch):
    case = hidden_fork()
    weights = linear_weights(**NEAREST_FIRST)
    view = Simulation(case).view()
    guided = Guided(weights, case, sketch=sketch)
    assert view.state.faults[Scorer(weights, case)(view).crews[0]].bus == 1
    assert view.state.faults[guided(view).crews[0]].bus == 2
    assert (guided.n_simulated == 0) == sketch


def test_the_job_search_takes_the_best_proposal_even_with_no_move(monkeypatch):
    case = hidden_fork()
    view = Simulation(case).view()
    rehearsal = Rehearsal(view.world, linear_weights(**NEAREST_FIRST))
    rehearsal.take_state(view.state)
    proposals = for_all_crews(rehearsal, rehearsal.memory.copy(), count=5, score_gap=100)
    assert [view.state.faults[jobs[0]].bus for jobs in proposals] == [1, 2]

    monkeypatch.setattr(ChainRule, "__call__", lambda self, view: proposals[0])
    effort = JobEffort(search_futures=16, hedge_futures=1, moves_per_job=0, first_moves_per_job=0)
    for offered, bus in ((proposals[:1], 1), (proposals, 2)):
        jobs = Dispatcher(Mpc(), effort, 8, np.random.default_rng(0)).crew_jobs(view, offered)
        assert view.state.faults[jobs[0]].bus == bus


def test_guided_repeats_on_a_hurricane_and_its_orders_are_obeyed():
    case = load_case("ieee33-hurricane")
    simulation = Simulation(case, 101)
    one, other = (load_guided(SHIPPED_FILE, case, seed=1) for _ in range(2))
    while not simulation.done:
        command = one(simulation.view())
        assert_same(other(simulation.view()), command)
        report = simulation.step(command)
        assert [report[reason] for reason in ("loop", "fault", "busy")] == [0] * 3


def test_guided_repeats_and_keeps_near_its_effort():
    case = load_case("ieee33-storm")
    one, other = (load_guided(SHIPPED_FILE, case, effort=3000, seed=1) for _ in range(2))
    assert cost_of(case, one, 100) == cost_of(case, other, 100)
    assert 0 < one.facts()["simulated_steps"] < 3000


def test_the_commands_play_a_stored_scorer_alone_and_guided(tmp_path):
    save_case(fork(), tmp_path / "fork")
    save_scorer(tmp_path / "mine.npz", linear_weights(**NEAREST_FIRST), load_settings(network="scorer", width=1))
    policies = "mine.npz,guided(agent='mine.npz', effort=500)"
    adn("compare", "fork", "--policies", policies, "--seeds", "0", "--out", "run", cwd=tmp_path)
    with (tmp_path / "run" / "episodes.csv").open() as file:
        assert [float(row["cost"]) for row in csv.DictReader(file)] == pytest.approx([900, 600])


@pytest.mark.parametrize(("name", "n_seeds"), [("ieee33-storm", 20), ("tpc84-storm", 3), ("ieee33-hurricane", 6)])
def test_the_shipped_agent_is_small_and_cheaper_than_greedy(name, n_seeds):
    assert SHIPPED_FILE.stat().st_size < 5e6
    case = load_case(name)
    agent = load_agent(SHIPPED_FILE, case)
    seeds = range(100, 100 + n_seeds)
    assert sum(cost_of(case, agent, seed) for seed in seeds) < sum(cost_of(case, Greedy(), seed) for seed in seeds)
