"""The Stable-Baselines3 policies that `train` uses."""

import warnings
from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor

from adn_env import Case
from agents.network import GraphNetwork
from agents.settings import TrainingSettings

FIRST_LOG_STD = -1.3  # a Gaussian policy's noise then leaves the dead zone for about one entry in 15
MLP_DEFAULTS = {  # options of Stable-Baselines3's policies that mean nothing to a graph network
    "net_arch": {"pi": [64, 64], "vf": [64, 64]},
    "activation_fn": torch.nn.Tanh,
    "features_extractor_class": FlattenExtractor,
    "log_std_init": 0.0,
    "use_sde": False,
}


class GraphPolicy(ActorCriticPolicy):
    """`GraphNetwork` for PPO: `PPO(GraphPolicy, env, policy_kwargs={"case": case}, device="cpu")`."""

    def __init__(self, *arguments: Any, case: Case, width: int = 32, layers: int = 3, **options: Any) -> None:
        self.design = {"case": case, "width": width, "layers": layers}
        super().__init__(*arguments, **options)
        for name, default in MLP_DEFAULTS.items():
            if getattr(self, name) != default:
                warnings.warn(f"GraphPolicy does not use {name}; its size is set by width and layers", stacklevel=2)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = GraphNetwork(**self.design)  # type: ignore[arg-type]
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        if self.optimizer_class is torch.optim.Adam and "foreach" not in options:
            options.setdefault("fused", True)  # one call for the network's many small tensors
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.design

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        summary, choices = self.network(obs)
        actions = torch.from_numpy(self.network.draw(choices, len(obs), deterministic))
        return actions, self.network.value(summary), self.network.log_prob_and_entropy(choices, actions)[0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        summary, choices = self.network(obs)
        return self.network.value(summary), *self.network.log_prob_and_entropy(choices, actions)

    def predict_values(self, obs: Any) -> Tensor:
        return self.network.value(self.network(obs)[0])

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return torch.from_numpy(self.network.act(observation, deterministic))


class Standardised(BaseFeaturesExtractor):
    """Scales each feature by a mean and a deviation that are saved among the weights."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, observation_space: Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self.register_buffer("mean", torch.zeros(self.features_dim))
        self.register_buffer("deviation", torch.ones(self.features_dim))

    def fit(self, observations: Tensor) -> None:
        self.mean[:], self.deviation[:] = observations.mean(0), observations.std(0).clamp(min=0.2)

    def forward(self, observations: Tensor) -> Tensor:
        return (observations - self.mean) / self.deviation


def policy_design(case: Case, settings: TrainingSettings) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy's class and its `policy_kwargs`."""
    if settings.network == "graph":
        return GraphPolicy, {"case": case, "width": settings.width, "layers": settings.layers}
    options = {"features_extractor_class": Standardised, "net_arch": [settings.width] * settings.layers}
    return (
        (SACPolicy, options)
        if settings.algo == "sac"
        else (ActorCriticPolicy, options | {"log_std_init": FIRST_LOG_STD})
    )
