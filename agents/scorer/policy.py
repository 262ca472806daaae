"""The network as a Policy."""

from adn_env import Case, Command, Simulation, View
from adn_env.planning import records as r
from agents.scorer.network import Weights
from agents.scorer.rehearsal import Rehearsal


class Scorer:
    """Gives each question the answer with the highest score. It keeps nothing from one step to the next.

    Args:
        weights: The network's.
        case: The case that it will play.
    """

    def __init__(self, weights: Weights, case: Case) -> None:
        self.weights = weights
        self.case = case
        self.rehearsal = Rehearsal(Simulation.unstarted(case).world, weights)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.weights, self.case)

    def __call__(self, view: View) -> Command:
        """The command for the step that `view` shows."""
        self.rehearsal.take_state(view.state)
        self.rehearsal.decide()
        return r.copied(self.rehearsal.pad.command)
