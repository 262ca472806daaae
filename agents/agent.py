"""A trained agent as a file of plain arrays, and as a Policy."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from adn_env import Case, Command, InputError, Policy, Simulation, View
from adn_env.planning import Array, Coding, Layout, Lens, check_version, validated, write_atomically
from agents.assisted import new_assistant
from agents.checkpoints import AGENT_FILE as AGENT_FILE
from agents.desk import Desk
from agents.network import refuse_mixed_work
from agents.normalization import (
    SCALING_PREFIX,
    Statistics,
    blank_scaling,
    restore_scaling,
    scaling_arrays,
    statistics_for,
)
from agents.normalization import find_vecnormalize as find_vecnormalize
from agents.options import Options, note_of, options_of
from agents.policies import GraphPolicy, policy_design
from agents.scorer import files as scorer_files
from agents.scorer.guided import Guided
from agents.scorer.network import Weights
from agents.scorer.policy import Scorer
from agents.settings import TrainingSettings
from baselines.planner import Planner

FORMAT_VERSION = 1  # of a Stable-Baselines3 policy's file, which so opens in every release
SHIPPED_FILE = Path(__file__).with_name("weights") / "ppo.npz"
GRAPH_FILE = SHIPPED_FILE.with_name("graph.npz")  # a trained graph policy, for `ieee33-storm`
NO_USE_FOR_PLANNER = "by: the model takes all decisions, and so has no use for a planner"


def _layout(case: Case) -> str:
    """Equal for cases whose observations and actions have the same elements in the same places."""
    tables = [case.buses, case.lines, case.loads, case.units, case.shunts, case.demand_response]
    ids = [[row.id for row in table] for table in tables]
    coding = Coding(case)
    text = json.dumps([ids, coding.action_shape, coding.observation_shape])
    return hashlib.sha256(text.encode()).hexdigest()


def _no_learning(_progress: float) -> float:
    """The learning-rate schedule of a policy that only plays."""
    return 0.0


def save_agent(
    path: Path,
    policy: BasePolicy,
    case: Case,
    settings: TrainingSettings,
    scaling: VecNormalize | None = None,
    **facts: Any,
) -> None:
    """Write an npz file: an array for each of the policy's tensors, and the JSON text `about`.

    Args:
        path: The file.
        policy: The policy that `policy_design` gives for these settings.
        case: The case that it was trained on.
        settings: Those of its training.
        scaling: The `VecNormalize` that it was trained under, if any. Its statistics become arrays too.
        facts: More for `about`, such as the steps trained.
    """
    about = {
        "format_version": FORMAT_VERSION,
        "case": case.name,
        "layout": _layout(case),
        "options": note_of(policy),
        **facts,
        "settings": settings.model_dump(),
    }
    arrays: dict[str, Any] = {name: weights.numpy() for name, weights in policy.state_dict().items()}
    arrays |= scaling_arrays(scaling)
    content = io.BytesIO()
    np.savez(content, about=json.dumps(about), **arrays)
    write_atomically(path, content.getvalue())


class _Stored(NamedTuple):
    """An agent's file."""

    path: Path
    about: dict[str, Any]
    settings: TrainingSettings
    arrays: dict[str, torch.Tensor]

    def scorer_weights(self) -> Weights:
        if self.settings.network != "scorer":
            raise InputError(f"{self.path}: expected the network 'scorer', got {self.settings.network!r}")
        arrays = {name: tensor.numpy() for name, tensor in self.arrays.items()}
        return scorer_files.weights_in(self.about, arrays, self.settings.width, self.path)


def _read_agent(path: Path) -> _Stored:
    if path.is_dir():
        path = path / AGENT_FILE
    try:
        with np.load(path, allow_pickle=False) as file:
            about = json.loads(str(file["about"]))
            weights = {name: torch.from_numpy(file[name]) for name in file.files if name != "about"}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a trained agent ({error})") from None
    check_version(about.get("format_version"), scorer_files.FORMAT_VERSION, path)
    settings = validated(TrainingSettings, about.get("settings"), path)
    return _Stored(path=path, about=about, settings=settings, arrays=weights)


def load_policy(path: str | os.PathLike[str], case: Case) -> BasePolicy:
    """A stored agent's Stable-Baselines3 network. Nothing is unpickled.

    Args:
        path: An agent's file, or a training folder.
        case: The case to set it up for. An MLP fits only one with the elements that it was trained on.
    """
    return _load(_read_agent(Path(path)), case)[0]


def _load(stored: _Stored, case: Case) -> tuple[BasePolicy, VecNormalize | None]:
    path = stored.path
    about = stored.about
    settings = stored.settings
    arrays = stored.arrays
    if settings.network == "scorer":
        raise InputError(f"{path}: a scorer is no Stable-Baselines3 policy; open it with load_agent")
    weights = {name: tensor for name, tensor in arrays.items() if not name.startswith(SCALING_PREFIX)}
    is_stock = len(weights) < len(arrays)
    try:
        options = Options.from_note(about.get("options", {}))
        if settings.network == "mlp" and about["layout"] != _layout(case) and not options.fit_other_cases:
            raise InputError(
                f"this MLP was trained on {about['case']} and does not fit {case.name}, whose elements "
                "differ; only a scorer, the graph network, or an MLP that was trained on a mix, runs on other cases"
            )
        observation_space, action_space = options.spaces_on(case)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    policy_class, design = policy_design(case, settings, is_stock)
    with torch.random.fork_rng([]):  # drawing the first weights must not use up the caller's random numbers
        policy = policy_class(observation_space, action_space, _no_learning, **design)
    scaling = blank_scaling(policy) if is_stock else None
    try:
        policy.load_state_dict(weights)
        restore_scaling(scaling, {name: tensor.numpy() for name, tensor in arrays.items()})
    except (RuntimeError, KeyError) as error:
        raise InputError(f"{path}: its weights do not fit the network that its settings describe") from error
    policy.set_training_mode(False)
    return policy, scaling


def best_actions(policy: BasePolicy, observations: Any, masks: Array | None = None) -> Array:
    """The likeliest actions, as observation by entry.

    Args:
        policy: A Stable-Baselines3 policy.
        observations: Observation by entry, or such tables by name.
        masks: Observation by choice, for a policy that takes them.
    """
    if isinstance(policy, MaskableActorCriticPolicy):
        return policy.predict(observations, deterministic=True, action_masks=masks)[0]
    if isinstance(observations, dict):
        return policy.predict(observations, deterministic=True)[0]
    if isinstance(policy, GraphPolicy) and len(observations) == 1:  # for one, NumPy is quicker than PyTorch
        return policy.network.act(observations)
    with torch.inference_mode():
        return policy._predict(torch.from_numpy(observations), deterministic=True).numpy()


def _shape_of(space: spaces.Space[Any]) -> Any:
    """All of a space that a network's size depends on."""
    if isinstance(space, spaces.Dict):
        return {name: table.shape for name, table in space.items()}
    return tuple(space.nvec.tolist()) if isinstance(space, spaces.MultiDiscrete) else space.shape


class Agent:
    """A Stable-Baselines3 model or policy that plays its likeliest action, with the options that it was trained with.

    Args:
        model: An algorithm such as `PPO`, or its policy.
        case: The case that it will play.
        vecnormalize: The `VecNormalize` that it was trained under, or that one's file; False for raw observations.
            By default, the one that the model is attached to. The statistics stay fixed in play.
        by: For a model that was trained under `Assisted`: another planner, or one that had no name.
        seed: That planner's own.
    """

    def __init__(
        self, model: Any, case: Case, vecnormalize: Statistics = None, *, by: Any = None, seed: int = 0
    ) -> None:
        self.policy = getattr(model, "policy", model)
        if isinstance(self.policy, GraphPolicy):
            refuse_mixed_work(case)
        self.coding = Coding(case)
        self.seed = seed
        self.options = _with_planner(options_of(self.policy), by)
        interface, assistance = self.options
        self._shown = Desk(case, interface, assistance) if assistance else Lens(Layout(self.coding, interface))
        self._refuse_other_spaces(case)
        if vecnormalize is None and hasattr(model, "get_vec_normalize_env"):
            vecnormalize = model.get_vec_normalize_env()
        self.statistics = statistics_for(vars(model), vecnormalize)
        observation_shape = _shape_of(self.policy.observation_space)
        if self.statistics and _shape_of(self.statistics.observation_space) != observation_shape:
            raise InputError(
                f"VecNormalize's statistics are for observations of shape "
                f"{_shape_of(self.statistics.observation_space)}, and the model takes {observation_shape}"
            )
        self.policy.to("cpu")
        self.policy.set_training_mode(False)

        self._planner: Policy | None = new_assistant(assistance, case, seed) if assistance else None
        self._is_planner_new = True
        self._decide(Simulation(case).view())  # loads the kernels, so that no decision is timed with that in it

    @property
    def is_assisted(self) -> bool:
        """Whether a planner takes some decisions. If none does, it keeps nothing from one step to the next."""
        return isinstance(self._shown, Desk)

    def _refuse_other_spaces(self, case: Case) -> None:
        own = (_shape_of(self.policy.observation_space), _shape_of(self.policy.action_space))
        needed = tuple(map(_shape_of, self._shown.spaces()))
        if own != needed:
            raise InputError(
                f"the model takes observations of shape {own[0]} and gives actions of shape {own[1]}, "
                f"so it does not fit {case.name}: {needed[0]} and {needed[1]}"
            )

    def __call__(self, view: View) -> Command:
        """The command for the step that `view` shows. A planner that assists is made anew for each episode."""
        command = self._decide(view)
        if command is not None:
            return command
        assert isinstance(self._shown, Desk) and self._planner
        if view.step == 0 and not self._is_planner_new:
            self._planner = new_assistant(self._shown.assistance, view.case, self.seed)
        self._is_planner_new = False
        return self._shown.joined_with(self._planner(view))

    def _decide(self, view: View) -> Command | None:
        """The whole command, or None if the desk has the agent's part of it."""
        shown = self._shown
        if isinstance(shown, Lens):
            shown.show(view.state)
            return shown.command(self._action())
        is_asked = shown.open(view.state) or not shown.assistance.skip
        while is_asked:
            is_asked = shown.answer(self._action())
        return None

    def _action(self) -> Array:
        one = self._shown.observation()
        observations: Any = {name: table[None] for name, table in one.items()} if isinstance(one, dict) else one[None]
        if self.statistics:
            observations = self.statistics.normalize_obs(observations)
        masks = self._shown.mask()[None] if self.options.interface.action == "discrete" else None
        return best_actions(self.policy, observations, masks)[0]

    def facts(self) -> dict[str, Any]:
        """Columns for the episode's row: how often the planner that assists has fallen back."""
        return {"fallbacks": self._planner.fallbacks} if isinstance(self._planner, Planner) else {}


def _with_planner(options: Options, by: Any) -> Options:
    if options.assistance is None:
        if by is not None:
            raise InputError(NO_USE_FOR_PLANNER)
        return options
    if by is None and options.assistance.by is None:
        raise InputError("the model was assisted by a planner that has no name; pass it as Agent(model, case, by=...)")
    return options if by is None else options._replace(assistance=replace(options.assistance, by=by))


def load_zip(path: Path, case: Case, vecnormalize: Statistics = None, *, by: Any = None, seed: int = 0) -> Agent:
    """A model saved by Stable-Baselines3 itself. That format is a pickle, so it must come from someone trusted.

    Args:
        path: The zip file.
        case: The case that it will play.
        vecnormalize: The file of its `VecNormalize` statistics, or False for none. By default they are sought
            beside the model.
        by: As for `Agent`.
        seed: Likewise.
    """
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        options = dict(data.get("policy_kwargs", {}))
        if data.get("use_sde"):  # the algorithm keeps this one, and hands it to its policy
            options["use_sde"] = True
        policy_class = data["policy_class"]
        policy = policy_class(data["observation_space"], data["action_space"], _no_learning, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path}: not a Stable-Baselines3 model ({type(error).__name__}: {error})") from None
    return Agent(policy, case, statistics_for(data, vecnormalize, Path(path)), by=by, seed=seed)


def load_agent(path: str | os.PathLike[str], case: Case, *, by: Any = None, seed: int = 0) -> Agent | Scorer:
    """A stored agent as a Policy.

    Args:
        path: An agent's file, or a training folder.
        case: The case that it will play.
        by: As for `Agent`.
        seed: Likewise.
    """
    stored = _read_agent(Path(path))
    if stored.settings.network == "scorer":
        if by is not None:
            raise InputError(NO_USE_FOR_PLANNER)
        return Scorer(stored.scorer_weights(), case)
    policy, scaling = _load(stored, case)
    return Agent(policy, case, scaling, by=by, seed=seed)


def load_guided(path: str | os.PathLike[str], case: Case, **options: Any) -> Guided:
    """A stored scorer, with the simulator to try its proposals. It is a Policy.

    Args:
        path: A scorer's file, or its training folder.
        case: The case that it will play.
        **options: Those of `Guided`: `effort`, `proposals`, `sketch` and `seed`.
    """
    return Guided(_read_agent(Path(path)).scorer_weights(), case, **options)
