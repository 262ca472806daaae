"""Stable-Baselines3 agents: a fast VecEnv, a graph policy, imitation, training and the trained weights."""

from agents.agent import Agent, load_agent
from agents.assisted import Assisted
from agents.demonstrations import Demonstration, export_minari, record
from agents.policies import GraphPolicy
from agents.settings import TrainingSettings, load_settings
from agents.training import train
from agents.vec_env import ADNVecEnv

__all__ = [
    "ADNVecEnv",
    "Agent",
    "Assisted",
    "Demonstration",
    "GraphPolicy",
    "TrainingSettings",
    "export_minari",
    "load_agent",
    "load_settings",
    "record",
    "train",
]
