"""Pictures of a network and its state."""
