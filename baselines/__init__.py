"""Optimisation planners and rules that play the same episodes as agents."""
