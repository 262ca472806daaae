"""New groups of the right size for a World."""

import numpy as np

from adn_env.core.compiled import Array
from adn_env.core.records.codes import NONE, STORE_KINDS, UNIT_KINDS
from adn_env.core.records.devices import LOAD_RESULT, LOAD_STATE, RESPONSE_STATE, UNIT_RESULT, UNIT_STATE
from adn_env.core.records.groups import Command, Operation, Scenario, State, World, has_phases
from adn_env.core.records.network import BUS_RESULT, BUS_STATE, LINE_RESULT, LINE_STATE
from adn_env.core.records.phases import N_CONDUCTORS, PHASE_RESULT
from adn_env.core.records.repairs import CREW_STATE, DEBRIS
from adn_env.core.records.report import REPORT
from adn_env.core.records.rules import CLOCK

_IS_STORE = np.isin(np.arange(len(UNIT_KINDS)), STORE_KINDS)  # by kind; np.isin is too slow to call in each step


def n_fault_slots(world: World) -> int:
    """The most jobs that an episode in `world` can have: faults, trees and patrols."""
    return len(world.jobs)


def _n_error_series(world: World) -> int:
    return len(world.loads) + len(world.units) + len(world.roads)


def _initial_taps(world: World) -> Array:
    return world.circuit.regulators["initial_tap"].copy() if has_phases(world) else np.zeros(0)


def empty_state(world: World) -> State:
    """A State of zeros for `world`, in which no job is open and the taps are as the case gives them."""
    faults = world.jobs.copy()
    faults["open"] = False
    return State(
        clock=np.zeros(1, CLOCK),
        buses=np.zeros(len(world.buses), BUS_STATE),
        lines=np.zeros(len(world.lines), LINE_STATE),
        loads=np.zeros(len(world.loads), LOAD_STATE),
        units=np.zeros(len(world.units), UNIT_STATE),
        shunts_on=np.zeros(len(world.shunts), bool),
        responses=np.zeros(len(world.responses), RESPONSE_STATE),
        faults=faults,
        crews=np.zeros(len(world.depots), CREW_STATE),
        road_min=np.zeros(len(world.roads)),
        travel_min=np.zeros((len(world.depots), n_fault_slots(world))),
        errors=np.zeros(_n_error_series(world)),
        debris=np.zeros(len(world.roads) if world.rules[0].has_debris else 0, DEBRIS),
        taps=_initial_taps(world),
    )


def empty_scenario(world: World) -> Scenario:
    """A Scenario of zeros for `world`. Its last row of errors is revealed with the final observation."""
    rules = world.rules[0]
    return Scenario(
        repair_min=np.zeros(n_fault_slots(world)),
        errors=np.zeros((rules.n_steps + 1, _n_error_series(world))),
        evidence=np.full(n_fault_slots(world), NONE, np.int64),
        calls=np.zeros((rules.n_steps, len(world.lines) if rules.has_patrols else 0), bool),
    )


def hold_command(world: World) -> Command:
    """The Command for `world` that keeps the switches, leaves storage idle and lets crews carry on."""
    kind = world.units["kind"]
    n_units = len(kind)
    return Command(
        switches=np.zeros(len(world.lines)),
        p_kw=np.where(_IS_STORE[kind], 0.0, np.nan),
        q_kvar=np.full(n_units, np.nan),
        energy_value_per_kwh=np.zeros(n_units),
        reference=np.zeros(n_units, bool),
        load_share=np.ones(len(world.loads)),
        shunts=np.zeros(len(world.shunts), np.int64),
        responses=np.zeros(len(world.responses), bool),
        crews=np.full(len(world.depots), NONE, np.int64),
        stations=np.full(n_units, NONE, np.int64),
    )


def empty_operation(world: World) -> Operation:
    """An Operation of zeros for `world`."""
    return Operation(
        buses=np.zeros(len(world.buses), BUS_RESULT),
        lines=np.zeros(len(world.lines), LINE_RESULT),
        loads=np.zeros(len(world.loads), LOAD_RESULT),
        units=np.zeros(len(world.units), UNIT_RESULT),
        shunts_on=np.zeros(len(world.shunts), bool),
        responses=np.zeros(len(world.responses), bool),
        report=np.zeros(1, REPORT),
        phases=np.zeros((len(world.buses) if has_phases(world) else 0, N_CONDUCTORS), PHASE_RESULT),
        taps=_initial_taps(world),
    )
