"""Capacitor controls. One that cannot be modelled leaves its capacitor as OpenDSS settles it."""

from adn_env.case.connections import GROUND, PHASES, VOLTS_PER_KV, Leg
from adn_env.formats.draft import Row
from adn_env.formats.opendss.conductors import as_text, is_delta
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.records import Element
from adn_env.formats.opendss.shunts import is_on


def capacitor_controls(feeder: Feeder) -> dict[str, Row]:
    """By a capacitor's label, the row of its control, which lacks only the shunt. They are those of the `feeder`."""
    elements = {element.label: element for element in feeder.circuit.elements}
    rows: dict[str, Row] = {}
    for control in feeder.circuit.of_kind("capcontrol"):
        capacitor = elements.get(f"capacitor.{control.values['capacitor']}")
        monitored = elements.get(control.values["element"])
        if capacitor is None or monitored is None:
            obstacle = "their capacitor, or what they measure, is left out"
        elif capacitor.label in rows:
            obstacle = "their capacitor has a control already"
        elif not (obstacle := _obstacle(feeder, control, capacitor, monitored)):
            rows[capacitor.label] = _row(feeder, control, capacitor, monitored)
            continue
        feeder.remark(f"Capacitor controls are left out, and capacitors stay as solved, where {obstacle}", control)
    return rows


def _sensed_phase(control: Element) -> str:
    """A number, avg, max or min. A control by kvar adds up all phases."""
    return {"voltage": control.values["ptphase"], "current": control.values["ctphase"]}.get(
        control.values["type"], "avg"
    )


def _obstacle(feeder: Feeder, control: Element, capacitor: Element, monitored: Element) -> str:
    """Why it cannot be modelled; empty if it can."""
    values = control.values
    kind = values["type"]
    gap = values.number("onsetting") - values.number("offsetting")
    if "controlmode" in feeder.circuit.options:
        return "the file sets ControlMode=Off"
    if kind not in ("voltage", "current", "kvar") or "usermodel" in control.given:
        return "they go by time, power factor, a signal or a DLL"
    if len(capacitor.values.numbers("states")) > 1 or capacitor.is_branch:
        return "the bank has several steps, or is in series"
    if kind != "voltage" and monitored.label not in feeder.line_of:
        return "they measure a flow that is not a line's"
    if _sensed_phase(control) in ("max", "min") and monitored.n_phases > 1:
        return "they go by the highest or the lowest phase"
    if values["vbus"] and values.flag("voltoverride") and kind != "voltage":
        return "they take their voltage from another bus"
    if gap > 0 if kind == "voltage" else gap < 0:
        return "their settings to switch on and off overlap"
    return ""


def _row(feeder: Feeder, control: Element, capacitor: Element, monitored: Element) -> Row:
    values = control.values
    kind = values["type"]
    terminal = monitored.terminals[int(values["terminal"]) - 1]
    phases = [letter for letter in feeder.conductors.of_terminal(terminal)[: monitored.n_phases] if letter in PHASES]
    legs = [Leg(phase, GROUND) for phase in phases]
    if _sensed_phase(control).isdigit():
        position = min(int(_sensed_phase(control)), len(phases)) - 1
        is_between_phases = is_delta(capacitor.values["conn"]) and len(phases) > 1
        legs = [Leg(phases[position], phases[(position + 1) % len(phases)] if is_between_phases else GROUND)]
    elif kind == "kvar" and is_delta(capacitor.values["conn"]) and len(phases) == len(PHASES):
        legs = [Leg(*ends) for ends in zip(phases, phases[1:] + phases[:1], strict=True)]

    kv_per_volt = values.number("ptratio") / VOLTS_PER_KV
    scale = {"voltage": kv_per_volt, "current": values.number("ctratio"), "kvar": 1.0}[kind]
    has_override = values.flag("voltoverride") and kind != "voltage"
    line = feeder.line_of.get(monitored.label)
    if kind != "voltage" and line and terminal.bus not in (line["from_bus"], line["to_bus"]):
        raise control.refusal("measures at the second or third bus of a transformer, which cannot be modelled")
    return {
        "id": feeder.new_id("capacitor_controls", control),
        "kind": kind,
        "on_at": rounded(scale * values.number("onsetting")),
        "off_at": rounded(scale * values.number("offsetting")),
        "bus": terminal.bus,
        "line": line["id"] if line and kind != "voltage" else None,
        "connection": as_text(legs),
        "min_kv": rounded(kv_per_volt * values.number("vmin")) or None if has_override else None,
        "max_kv": rounded(kv_per_volt * values.number("vmax")) or None if has_override else None,
        "delay_s": values.number("delay"),
        "starts_on": is_on(capacitor),
    }
