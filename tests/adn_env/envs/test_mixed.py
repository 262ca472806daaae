import numpy as np
import pytest

from adn_env import ADNRestorationEnv, InputError, MixedEnv, random_feeder
from adn_env.planning import undamaged_warnings

CASES = ["ieee33-storm", "tpc84-storm", "ieee33-hurricane"]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("action", ["box", "discrete"])
def test_padding_adds_only_zeros_and_entries_that_do_nothing(case, action):
    own = ADNRestorationEnv(case, observation="dict", action=action)
    padded = ADNRestorationEnv(case, observation="dict", action=action, pad_to=CASES)
    for env in (own, padded):
        env.reset(seed=10_000)
    counts = own.layout.counts
    padded.action_space.seed(0)
    for _ in range(6):
        whole = padded.action_space.sample()
        parts = []
        for name, part in own.action_slices.items():
            entries = whole[padded.action_slices[name]]
            if action == "box" and name == "crews":
                entries = entries.reshape(padded.layout.room["crews"], -1)[: counts["crews"], : counts["fault slots"]]
            parts.append(entries.ravel()[: part.stop - part.start])
        chosen = np.concatenate(parts)
        if action == "discrete":
            chosen[chosen >= own.action_space.nvec] = 0
        tables, *results = own.step(chosen)
        padded_tables, *padded_results = padded.step(whole)
        np.testing.assert_equal(results, padded_results)
        for name in ("buses", "lines", "units", "faults"):
            np.testing.assert_equal(padded_tables[name][: len(tables[name])], tables[name])
            assert not padded_tables[name][len(tables[name]) :].any()
        assert (padded_tables["edge_index"][:, counts["lines"] :] == -1).all()
        if action == "discrete":
            n_more_entries = len(whole) - len(chosen)
            assert padded.action_masks().sum() == own.action_masks().sum() + n_more_entries


def test_a_seed_decides_the_case_and_its_disaster():
    mixed = MixedEnv(CASES, action="discrete")
    for seed in (10_000, 10_001, 10_002):
        observation, info = mixed.reset(seed=seed)
        assert info == {"seed": seed, "case": CASES[seed % 3]}
        alone = ADNRestorationEnv(info["case"], action="discrete", pad_to=CASES)
        np.testing.assert_equal(observation, alone.reset(seed=seed)[0])
        np.testing.assert_equal(mixed.action_masks(), alone.action_masks())
    later = [mixed.reset()[1] for _ in range(20)]
    assert {info["case"] for info in later} == set(CASES) and min(info["seed"] for info in later) >= 10_000


def test_environments_with_other_spaces_are_refused():
    with pytest.raises(InputError, match="spaces differ"):
        MixedEnv([ADNRestorationEnv(case) for case in CASES])


def test_random_feeders_repeat_vary_and_serve_their_load():
    feeders = [random_feeder(seed) for seed in range(8)]
    assert feeders[0].digest == random_feeder(0).digest
    assert len({len(feeder.buses) for feeder in feeders}) > 5
    assert all(20 <= len(feeder.buses) <= 200 and not undamaged_warnings(feeder) for feeder in feeders)
    for table in ("storage", "generators", "renewables", "trucks", "shunts", "demand_response"):
        assert any(getattr(feeder, table) for feeder in feeders), table
    assert {line.switch for feeder in feeders for line in feeder.lines} == {"remote", "manual", "none"}
