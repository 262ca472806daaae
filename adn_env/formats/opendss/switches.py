"""Which lines have a switch: the file's own, or else enough to keep a fault from darkening the whole feeder."""

from collections import Counter, defaultdict

from adn_env.case.connections import PHASES
from adn_env.formats.draft import Row
from adn_env.formats.opendss.feeder import Feeder
from adn_env.formats.opendss.lengths import HIGHEST_SERVICE_KV
from adn_env.formats.opendss.records import PROTECTION_KINDS
from adn_env.formats.opendss.scope import buses_from_sources
from adn_env.support.graphs import Groups

LONGEST_RUN_KM = 2.0  # with no switch, where they are assumed
LARGEST_ZONE_SHARE = 0.5  # of the exposed length: more than this with no switch in it gets a note


def add_switches(feeder: Feeder, every_line: bool | None) -> None:
    """Give the lines their switches.

    Args:
        feeder: The feeder, whose lines have lengths.
        every_line: Whether lines that have no switch in the file get one. None gives some of them one if no closed
            line has any.
    """
    draft = feeder.draft
    for label, kind in _own_switches(feeder).items():
        line = feeder.line_of.get(label)
        if line is not None:
            line["switch"] = kind if line["switch"] == "none" or line["normally_open"] else line["switch"]
    closed = [line for line in draft.tables["lines"] if not line["normally_open"]]
    plain = [line for line in closed if line["switch"] == "none"]
    if every_line:
        for line in plain:
            line["switch"] = "remote"
        draft.notes.append("Every line that has no switch in the file gets a remote one.")
    elif every_line is None and len(plain) == len(closed):
        _assume_switches(feeder, closed)
    else:
        draft.notes.append("The file's switches, reclosers and relays are remote switches, and its fuses manual ones.")
        _note_large_zone(feeder, plain)


def _own_switches(feeder: Feeder) -> dict[str, str]:
    """By label, the kind of each element's switch. A fuse on a `switch=yes` line is what that switch is."""
    circuit = feeder.circuit
    kinds = {line.label: "remote" for line in circuit.of_kind("line") if line.values.flag("switch")}
    for device in sorted(circuit.of_kind("swtcontrol", *PROTECTION_KINDS), key=lambda device: device.kind != "fuse"):
        kinds[device.values["switchedobj"]] = "manual" if device.kind == "fuse" else "remote"
    return kinds


def _assume_switches(feeder: Feeder, closed: list[Row]) -> None:
    draft = feeder.draft
    by_ends = {frozenset((line["from_bus"], line["to_bus"])): line for line in closed}
    parents = buses_from_sources(feeder.circuit, through_ties=False)
    feeding = {bus: by_ends.get(frozenset((bus, parent))) for bus, parent in parents.items()}
    has_primary = any(line["length_km"] and feeder.base_kv[line["to_bus"]] > HIGHEST_SERVICE_KV for line in closed)
    spans = {
        bus: line
        for bus, line in feeding.items()
        if line and line["length_km"] and (feeder.base_kv[bus] > HIGHEST_SERVICE_KV or not has_primary)
    }
    n_branches = Counter(parents[bus] for bus in spans)
    run_km = defaultdict[str, float](lambda: LONGEST_RUN_KM)  # since the last switch, so the first span gets one
    for bus, parent in parents.items():
        run_km[bus] = run_km[parent]
        if line := spans.get(bus):
            run_km[bus] += line["length_km"]
            if n_branches[parent] > 1 or run_km[bus] > LONGEST_RUN_KM:
                line["switch"] = "remote" if set(PHASES) <= set(feeder.conductors.of_bus(bus)) else "manual"
                run_km[bus] = line["length_km"]
    draft.notes.append(
        f"The file has no closed switch, so {sum(line['switch'] != 'none' for line in closed)} lines get one: at the "
        f"head of the feeder, on each branch of a fork, and after {LONGEST_RUN_KM:g} km with none. They are remote on "
        "three phases, and manual on laterals. --switches file or all decides it instead."
    )


def _note_large_zone(feeder: Feeder, plain: list[Row]) -> None:
    zones = Groups()
    for line in plain:
        zones.join(line["from_bus"], line["to_bus"])
    zone_km = defaultdict[object, float](float)
    for line in plain:
        zone_km[zones.find(line["from_bus"])] += line["length_km"]
    total_km = sum(line["length_km"] for line in feeder.draft.tables["lines"])
    largest_km = max(zone_km.values(), default=0.0)
    if largest_km > LARGEST_ZONE_SHARE * total_km:
        feeder.draft.notes.append(
            f"No switch divides {largest_km / total_km:.0%} of the lines' length, so one fault darkens all of that. "
            "For more switches use --switches all, or edit lines.csv."
        )
