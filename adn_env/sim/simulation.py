"""One episode, stepped by Commands."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from adn_env.case import Case, CaseLike, load_case, tables
from adn_env.case.text import validated
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.core.workspace import Workspace, new_workspace
from adn_env.grid.projection import project, project_on_highs
from adn_env.sim.commands import checked
from adn_env.sim.dynamics import advance, draw_disaster, settle_start
from adn_env.sim.snapshot import snapshot
from adn_env.sim.world import fault_records, world_of
from adn_env.support.errors import CaseError
from adn_env.uncertainty.seeds import checked_seed

if TYPE_CHECKING:
    from adn_env.sim.view import View

FaultSpec = str | int | Mapping[str, Any]  # a line's id, or a row of faults.csv
Report = dict[str, float]


def project_safely(world: r.World, state: r.State, command: r.Command, operation: r.Operation, work: Workspace) -> None:
    if not project(world, state, command, operation, work):
        project_on_highs(world, state, command, operation, work)


def given_faults(case: Case, world: r.World, faults: Iterable[FaultSpec]) -> Array:
    """Fault slots that hold exactly these faults. A bare line id is repaired on the case's first evidence."""
    if isinstance(faults, str | Mapping) or not isinstance(faults, Iterable):
        raise CaseError(f"faults: expected a list of line ids or rows, got {faults!r}")
    rows = []
    for fault in faults:
        fields = dict(fault) if isinstance(fault, Mapping) else {"element": str(fault)}
        if case.crews and case.evidence and "repaired_at_min" not in fields:
            fields.setdefault("evidence", case.evidence_names[0])
        row = validated(tables.Fault, fields, f"faults: {fault!r}")
        if row.evidence is not None and row.evidence not in case.evidence_names:
            raise CaseError(f"faults: {fault!r}: the case has no evidence named {row.evidence!r}")
        rows.append(row)
    if len({(row.kind, row.element) for row in rows}) < len(rows):
        raise CaseError("faults: an element is named twice")
    slots = np.zeros(r.n_fault_slots(world), r.FAULT)
    if len(rows) > len(slots):
        raise CaseError(f"faults: {len(rows)} given, but {case.name} has room for {len(slots)}")
    for field in ("element", "evidence", "bus", "other_bus", "road_node"):
        slots[field] = r.NONE
    slots["repaired_at_min"] = np.inf
    slots[: len(rows)] = fault_records(case, world.buses, rows)
    return slots


class Simulation:
    """The simulator that scores every policy. `operation` is the step just taken."""

    def __init__(self, case: CaseLike, seed: int = 0, faults: Iterable[FaultSpec] | None = None) -> None:
        case = load_case(case)
        world = world_of(case)
        self._attach(case, world, r.empty_scenario(world), r.empty_state(world))
        self.reset(seed, faults)

    def _attach(self, case: Case, world: r.World, scenario: r.Scenario, state: r.State) -> None:
        self.case, self.world, self.scenario, self.state = case, world, scenario, state
        self.operation, self.work = r.empty_operation(world), new_workspace(world)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.world.profiles.flags.writeable:  # pickled by adn-env 0.1
            self.world = r.unpickled_world(self.world._asdict())

    @classmethod
    def resume(cls, case: Case, world: r.World, scenario: r.Scenario, state: r.State) -> Self:
        """A simulation that goes on from a copy of `state`."""
        simulation = cls.__new__(cls)
        simulation._attach(case, world, scenario, r.copied(state))
        return simulation

    def copy(self) -> Self:
        """An independent copy, with the same future."""
        twin = self.resume(self.case, r.copied_world(self.world), r.copied(self.scenario), self.state)
        twin.operation = r.copied(self.operation)
        return twin

    def reset(self, seed: int, faults: Iterable[FaultSpec] | None = None) -> None:
        """Start the disaster that `seed` decides, with `faults` in place of its damage if they are given."""
        seed, world, state = checked_seed(seed), self.world, self.state
        if faults is not None:
            state.faults[:] = given_faults(self.case, world, faults)
        draw_disaster(world, seed, faults is None, self.scenario, state, self.work)
        project_safely(world, state, r.hold_command(world), self.operation, self.work)
        settle_start(world, state, self.operation)

    @property
    def done(self) -> bool:
        return bool(self.state.clock[0].step >= self.world.rules[0].n_steps)

    def view(self) -> "View":
        """What a policy may know now, in arrays of its own."""
        from adn_env.sim.view import View

        return View(self.case, r.copied_world(self.world), r.copied(self.state))

    def step(self, command: r.Command) -> Report:
        """Project the command, charge it and let one step pass. Returns the step's costs and measures."""
        return self.step_unchecked(checked(self.world, self.state, command))

    def step_unchecked(self, command: r.Command) -> Report:
        """`step`, for a command whose shapes, types and ranges are known to be right."""
        if self.done:
            raise RuntimeError("the episode is over; reset before the next step")
        project_safely(self.world, self.state, command, self.operation, self.work)
        advance(self.world, self.scenario, self.state, command, self.operation, self.work)
        return dict(zip(r.REPORT_FIELDS, self.operation.report.item(), strict=True))

    def snapshot(self) -> dict[str, Any]:
        """The step just taken as JSON-ready data, with the case's own ids."""
        return snapshot(self.case, self.world, self.state, self.operation)
