"""A cost that no policy can get below in an episode. docs/planners.md says why it holds."""
