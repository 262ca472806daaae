"""The Stable-Baselines3 policies that `train` uses."""

import warnings
from typing import Any

import torch
from gymnasium.spaces import Box
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor

from adn_env import Case
from agents.network import GraphNetwork
from agents.settings import TrainingSettings

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"ppo": PPO, "maskable-ppo": MaskablePPO, "sac": SAC}
FIRST_LOG_STD = -1.3  # a Gaussian policy's noise then leaves the dead zone for about one entry in 15
LEAST_DEVIATION = 0.2  # so that a feature which hardly varied at first is not blown up when it does
MLP_DEFAULTS = {  # options of Stable-Baselines3's policies that mean nothing to a graph network
    "net_arch": {"pi": [64, 64], "vf": [64, 64]},
    "activation_fn": torch.nn.Tanh,
    "features_extractor_class": FlattenExtractor,
    "log_std_init": 0.0,
    "use_sde": False,
}


class GraphPolicy(ActorCriticPolicy):
    """`GraphNetwork` for PPO: `PPO(GraphPolicy, env, policy_kwargs={"case": case}, device="cpu")`.

    Args:
        arguments: Those of `ActorCriticPolicy`: the two spaces and the learning-rate schedule.
        case: The case of the environment.
        width: The number of hidden features of each element.
        layers: The rounds of message passing.
        options: Those of `ActorCriticPolicy`, such as the optimiser's.
    """

    def __init__(self, *arguments: Any, case: Case, width: int = 32, layers: int = 3, **options: Any) -> None:
        self.design: dict[str, Any] = {"case": case, "width": width, "layers": layers}
        super().__init__(*arguments, **options)
        for name, default in MLP_DEFAULTS.items():
            if getattr(self, name) != default:
                warnings.warn(f"GraphPolicy does not use {name}; its size is set by width and layers", stacklevel=2)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = GraphNetwork(**self.design)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        if self.optimizer_class is torch.optim.Adam and "foreach" not in options:
            options.setdefault("fused", True)  # one call for the network's many small tensors
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self.design}

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, the critic's values, and the actions' log probabilities.

        Args:
            obs: Observation by entry.
            deterministic: Take the likeliest actions.
        """
        summary, choices = self.network(obs)
        actions = torch.from_numpy(self.network.draw(choices, len(obs), deterministic))
        values = self.network.value(summary)
        log_prob, _ = self.network.log_prob_and_entropy(choices, actions)
        return actions, values, log_prob

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The critic's values, the actions' log probabilities, and the policy's entropies.

        Args:
            obs: Observation by entry.
            actions: Observation by entry.
        """
        summary, choices = self.network(obs)
        values = self.network.value(summary)
        log_prob, entropy = self.network.log_prob_and_entropy(choices, actions)
        return values, log_prob, entropy

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values, as observation by 1.

        Args:
            obs: Observation by entry.
        """
        summary, _ = self.network(obs)
        return self.network.value(summary)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return torch.from_numpy(self.network.act(observation, deterministic))


class Standardised(BaseFeaturesExtractor):
    """Scales each feature by a mean and a deviation that are saved among the weights.

    Args:
        observation_space: That of the environment.
    """

    mean: Tensor  # by entry; 0 until fitted
    deviation: Tensor  # by entry; 1 until fitted

    def __init__(self, observation_space: Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self.register_buffer("mean", torch.zeros(self.features_dim))
        self.register_buffer("deviation", torch.ones(self.features_dim))

    def fit(self, observations: Tensor) -> None:
        """Take the mean and the deviation from a sample.

        Args:
            observations: Observation by entry.
        """
        self.mean[:] = observations.mean(0)
        self.deviation[:] = observations.std(0).clamp(min=LEAST_DEVIATION)

    def forward(self, observations: Tensor) -> Tensor:
        """(observations - mean) / deviation.

        Args:
            observations: Observation by entry.
        """
        return (observations - self.mean) / self.deviation


def policy_design(
    case: Case, settings: TrainingSettings, is_stock: bool = False
) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy's class and its `policy_kwargs`.

    Args:
        case: The case that it will play.
        settings: The algorithm, and the network with its size.
        is_stock: Whether it is the library's own `MlpPolicy` or `MultiInputPolicy`, under `VecNormalize`.
    """
    if settings.network == "graph":
        return GraphPolicy, {"case": case, "width": settings.width, "layers": settings.layers}
    if is_stock:
        name = "MultiInputPolicy" if settings.observation == "dict" else "MlpPolicy"
        sizes: dict[str, Any] = {"net_arch": [settings.width] * settings.layers}
        if settings.algo == "ppo" and settings.action == "box":
            sizes["log_std_init"] = FIRST_LOG_STD
        return ALGORITHMS[settings.algo].policy_aliases[name], sizes
    options: dict[str, Any] = {
        "features_extractor_class": Standardised,
        "net_arch": [settings.width] * settings.layers,
    }
    if settings.algo == "sac":
        return SACPolicy, options
    options["log_std_init"] = FIRST_LOG_STD
    return ActorCriticPolicy, options
