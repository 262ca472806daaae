"""Agents: the scorer and its weights; for Stable-Baselines3 a fast VecEnv, a graph policy and imitation; training."""

from agents.agent import Agent, load_agent, load_guided
from agents.assisted import Assisted
from agents.demonstrations import Demonstration, export_minari, record
from agents.policies import GraphPolicy
from agents.scorer.guided import Guided
from agents.scorer.policy import Scorer
from agents.settings import TrainingSettings, load_settings
from agents.training import train
from agents.vec_env import ADNVecEnv

__all__ = [
    "ADNVecEnv",
    "Agent",
    "Assisted",
    "Demonstration",
    "GraphPolicy",
    "Guided",
    "Scorer",
    "TrainingSettings",
    "export_minari",
    "load_agent",
    "load_guided",
    "load_settings",
    "record",
    "train",
]
