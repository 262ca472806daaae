import minari
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from adn_env import ADNRestorationEnv, InputError, SeedWarning, load_case
from agents import ADNVecEnv, export_minari, load_agent, load_settings, record, train
from agents.agent import GRAPH_FILE
from baselines import Greedy
from tests.helpers import cost_of, line, load, store, tiny

QUICK = {"num_envs": 16, "validation_episodes": 4, "validate_every_steps": 256}


@pytest.fixture(scope="module")
def case():
    """Holding leaves it dark. The best play closes the tie, and keeps stored energy for the critical load."""
    lines = [line(0, 1), line(1, 2), line(2, 3), line(0, 1, normally_open=True) | {"id": "tie"}]
    loads = [load(1, 100), load(2, 100), load(3, 100, "critical")]
    classes = [{"id": "ordinary", "cost_per_kwh": 6}, {"id": "critical", "cost_per_kwh": 10}]
    return tiny(
        lines,
        loads=loads,
        load_classes=classes,
        storage=[store("s", 3, 400)],
        faults=[{"element": "0-1"}, {"element": "1-2"}],
    )


@pytest.mark.parametrize("network", ["graph", "mlp"])
def test_training_improves_on_the_untrained_policy(case, tmp_path, network):
    curve = train(case, tmp_path / "run", load_settings(network=network, steps=3000, learning_rate=3e-3, **QUICK))
    trained, untrained = (
        cost_of(case, load_agent(tmp_path / "run" / name, case), 100) for name in ("", "untrained.npz")
    )
    assert trained == pytest.approx(min(row["validation_cost"] for row in curve))
    assert trained < 0.8 * untrained
    assert list((tmp_path / "run" / "tensorboard").iterdir())


def stopping_after(n_rounds):
    def track(items, *_):
        yield from list(items)[:n_rounds]
        raise KeyboardInterrupt

    return track


def test_a_resumed_run_equals_an_unbroken_one(case, tmp_path):
    settings = load_settings(steps=768, **QUICK)
    train(case, tmp_path / "whole", settings)
    with pytest.raises(KeyboardInterrupt):
        train(case, tmp_path / "broken", settings, track=stopping_after(1))
    assert [row["steps"] for row in train(case, tmp_path / "broken", settings)] == [0, 256, 512, 768]
    whole, broken = (
        torch.load(tmp_path / name / "checkpoint.pt")["parameters"]["policy"] for name in ("whole", "broken")
    )
    torch.testing.assert_close(whole, broken, rtol=0, atol=0)
    with pytest.raises(InputError, match="differs in settings"):
        train(case, tmp_path / "whole", load_settings(steps=768, seed=1, **QUICK))


def test_sac_trains_resumes_and_fits_only_its_own_case(case, tmp_path):
    settings = load_settings(
        algo="sac", steps=512, width=16, options={"learning_starts": 64, "batch_size": 32}, **QUICK
    )
    with pytest.raises(KeyboardInterrupt):
        train(case, tmp_path / "run", settings, track=stopping_after(1))
    assert [row["steps"] for row in train(case, tmp_path / "run", settings)] == [0, 256, 512]
    assert load_agent(tmp_path / "run", case).policy.actor.features_extractor.mean.any()
    with pytest.raises(InputError, match="trained on tiny and does not fit ieee33"):
        load_agent(tmp_path / "run", load_case("ieee33"))


def test_cloning_with_dagger_learns_the_planners_play(case, tmp_path):
    imitation = {"teacher": "rollout", "episodes": 2, "epochs": 40, "dagger_rounds": 1, "dagger_episodes": 1}
    curve = train(case, tmp_path / "run", load_settings(steps=0, imitation=imitation, **QUICK))
    assert curve[-1]["validation_cost"] == pytest.approx(2400, abs=2)


def test_demonstrations_replay_and_export(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = ADNRestorationEnv()
    with pytest.warns(UserWarning):  # Minari asks for an author and a link
        export_minari(env.case, record(env.case, "greedy", [100]), "adn/test-v0")
    episode = minari.load_dataset("adn/test-v0")[0]
    env.reset(seed=100)
    np.testing.assert_array_equal([env.step(action)[1] for action in episode.actions], episode.rewards)
    assert -episode.rewards.sum() * env.coding.reward_scale == pytest.approx(cost_of(env.case, Greedy(), 100), rel=0.01)


def test_a_pickle_is_not_an_agent(case, tmp_path):
    np.savez(tmp_path / "agent.npz", about=np.array([{}], object))
    with pytest.raises(InputError, match="not a trained agent"):
        load_agent(tmp_path, case)


def test_settings_errors_name_the_key(case, tmp_path):
    (tmp_path / "train.toml").write_text("[imitation]\nepisode = 3\n")
    with pytest.raises(InputError, match=r"train\.toml: imitation\.episode: no such key; did you mean 'episodes'"):
        load_settings(tmp_path / "train.toml")
    with pytest.raises(InputError, match="did you mean 'gamma'"):
        train(case, tmp_path / "run", load_settings(options={"gama": 1}))


def weights_in(folder):
    return torch.load(folder / "checkpoint.pt")["parameters"]["policy"]


def test_more_steps_train_only_what_is_missing(case, tmp_path):
    steady = {"learning_rate": 1e-3, "final_learning_rate": 1e-3, **QUICK}
    train(case, tmp_path / "whole", load_settings(steps=768, **steady))
    first = train(case, tmp_path / "grown", load_settings(steps=256, **steady))
    grown = train(case, tmp_path / "grown", load_settings(steps=768, **steady))
    assert grown[:2] == first and [row["steps"] for row in grown] == [0, 256, 512, 768]
    torch.testing.assert_close(weights_in(tmp_path / "whole"), weights_in(tmp_path / "grown"), rtol=0, atol=0)
    with pytest.raises(InputError, match=r"differs in settings \(steps\)"):
        train(case, tmp_path / "grown", load_settings(steps=256, **steady))


def test_a_damaged_checkpoint_falls_back_on_the_previous_one(case, tmp_path):
    settings = load_settings(steps=512, **QUICK)
    train(case, tmp_path, settings)
    expected = weights_in(tmp_path)
    content = (tmp_path / "checkpoint.pt").read_bytes()
    middle = len(content) // 2
    for damaged in (content[:middle], content[:middle] + b"\xff" * 999 + content[middle + 999 :]):
        (tmp_path / "checkpoint.pt").write_bytes(damaged)
        with pytest.warns(UserWarning, match="goes on from checkpoint.previous.pt"):
            train(case, tmp_path, settings)
        torch.testing.assert_close(weights_in(tmp_path), expected, rtol=0, atol=0)
    agent = (tmp_path / "agent.npz").read_bytes()
    for path in tmp_path.glob("checkpoint*"):
        path.write_bytes(b"")
    with pytest.raises(InputError, match=r"checkpoint\.pt: damaged, and there is no earlier"):
        train(case, tmp_path, settings)
    assert (tmp_path / "agent.npz").read_bytes() == agent


@pytest.mark.filterwarnings("error::adn_env.SeedWarning")
@pytest.mark.parametrize(
    "make", [ADNVecEnv, lambda count, case: DummyVecEnv([lambda: ADNRestorationEnv(case)] * count)]
)
def test_learning_on_test_seeds_gets_a_warning_and_playing_them_does_not(case, tmp_path, make):
    envs = make(2, case)
    options = {"n_steps": 2, "batch_size": 4, "device": "cpu"}
    with pytest.warns(SeedWarning, match="test seeds"):
        PPO("MlpPolicy", envs, seed=0, **options).learn(4)
    assert [info["seed"] for info in envs.reset_infos] == [0, 1]
    PPO("MlpPolicy", envs, seed=10_000, **options).learn(4)
    envs.seed(0)
    envs.reset()
    train(case, tmp_path, load_settings(steps=64, seed=0, **QUICK))


def test_an_agent_with_weights_missing_is_refused_by_name(case, tmp_path):
    with np.load(GRAPH_FILE) as file:
        np.savez(tmp_path / "agent.npz", about=file["about"])
    with pytest.raises(InputError, match=r"agent\.npz: its weights do not fit"):
        load_agent(tmp_path, case)
