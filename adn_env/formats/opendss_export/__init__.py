"""A step's state, or a case's nominal one, as a script for OpenDSS. Writing it takes no OpenDSS."""

import json
from typing import NamedTuple

from adn_env.case import Case, CaseLike, load_case
from adn_env.formats.opendss_export.devices import DeviceWriter
from adn_env.formats.opendss_export.lines import LineWriter
from adn_env.formats.opendss_export.moment import Moment, nominal_moment, step_moment
from adn_env.formats.opendss_export.text import FREQUENCY_HZ, Commands
from adn_env.sim.snapshot import Snapshot

# OpenDSS tests its tolerance on voltages to the ground, and where a part is not grounded, round-off moves those by
# 1e-5 pu. So it keeps its usual tolerance, and more iterations make the flow exact.
MIN_ITERATIONS = 60
MAX_ITERATIONS = 300


class OpenDssScript(NamedTuple):
    """A script, and the names that it gives to the things of its case.

    Args:
        text: As `to_opendss` gives it.
        buses: By id, the bus's name. Its conductors a, b, c and n are the nodes 1 to 4.
        lines: By id, the full names of a line's elements. A line that is open or dark is left out.
        references: By the id of each unit that holds an island's voltage, the full name of its Vsource.
    """

    text: str
    buses: dict[str, str]
    lines: dict[str, list[str]]
    references: dict[str, str]


def to_opendss(case: CaseLike, snapshot: Snapshot | None = None) -> str:
    """The text of one .dss file, which needs no other, and which solves the step's flow.

    Each island's reference is a Vsource, and other units are Generators. The controls are defined and switched off,
    with the taps and capacitors as in the step. What is open or dark is disabled. An id that OpenDSS cannot take as a
    name is changed, and a comment gives it. A balanced case has three like phases.

    Args:
        case: The case that was played.
        snapshot: One step of it, as `Simulation.snapshot` gives it. With None, the state is that of `nominal_flow`.
    """
    return opendss_script(case, snapshot).text


def opendss_script(case: CaseLike, snapshot: Snapshot | None = None) -> OpenDssScript:
    """`to_opendss`, with the names by which to read OpenDSS's results.

    Args:
        case: The case that was played.
        snapshot: One step of it, or None for the nominal state.
    """
    case = load_case(case)
    moment = nominal_moment(case) if snapshot is None else step_moment(case, snapshot)
    commands = Commands(case)
    commands.lines += [f"! {json.dumps(case.name)}, {moment.title}", "Clear"]
    commands.add("Set", {"defaultbasefrequency": FREQUENCY_HZ})

    devices = DeviceWriter(case, moment, commands)
    lines = LineWriter(case, moment, commands)
    references = devices.write_references()
    lines.write()
    devices.write_loads()
    devices.write_units()
    devices.write_shunts(lines.elements)
    _write_buses(case, moment, commands)
    _write_solve(commands)
    return OpenDssScript(
        text="\n".join(commands.lines) + "\n",
        buses=commands.bus_names,
        lines={line: [element.name for element in own] for line, own in lines.elements.items()},
        references=references,
    )


def _write_buses(case: Case, moment: Moment, commands: Commands) -> None:
    commands.heading("The base voltage of each live bus, and its place in km")
    commands.lines.append("MakeBusList")
    for bus in case.buses:
        name = commands.bus_names[bus.id]
        commands.note_id(name, bus.id)
        if moment.live[bus.id]:
            commands.add("SetkVBase", {"bus": name, "kvll": bus.base_kv})
            commands.add("SetBusXY", {"bus": name, "x": bus.x_km, "y": bus.y_km})


def _write_solve(commands: Commands) -> None:
    commands.heading("With controlmode=static, regulators and capacitors follow OpenDSS's own rules")
    commands.add("Set", {"controlmode": "off", "miniterations": MIN_ITERATIONS, "maxiterations": MAX_ITERATIONS})
    commands.lines.append("Solve")
