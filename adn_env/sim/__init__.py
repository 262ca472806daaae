"""The simulator: State, View, Command and the step."""
