"""A cost that no policy can get below in an episode. docs/bound.md says why it holds."""
