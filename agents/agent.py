"""A trained agent as a file of plain arrays, and as a Policy."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from adn_env import Case, Command, InputError, Simulation, View
from adn_env.case.text import check_version, validated
from adn_env.core.compiled import Array
from adn_env.core.records import copied, hold_command
from adn_env.envs.env import Coding
from adn_env.support.disk import write_atomically
from agents.normalization import Statistics, statistics_for
from agents.normalization import find_vecnormalize as find_vecnormalize
from agents.policies import GraphPolicy, policy_design
from agents.settings import TrainingSettings

FORMAT_VERSION = 1
AGENT_FILE = "agent.npz"
SHIPPED_FILE = Path(__file__).with_name("weights") / "ppo.npz"


def _layout(case: Case) -> str:
    """Equal for cases whose observations and actions have the same elements in the same places."""
    tables = case.buses, case.lines, case.loads, case.units, case.shunts, case.demand_response
    coding = Coding(case)
    content = [[row.id for row in table] for table in tables], coding.action_shape, coding.observation_shape
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def save_agent(path: Path, policy: BasePolicy, case: Case, settings: TrainingSettings, **facts: Any) -> None:
    about = {"format_version": FORMAT_VERSION, "case": case.name, "layout": _layout(case), **facts}
    arrays: dict[str, Any] = {name: weights.numpy() for name, weights in policy.state_dict().items()}
    content = io.BytesIO()
    np.savez(content, about=json.dumps(about | {"settings": settings.model_dump()}), **arrays)
    write_atomically(path, content.getvalue())


def load_policy(path: str | os.PathLike[str], case: Case) -> BasePolicy:
    """The network in an agent's file or a training folder, set up for `case`. Nothing is unpickled."""
    path = Path(path) / AGENT_FILE if Path(path).is_dir() else Path(path)
    try:
        with np.load(path, allow_pickle=False) as file:
            about = json.loads(str(file["about"]))
            weights = {name: torch.from_numpy(file[name]) for name in file.files if name != "about"}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a trained agent ({error})") from None
    check_version(about.get("format_version"), FORMAT_VERSION, path)
    settings = validated(TrainingSettings, about["settings"], path)
    if settings.network == "mlp" and about["layout"] != _layout(case):
        raise InputError(
            f"{path}: this MLP was trained on {about['case']} and does not fit {case.name}, whose elements "
            "differ; only the graph network runs on any case"
        )
    policy_class, options = policy_design(case, settings)
    with torch.random.fork_rng([]):
        policy = policy_class(*Coding(case).spaces(), lambda _: 0.0, **options)
    policy.load_state_dict(weights)
    policy.set_training_mode(False)
    return policy


def best_actions(policy: BasePolicy, observations: Array) -> Array:
    if isinstance(policy, GraphPolicy) and len(observations) == 1:
        return policy.network.act(observations)
    with torch.inference_mode():
        return policy._predict(torch.from_numpy(observations), deterministic=True).numpy()


class Agent:
    """A Stable-Baselines3 model or policy that plays its likeliest action.

    Args:
        model: An algorithm such as `PPO`, or its policy.
        case: The case that it will play.
        vecnormalize: The `VecNormalize` that it was trained under, or that one's file; False for raw observations.
            By default, the one that the model is attached to. The statistics stay fixed in play.
    """

    def __init__(self, model: Any, case: Case, vecnormalize: Statistics = None) -> None:
        self.policy = getattr(model, "policy", model)
        self.coding = coding = Coding(case)
        observation_shape = self.policy.observation_space.shape
        action_shape = self.policy.action_space.shape
        if observation_shape != coding.observation_shape or action_shape != coding.action_shape:
            raise InputError(
                f"the model takes observations of shape {observation_shape} and gives actions of shape {action_shape}, "
                f"so it does not fit {case.name}: {coding.observation_shape} and {coding.action_shape}"
            )
        if vecnormalize is None and hasattr(model, "get_vec_normalize_env"):
            vecnormalize = model.get_vec_normalize_env()
        self.statistics = statistics_for(vars(model), vecnormalize)
        if self.statistics and self.statistics.observation_space.shape != observation_shape:
            raise InputError(
                f"VecNormalize's statistics are for observations of shape {self.statistics.observation_space.shape}, "
                f"and the model takes {observation_shape}"
            )
        self.hold = hold_command(coding.world)
        self.policy.to("cpu").set_training_mode(False)
        self(Simulation(case).view())  # loads the kernels, so that no decision is timed with that in it

    def __call__(self, view: View) -> Command:
        observations: Any = self.coding.observation(view.state)[None]
        if self.statistics:
            observations = self.statistics.normalize_obs(observations)
        action = best_actions(self.policy, observations)[0]
        return self.coding.command(view.state, action, copied(self.hold))


def load_zip(path: Path, case: Case, vecnormalize: Statistics = None) -> Agent:
    """A model saved by Stable-Baselines3 itself. That format is a pickle, so it must come from someone trusted.

    Args:
        path: The zip file.
        case: The case that it will play.
        vecnormalize: The file of its `VecNormalize` statistics, or False for none. By default they are sought
            beside the model.
    """
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        options = data.get("policy_kwargs", {}) | ({"use_sde": True} if data.get("use_sde") else {})
        policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path}: not a Stable-Baselines3 model ({type(error).__name__}: {error})") from None
    return Agent(policy, case, statistics_for(data, vecnormalize, Path(path)))


def load_agent(path: str | os.PathLike[str], case: Case) -> Agent:
    """An agent's file or a training folder as a Policy for `case`."""
    return Agent(load_policy(path, case), case)
