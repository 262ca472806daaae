"""Nothing that a policy does to what it is shown reaches a score."""

import contextlib
import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

from adn_env import ADNRestorationEnv, ADNRestorationVectorEnv, Simulation, load_case
from baselines import Hold
from tests.helpers import cost_of


def wipe(*groups):
    for array in (array for arrays in groups for array in arrays):
        if isinstance(array, tuple):  # the Circuit of a case with phases
            wipe(array)
            continue
        with contextlib.suppress(ValueError):  # it is read-only
            array.setflags(write=True)
            array[...] = np.zeros((), array.dtype)
        array.shape = (1, *array.shape)


def vandalise(view):
    """Overwrite every array that the View leads to."""
    own = Simulation(view.case)
    wipe(view.forecast(), view.scenario(), view.simulate(view.command())[0].world, own.world, own.state)
    wipe(view.world, view.state)


def test_rescaling_the_costs_in_a_view_changes_no_score():
    def policy(view):
        weights = view.world.loads["cost_per_kwh"]
        weights /= weights.max()
        return view.command()

    assert cost_of("ieee33-storm", policy) == cost_of("ieee33-storm", Hold()) == pytest.approx(12_050, abs=1)


@pytest.mark.parametrize("name", ["tpc84-storm", "rural59-mobile", "ieee123-storm"])
def test_overwriting_a_view_changes_no_score(name):
    def policy(view):
        command = view.command()
        vandalise(view)
        return command

    expected = cost_of(name, Hold())
    assert cost_of(name, policy) == expected
    assert cost_of(name, Hold()) == expected


@pytest.mark.parametrize("duplicate", [lambda env: env, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("index", [(), (0,)], ids=["single", "vector"])
def test_an_environments_view_is_its_own(duplicate, index):
    make = ADNRestorationVectorEnv if index else ADNRestorationEnv
    env, untouched = duplicate(make()), make()
    np.testing.assert_equal(env.reset(seed=3), untouched.reset(seed=3))
    assert not env.view(*index).world.profiles.flags.writeable
    vandalise(env.view(*index))
    zeros = np.zeros(env.action_space.shape)
    np.testing.assert_equal(env.step(zeros), untouched.step(zeros))


@pytest.mark.parametrize("duplicate", [lambda case: case, copy.deepcopy, lambda case: pickle.loads(pickle.dumps(case))])
def test_a_case_cannot_be_changed_in_place(duplicate):
    case = duplicate(load_case("ieee33-storm"))
    for mapping in (case.profiles.factors, case.positions("buses")):
        for change in (mapping.clear, mapping.popitem, lambda mapping=mapping: mapping.update(pv=())):
            with pytest.raises(TypeError, match="cannot be changed"):
                change()
    case.evidence_names.clear()
    assert case.evidence_names and case == load_case("ieee33-storm")


def test_a_case_keeps_no_list_or_dictionary_of_its_maker():
    storm = load_case("ieee33-storm")
    loads = list(storm.loads)
    factors = {name: list(values) for name, values in storm.profiles.factors.items()}
    case = replace(storm, loads=loads, profiles=storm.profiles.model_copy(update={"factors": factors}))
    loads.pop()
    factors["pv"][12] = 0
    assert case.digest == storm.digest
