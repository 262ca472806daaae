"""The settings of a training run, as its TOML file gives them."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from adn_env.case.settings import Count, NonNegative, Positive, Strict
from adn_env.case.text import check_version, read_toml, validated

FORMAT_VERSION = 1
AtLeastOne = Annotated[int, Field(ge=1)]
_SIZES = {"graph": {"width": 32, "layers": 3}, "mlp": {"width": 256, "layers": 2}}


class Imitation(Strict):
    teacher: str = "mpc"  # a planner, with its options
    episodes: AtLeastOne = 100
    epochs: AtLeastOne = 10
    dagger_rounds: Count = 0  # in each, the agent plays `dagger_episodes` and the teacher labels them
    dagger_episodes: AtLeastOne = 50
    learning_rate: Positive = 2e-3


class TrainingSettings(Strict):
    format_version: int = FORMAT_VERSION
    algo: Literal["ppo", "sac"] = "ppo"
    network: Literal["graph", "mlp"] = "graph"  # "mlp" for SAC
    width: Annotated[int, Field(ge=1, le=8192)] = 32
    layers: Annotated[int, Field(ge=1, le=64)] = 3
    steps: Annotated[int, Field(ge=0)] = 1_000_000
    seed: Count = 0
    num_envs: Annotated[int, Field(ge=1, le=100_000)] = 128
    repeats: AtLeastOne = 4  # PPO plays each disaster this often, and compares the plays with each other
    threads: AtLeastOne = 1
    learning_rate: Positive = 1e-3
    final_learning_rate: NonNegative = 1e-4
    projection_penalty: NonNegative = 0.0
    validate_every_steps: AtLeastOne = 50_000  # also how often a checkpoint is written
    validation_episodes: Annotated[int, Field(ge=1, le=100)] = 100
    overrides: dict[str, Any] = Field(default_factory=dict)  # of the case
    options: dict[str, Any] = Field(default_factory=dict)  # of the Stable-Baselines3 algorithm
    imitation: Imitation | None = None

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        sac = {"network": "mlp", "repeats": 1, "num_envs": 16, "learning_rate": 3e-4}
        values = (sac if values.get("algo") == "sac" else {}) | values
        return _SIZES.get(str(values.get("network")), {}) | values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.algo == "sac" and (self.network == "graph" or self.repeats > 1):
            raise ValueError("SAC needs network = 'mlp' and repeats = 1: the graph policy's choices are discrete")
        if self.num_envs % self.repeats:
            raise ValueError("num_envs must be a multiple of repeats")
        return self


def load_settings(path: str | os.PathLike[str] | None = None, **changes: Any) -> TrainingSettings:
    """The settings in a TOML file, or the defaults, with some changed."""
    values = read_toml(Path(path)) if path else {}
    check_version(values.get("format_version", 1), FORMAT_VERSION, path)
    return validated(TrainingSettings, values | changes, path or "training settings")
