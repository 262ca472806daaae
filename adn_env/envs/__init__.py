"""The Gymnasium layer: actions, observations, the environment and the vector environment."""
