"""The settings of a training run, as its TOML file gives them."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from adn_env.planning import Count, Interface, NonNegative, Positive, Strict, check_version, read_toml, validated

FORMAT_VERSION = 1
AtLeastOne = Annotated[int, Field(ge=1)]
# The defaults that differ from those of the fields, which are for PPO on the graph network.
_SAC_DEFAULTS = {"network": "mlp", "repeats": 1, "num_envs": 16, "learning_rate": 3e-4}
_MASKABLE_DEFAULTS = {
    "action": "discrete",
    "shortlist": 4,
    "width": 64,
    "num_envs": 256,
    "learning_rate": 2e-3,
    "steps": 2_000_000,
    "validate_every_steps": 200_000,
}
_ASSISTED_DEFAULTS = {"num_envs": 16, "steps": 49_152, "validate_every_steps": 8192, "learning_rate": 1e-3}
_CREWS_ALONE_DEFAULTS = {"in_turn": True, "tables": ["clock"]}  # with maskable-ppo
_ENVIRONMENT_DEFAULTS = {"network": "mlp", "repeats": 1}
_MLP_DEFAULTS = {"width": 256, "layers": 2}
_SCORER_DEFAULTS = {"layers": 2, "repeats": 1, "num_envs": 200, "learning_rate": 3e-3, "final_learning_rate": 5e-4}
_SCORER_DEFAULTS |= {"steps": 2_000_000, "validate_every_steps": 500_000}
_SCORER_KEYS = {
    *("format_version", "network", "width", "steps", "seed", "num_envs", "threads", "overrides", "shares"),
    *("learning_rate", "final_learning_rate", "validate_every_steps", "validation_episodes"),
}


def _changes_spaces(values: dict[str, Any]) -> bool:
    has_other_form = values.get("observation", "flat") != "flat" or values.get("action", "box") != "box"
    return has_other_form or any(values.get(key) is not None for key in ("tables", "learn"))


class Imitation(Strict):
    """How the agent learns from a planner, before it learns from rewards."""

    teacher: str = "mpc"  # a planner, with its options
    episodes: AtLeastOne = 100  # that the teacher plays
    epochs: AtLeastOne = 10  # of cloning, at first and again after each round of DAgger
    dagger_rounds: Count = 0  # in each, the agent plays and the teacher labels
    dagger_episodes: AtLeastOne = 50  # in each of those rounds
    learning_rate: Positive = 2e-3  # at the peak of its cycle


class TrainingSettings(Strict):
    """What `train` trains, how, and for how long. The fields are the keys of the TOML file."""

    format_version: int = FORMAT_VERSION  # of the file
    algo: Literal["ppo", "maskable-ppo", "sac"] = "ppo"  # the Stable-Baselines3 algorithm
    network: Literal["graph", "mlp", "scorer"] = "graph"  # "mlp" for all but PPO in the default environment
    width: Annotated[int, Field(ge=1, le=8192)] = 32  # hidden features of each element, or units of an MLP's layer
    layers: Annotated[int, Field(ge=1, le=64)] = 3  # rounds of message passing, or an MLP's hidden layers
    steps: Annotated[int, Field(ge=0)] = 1_000_000  # summed over the environments
    seed: Count = 0  # of the first weights and of each round's draws; no test episode is played, whatever it is
    num_envs: Annotated[int, Field(ge=1, le=100_000)] = 128  # the episodes that are played at once
    repeats: AtLeastOne = 4  # PPO plays each disaster this often, and compares the plays with each other
    threads: AtLeastOne = 1  # for the environments and for PyTorch
    learning_rate: Positive = 1e-3  # at step 0
    final_learning_rate: NonNegative = 1e-4  # at the last step; linear in between
    projection_penalty: NonNegative = 0.0  # the environment's
    validate_every_steps: AtLeastOne = 50_000  # also how often a checkpoint is written
    validation_episodes: Annotated[int, Field(ge=1, le=100)] = 100  # there are 100 validation seeds
    overrides: dict[str, Any] = Field(default_factory=dict)  # of the case
    options: dict[str, Any] = Field(default_factory=dict)  # of the Stable-Baselines3 algorithm
    imitation: Imitation | None = None  # None learns from rewards alone
    shares: dict[str, Positive] = Field(default_factory=dict)  # of a scorer's episodes, by case; the others have 1

    # The environment's options.
    observation: Literal["flat", "dict"] = "flat"
    action: Literal["box", "discrete"] = "box"
    reward: str = "cost"  # another name, or file.py:function
    tables: list[str] | None = None
    forecast_steps: AtLeastOne = Interface.forecast_steps
    shortlist: Count = 0  # 0 for none

    # Those of `Assisted`.
    learn: list[str] | None = None  # None takes all decisions, with no planner
    by: str = "greedy"
    skip: bool = True
    facts: bool = True
    in_turn: bool = False

    @property
    def changes_spaces(self) -> bool:
        """Whether the agent's observations or actions differ from those of the default environment."""
        return _changes_spaces(dict(self))

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if values.get("network") == "scorer":
            return {**_SCORER_DEFAULTS, **values}
        if values.get("algo") == "sac":
            values = {**_SAC_DEFAULTS, **values}
        if values.get("learn") is not None:
            values = {**_ASSISTED_DEFAULTS, **values}
        if values.get("algo") == "maskable-ppo":
            if values.get("learn") == ["crews"]:
                values = {**_CREWS_ALONE_DEFAULTS, **values}
            values = {**_MASKABLE_DEFAULTS, **values}
        if _changes_spaces(values):
            values = {**_ENVIRONMENT_DEFAULTS, **values}
        if values.get("network") == "mlp":
            values = {**_MLP_DEFAULTS, **values}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.network == "scorer":
            for name, field in type(self).model_fields.items():
                default = _SCORER_DEFAULTS.get(name, field.get_default(call_default_factory=True))
                if name not in _SCORER_KEYS and getattr(self, name) != default:
                    raise ValueError(f"{name} does not apply to the network 'scorer'")
        elif self.shares:
            raise ValueError("shares needs network = 'scorer'")
        if self.algo == "sac" and (self.network == "graph" or self.repeats > 1):
            raise ValueError("SAC needs network = 'mlp' and repeats = 1: the graph policy's choices are discrete")
        if self.algo == "sac" and self.action != "box":
            raise ValueError("SAC needs action = 'box'")
        if self.algo == "maskable-ppo" and self.action != "discrete":
            raise ValueError("maskable-ppo needs action = 'discrete'")
        if self.changes_spaces and (self.network == "graph" or self.repeats > 1 or self.imitation):
            raise ValueError("the graph network, repeats and imitation need the default observation and action")
        if self.shortlist and self.action != "discrete":
            raise ValueError("shortlist needs action = 'discrete'")
        if self.learn is None and (self.by, self.skip, self.facts, self.in_turn) != ("greedy", True, True, False):
            raise ValueError("by, skip, facts and in_turn need learn")
        if self.num_envs % self.repeats:
            raise ValueError("num_envs must be a multiple of repeats")
        return self


def load_settings(path: str | os.PathLike[str] | None = None, **changes: Any) -> TrainingSettings:
    """The settings in a TOML file, or the defaults, with some changed.

    Args:
        path: The file, or None for the defaults.
        changes: Fields of `TrainingSettings`, which override the file's.
    """
    values = read_toml(Path(path)) if path else {}
    check_version(values.get("format_version", 1), FORMAT_VERSION, path)
    values.update(changes)
    return validated(TrainingSettings, values, path or "training settings")
