"""Which of a circuit's elements go into the case. The rest are refused, or left out with a note."""

from collections import defaultdict

from adn_env.formats.draft import Draft
from adn_env.formats.opendss.records import PROTECTION_KINDS, TRANSFORMER_KINDS, UNIT_KINDS, Circuit, Element, Node
from adn_env.support.errors import CaseError
from adn_env.support.graphs import reachable

_MODELLED = (
    *("vsource", "line", "reactor", "capacitor", "load", "regcontrol", "capcontrol", "swtcontrol"),
    *TRANSFORMER_KINDS,
    *UNIT_KINDS,
    *PROTECTION_KINDS,
)
_METERS = ("monitor", "energymeter", "sensor")
_UNIT_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol", "upfccontrol")
_USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}
_ABOVE_SOURCES = ""  # no bus has an empty name


def keep_what_counts(circuit: Circuit, draft: Draft) -> None:
    """Take out what is disabled, what only measures, and what no source can reach.

    Args:
        circuit: Its elements are changed.
        draft: Gets the notes.
    """
    if circuit.options.get("cktmodel", "").startswith("p"):
        raise CaseError(f"{draft.source}: CktModel=Positive has no phases to import; use the circuit's full model")
    disabled = [element.label for element in circuit.elements if not element.is_enabled and element.kind != "line"]
    draft.note_about("Disabled, and so left out", disabled)
    circuit.elements = [element for element in circuit.elements if element.is_enabled or element.kind == "line"]
    for element in circuit.elements:
        _check(element)
    draft.note_about(
        "These controls are left out, so their units start at the output that OpenDSS finds and are then dispatched",
        [control.label for control in circuit.of_kind(*_UNIT_CONTROLS)],
    )
    opened = [element.label for element in circuit.elements if _is_open_device(element)]
    draft.note_about("Open, and so left out", opened)
    circuit.elements = [element for element in circuit.of_kind(*_MODELLED) if not _is_open_device(element)]
    if not circuit.of_kind("vsource"):
        raise CaseError(f"{draft.source}: no Vsource is enabled and closed")
    _drop_unreachable(circuit, draft)
    if not any(element.is_branch for element in circuit.elements):
        raise CaseError(f"{draft.source}: no line or transformer leaves the source's bus")
    _join_split_buses(circuit, draft)


def _check(element: Element) -> None:
    is_idle = element.kind == "isource" and not element.values.number("amps")
    if element.kind not in (*_MODELLED, *_METERS, *_UNIT_CONTROLS) and not is_idle:
        raise element.refusal("cannot be modelled; replace it, or disable it")
    if element.kind in _USER_MODELS and element.values["model"] == _USER_MODELS[element.kind]:
        raise element.refusal("takes its model from a DLL, which is never loaded; give it Model=1, or disable it")
    if element.kind == "vsource" and element.is_branch:
        raise element.refusal("lies between two buses, which cannot be modelled; leave out its Bus2")
    if element.open_phases and not element.is_open and not element.is_series:
        raise element.refusal("is open on some of its phases only, which cannot be modelled; open or close them all")


def _is_open_device(element: Element) -> bool:
    """A capacitor's control opens and closes it, so that one stays."""
    return bool(element.terminals) and element.is_open and not element.is_branch and element.kind != "capacitor"


def buses_from_sources(circuit: Circuit, through_ties: bool) -> dict[str, str]:
    """Each bus that the sources reach, nearest first, with the bus before it.

    Args:
        circuit: The circuit.
        through_ties: Whether open branches count.
    """
    arcs = [(_ABOVE_SOURCES, bus) for source in circuit.of_kind("vsource") for bus in source.buses]
    for element in circuit.elements:
        if element.is_branch and (through_ties or not element.is_open):
            arcs += [(one, other) for one in element.buses for other in element.buses]
    before = reachable(_ABOVE_SOURCES, arcs)
    del before[_ABOVE_SOURCES]
    return before


def _drop_unreachable(circuit: Circuit, draft: Draft) -> None:
    reached = buses_from_sources(circuit, through_ties=True)
    lost = {element.label: None for element in circuit.elements if not all(bus in reached for bus in element.buses)}
    draft.note_about("No line, open or closed, joins these to a source, so they are left out", list(lost))
    circuit.elements = [element for element in circuit.elements if element.label not in lost]


def _join_split_buses(circuit: Circuit, draft: Draft) -> None:
    """A regulator bank may have a bus for each phase. Side by side, those would look like a loop."""
    joined = []
    while renamed := _split_buses(circuit):
        joined += [f"{old} into {new}" for old, new in renamed.items()]
        for element in circuit.elements:
            element.terminals = [end._replace(bus=renamed.get(end.bus, end.bus)) for end in element.terminals]
        circuit.solved_kv = {
            node._replace(bus=renamed.get(node.bus, node.bus)): kv for node, kv in circuit.solved_kv.items()
        }
    draft.note_about("Buses that carry different phases side by side are merged", joined)


def _split_buses(circuit: Circuit) -> dict[str, str]:
    """New names for the buses that feed one bus together, from equally far and with no node in common."""
    depth = {_ABOVE_SOURCES: 0}
    for bus, before in buses_from_sources(circuit, through_ties=False).items():
        depth[bus] = depth[before] + 1
    feeders = defaultdict[str, dict[str, None]](dict)
    numbers = defaultdict[str, set[int]](set)
    for element in circuit.elements:
        for node in (Node(end.bus, number) for end in element.terminals for number in end.nodes if number):
            numbers[node.bus].add(node.number)
        if len(element.buses) == 2 and not element.is_open and element.buses[0] in depth:
            near, far = sorted(element.buses, key=depth.__getitem__)
            if depth[near] < depth[far]:
                feeders[far][near] = None
    for first, *others in feeders.values():
        listed = [number for bus in (first, *others) for number in numbers[bus]]
        if others and len(set(listed)) == len(listed):
            return dict.fromkeys(others, first)
    return {}
