"""Commands from the case's ids, and the check that every Command passes before it is used."""

from collections.abc import Iterable, Mapping

import numpy as np

from adn_env.case import Case
from adn_env.core.records import FAULT_KINDS, NONE, TRUCK, WAIT, Command, Operation, State, World, copied, hold_command
from adn_env.support.errors import CommandError

Id = str | int


def fault_names(case: Case, state: State) -> list[str]:
    """A name for each used fault slot, such as "line 7"."""
    tables = (case.lines, case.buses, case.units)
    used = state.faults[state.faults["element"] != NONE]
    return [f"{FAULT_KINDS[fault.kind]} {tables[fault.kind][fault.element].id}" for fault in used]


def command_by_id(
    case: Case,
    world: World,
    state: State,
    *,
    close: Iterable[Id] = (),
    open: Iterable[Id] = (),
    p_kw: Mapping[Id, float] | None = None,
    q_kvar: Mapping[Id, float] | None = None,
    energy_value_per_kwh: Mapping[Id, float] | None = None,
    reference: Iterable[Id] = (),
    load_share: Mapping[Id, float] | None = None,
    shunts: Mapping[Id, bool] | None = None,
    call: Iterable[Id] = (),
    crews: Mapping[Id, str | None] | None = None,
    trucks: Mapping[Id, Id] | None = None,
) -> Command:
    """`hold`, changed as named. A unit given an energy value and no set-point is left to the dispatch.

    `crews` maps a crew to a fault's name, or to None to wait; `trucks` maps a truck to a station's bus.
    """
    command = hold_command(world)
    on_or_off = {shunt: 1 if on else -1 for shunt, on in (shunts or {}).items()}
    slots: dict[str | None, int] = {name: slot for slot, name in enumerate(fault_names(case, state))}
    slots[None] = WAIT
    stations = {station.bus: index for index, station in enumerate(case.stations)}
    try:
        orders = {crew: slots[fault] for crew, fault in (crews or {}).items()}
        trips = {truck: stations[str(bus)] for truck, bus in (trucks or {}).items()}
    except KeyError as error:
        known = ", ".join([*filter(None, slots), *stations]) or "none"
        raise CommandError(f"{error.args[0]!r} is no fault or station; there are: {known}") from None
    for array, table, values in (
        (command.switches, "lines", dict.fromkeys(close, 1.0) | dict.fromkeys(open, -1.0)),
        (command.p_kw, "units", {**dict.fromkeys(energy_value_per_kwh or (), np.nan), **(p_kw or {})}),
        (command.q_kvar, "units", q_kvar),
        (command.energy_value_per_kwh, "units", energy_value_per_kwh),
        (command.reference, "units", dict.fromkeys(reference, True)),
        (command.load_share, "loads", load_share),
        (command.shunts, "shunts", on_or_off),
        (command.responses, "demand_response", dict.fromkeys(call, True)),
        (command.crews, "crews", orders),
        (command.stations, "units", trips),
    ):
        for element, value in (values or {}).items():
            array[case.position(table, element)] = value
    return command


def checked(world: World, state: State, command: Command) -> Command:
    """The command in the types that the kernels take, or a CommandError."""
    if not isinstance(command, Command):
        raise CommandError(f"expected a Command, got {type(command).__name__}")
    ranges = {
        "switches": (-1, 1),
        "energy_value_per_kwh": (0, 1e12),
        "load_share": (0, 1),
        "shunts": (-1, 1),
        "crews": (WAIT, len(state.faults) - 1),
        "stations": (NONE, len(world.stations) - 1),
    }
    arrays = []
    for name, given, model in zip(Command._fields, command, hold_command(world), strict=True):
        try:
            array = np.asarray(given, float)
        except (TypeError, ValueError):
            raise CommandError(f"Command.{name}: expected numbers") from None
        if array.shape != model.shape:
            raise CommandError(f"Command.{name}: expected shape {model.shape}, got {array.shape}")
        if name in ("p_kw", "q_kvar"):
            wrong, expected = np.isinf(array), "a finite number, or NaN to leave it to the dispatch"
        else:
            low, high = ranges.get(name, (0, 1))
            wrong, expected = ~((array >= low) & (array <= high)), f"{low:g} to {high:g}"
            if model.dtype != float:
                wrong, expected = wrong | (array != np.round(array)), f"a whole number from {expected}"
        if wrong.any():
            raise CommandError(f"Command.{name}[{wrong.argmax()}]: expected {expected}, got {array[wrong][0]}")
        arrays.append(array.astype(model.dtype))
    return Command(*arrays)


def as_projected(world: World, command: Command, operation: Operation) -> Command:
    """The command that asks for exactly what the projection made of `command`."""
    units, safe = operation.units, copied(command)
    safe.switches[:] = np.where(operation.lines["ordered"], 1.0, -1.0)
    safe.p_kw[:], safe.q_kvar[:], safe.reference[:] = units["p_kw"], units["q_kvar"], units["reference"]
    safe.load_share[:] = operation.loads["share"]
    safe.shunts[:] = np.where(operation.shunts_on, 1, -1)
    safe.responses[:] = operation.responses
    safe.stations[(world.units["kind"] != TRUCK) | ~units["departs"]] = NONE
    return safe
