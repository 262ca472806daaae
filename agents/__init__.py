"""Stable-Baselines3 agents: networks, imitation, training and trained weights."""
