"""All the checks, step by step."""

from adn_env import Case
from adn_env.planning import Snapshot
from experiments.safety.injections import injection_problems
from experiments.safety.jobs import JobCheck
from experiments.safety.network import network_problems
from experiments.safety.patrols import PatrolCheck
from experiments.safety.phases import PhaseCheck
from experiments.safety.responses import ResponseCheck
from experiments.safety.roads import RoadCheck
from experiments.safety.switches import SwitchCheck
from experiments.safety.units import UnitCheck


class SafetyCheck:
    """Follows one episode. Give it each step's snapshot, in order, through `violations`.

    Args:
        case: The case played.
        first: The snapshot after the reset.

    Attributes:
        case: The case played.
        before: The last snapshot that it was given.
    """

    def __init__(self, case: Case, first: Snapshot) -> None:
        self.case = case
        self.before = first
        self._switches = SwitchCheck(case)
        self._phases = PhaseCheck(case) if case.has_phases else None
        self._units = UnitCheck(case, first)
        self._responses = ResponseCheck(case)
        self._feature_checks: list[PatrolCheck | JobCheck | RoadCheck] = []
        if case.settings.patrol:
            self._feature_checks.append(PatrolCheck(case, first))
        if case.mixed_work:
            self._feature_checks.append(JobCheck(case))
        if case.settings.debris:
            self._feature_checks.append(RoadCheck(case))

    def violations(self, now: Snapshot) -> list[str]:
        """A sentence for each rule that a step breaks.

        Args:
            now: The snapshot after the step.
        """
        problems = [
            *self._switches.problems(self.before, now),
            *self._network_problems(now),
            *self._units.problems(self.before, now),
            *self._responses.problems(now),
        ]
        for check in self._feature_checks:
            problems += check.problems(self.before, now)
        self.before = now
        return [f"step {now['step']}: {problem}" for problem in problems]

    def _network_problems(self, now: Snapshot) -> list[str]:
        if self._phases is not None:
            return list(self._phases.problems(self.before, now))
        return [*network_problems(self.case, now), *injection_problems(self.case, now)]
