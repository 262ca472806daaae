"""Regulator controls. One that cannot be modelled leaves its tap where OpenDSS settles it."""

from adn_env.formats.draft import Row
from adn_env.formats.opendss.feeder import Feeder, rounded
from adn_env.formats.opendss.records import Element
from adn_env.formats.opendss.scope import buses_from_sources
from adn_env.formats.opendss.transformers import Placed

_LEG_BY_PHASE = {"1": "first", "2": "second", "3": "third", "max": "highest", "min": "lowest"}


def add_regulators(feeder: Feeder, placed: dict[str, list[Placed]]) -> None:
    """Add the regulators.

    Args:
        feeder: The feeder.
        placed: By label, where each transformer's windings are.
    """
    transformers = {element.label: element for element in feeder.circuit.of_kind("transformer")}
    parents = buses_from_sources(feeder.circuit, through_ties=False)
    regulated = set()
    for control in feeder.circuit.of_kind("regcontrol"):
        label = f"transformer.{control.values['transformer']}"
        if label not in placed:
            obstacle = "their transformer is left out, or is an autotransformer"
        elif label in regulated:
            obstacle = "their transformer has a control already"
        else:
            obstacle = _obstacle(feeder, control, transformers[label], parents)
        if obstacle:
            feeder.remark(f"Regulator controls are left out, and taps stay as solved, where {obstacle}", control)
        else:
            regulated.add(label)
            row = _add_regulator(feeder, control, transformers[label], placed[label])
            if _works_backwards(control, transformers[label], parents):
                _reverse(feeder, control, placed[label], row)
            elif _is_reversible(control):
                feeder.remark("Reversible regulators keep their forward settings, and lock if fed from behind", control)


def _position(control: Element, name: str) -> int:
    return int(control.values[name]) - 1


def _is_reversible(control: Element) -> bool:
    return control.values.flag("reversible") or control.values.flag("cogen")


def _works_backwards(control: Element, transformer: Element, parents: dict[str, str]) -> bool:
    """Whether it is reversible, and the normal switches feed it from behind."""
    values = control.values
    is_plain = not (values.flag("cogen") or values.flag("revneutral") or values["bus"] or values.number("rev_z"))
    if not values.flag("reversible") or not is_plain or len(transformer.windings) != 2:
        return False
    sensed = _position(control, "winding")
    return parents.get(transformer.terminals[1 - sensed].bus) == transformer.terminals[sensed].bus


def _reverse(feeder: Feeder, control: Element, placed: list[Placed], row: Row) -> None:
    """It holds its other winding, with its reverse settings."""
    feeder.remark("Reversible regulators that are normally fed from behind keep their reverse settings", control)
    values = control.values
    forward = placed[_position(control, "winding")]
    backward = placed[1 - _position(control, "winding")]
    row["winding"] = backward.number
    row["tapped_winding"] = placed[_position(control, "tapwinding")].number
    row["pt_ratio"] = rounded(row["pt_ratio"] * backward.row["leg_kv"] / forward.row["leg_kv"])
    row["target_volts"] = values.number("revvreg")
    row["band_volts"] = values.number("revband")
    row["r_volts"] = values.number("revr")
    row["x_volts"] = values.number("revx")
    row["limit_volts"] = None


def _obstacle(feeder: Feeder, control: Element, transformer: Element, parents: dict[str, str]) -> str:
    """Why it cannot be modelled; empty if it can."""
    values = control.values
    sensed = _position(control, "winding")
    tapped = transformer.windings[_position(control, "tapwinding")]
    if "controlmode" in feeder.circuit.options:
        return "the file sets ControlMode=Off"
    if not values.number("maxtapchange") or tapped.number("maxtap") <= tapped.number("mintap"):
        return "they may not move a tap"
    if values.number("ldc_z"):
        return "they compensate by LDC_Z"
    has_reverse_flow = transformer.drawn_kva.real < 0 if sensed else transformer.drawn_kva.real > 0
    if _is_reversible(control) and has_reverse_flow and not _works_backwards(control, transformer, parents):
        return "they are reversible, and power flows backwards"
    if len(transformer.buses) > 2 and values["winding"] != values["tapwinding"]:
        return "they hold one of three buses by the tap at another"
    if values["bus"]:
        bus, *nodes = values["bus"].split(".")
        own_nodes = transformer.terminals[sensed].nodes[: transformer.n_phases]
        sensed_nodes = (*map(int, nodes), *range(len(nodes) + 1, len(own_nodes) + 1))[: len(own_nodes)]
        if (
            values["ptphase"] != "1"
            or sensed_nodes != own_nodes
            or not set(own_nodes) <= set(feeder.conductors.by_bus.get(bus, ()))
        ):
            return "they sense other nodes of another bus"
    return ""


def _add_regulator(feeder: Feeder, control: Element, transformer: Element, placed: list[Placed]) -> Row:
    values = control.values
    sensed = placed[_position(control, "winding")]
    tapped = placed[_position(control, "tapwinding")]
    taps = transformer.windings[_position(control, "tapwinding")]
    sensed_bus = values["bus"].partition(".")[0]
    return feeder.draft.add(
        "regulators",
        id=feeder.new_id("regulators", control),
        transformer=sensed.transformer,
        target_volts=values.number("vreg"),
        band_volts=values.number("band"),
        pt_ratio=values.number("remoteptratio" if sensed_bus else "ptratio"),
        winding=sensed.number,
        leg=_LEG_BY_PHASE.get(values["ptphase"], "first") if transformer.n_phases > 1 else "first",
        ct_primary_a=values.number("ctprim"),
        r_volts=values.number("r"),
        x_volts=values.number("x"),
        limit_volts=_limit_volts(control),
        sensed_bus=sensed_bus or None,
        tapped_winding=None if tapped is sensed else tapped.number,
        min_tap=min(taps.number("mintap"), tapped.row["tap"]),
        max_tap=max(taps.number("maxtap"), tapped.row["tap"]),
        tap_step=rounded((taps.number("maxtap") - taps.number("mintap")) / max(taps.number("numtaps"), 1)),
        delay_s=values.number("delay"),
    )


def _limit_volts(control: Element) -> float | None:
    """A case has one ratio for both of OpenDSS's potential transformers."""
    values = control.values
    share = values.number("ptratio") / values.number("remoteptratio") if values["bus"] else 1.0
    return rounded(share * values.number("vlimit")) or None
