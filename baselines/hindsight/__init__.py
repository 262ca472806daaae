"""How `oracle` searches for the best play of an episode whose future it knows."""
