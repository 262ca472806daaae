"""Has OpenDSS build and solve a circuit, and copies out what the import needs."""

import cmath
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import dss
import numpy as np

from adn_env.case.connections import VOLTS_PER_KV
from adn_env.core.compiled import Array
from adn_env.formats.notes import some
from adn_env.formats.opendss.records import TRANSFORMER_KINDS, UNIT_KINDS, Circuit, Element, Node, Properties, Terminal
from adn_env.formats.opendss.script import Script
from adn_env.support.errors import CaseError

LEAST_ITERATIONS = 300  # of the flow, and of the controls
USUAL_TOLERANCE_PU = 1e-4  # OpenDSS's default, for a file that asks for more than it can reach
TIGHT_TOLERANCE_PU = 1e-10
WHOLE_MATRIX = 2  # for BuildYMatrix

_SHAPES = "daily yearly duty"
_TRANSFORMER = "xscarray %noloadloss %imag ppm_antifloat normhkva leadlag"
_WINDING = "conn kv kva %r tap mintap maxtap numtaps"
_PROPERTIES = {
    "vsource": "basekv pu sequence",
    "isource": "amps",
    "line": "linecode geometry spacing length units switch normamps linetype",
    "reactor": "kv conn normamps",
    "capacitor": "kv conn normamps states",
    "transformer": _TRANSFORMER,
    "autotrans": _TRANSFORMER,
    "load": f"kv conn kvar model vminpu vmaxpu vlowpu cvrwatts cvrvars zipv rneut xneut {_SHAPES}",
    "generator": f"kv conn kw kva model maxkvar minkvar usefuel fuelkwh %fuel %reserve {_SHAPES}",
    "pvsystem": f"kv conn kva model pmpp %pmpp kvarmax {_SHAPES}",
    "storage": f"kv conn kva model kwrated kwhrated %stored %reserve %effcharge %effdischarge kvarmax {_SHAPES}",
    "regcontrol": "transformer winding tapwinding vreg band ptratio remoteptratio ctprim r x bus delay vlimit ptphase "
    "reversible cogen ldc_z maxtapchange revneutral revvreg revband revr revx rev_z",
    "capcontrol": "capacitor element terminal type ptratio ctratio onsetting offsetting delay voltoverride vmin vmax "
    "ctphase ptphase vbus",
    "fuse": "switchedobj",
    "recloser": "switchedobj",
    "relay": "switchedobj",
    "swtcontrol": "switchedobj",
}
_PASSIVE_KINDS = ("line", "reactor", "capacitor", *TRANSFORMER_KINDS)
_CONNECTED_KINDS = (*_PASSIVE_KINDS, *UNIT_KINDS, "load", "vsource")


def read_circuit(path: Path, scratch: Path, report: Callable[[str], None]) -> Circuit:
    """The circuit that a script leaves, solved as a snapshot with its controls at rest.

    Args:
        path: The script.
        scratch: An empty folder.
        report: Is told where the reading has got to.
    """
    script = Script(scratch, report)
    script.run_file(path)
    if not script.engine.NumCircuits:
        raise CaseError(f"{path}: it defines no circuit; import the file that has `New Circuit`, often Master.dss")
    try:
        return _solved_circuit(script, path)
    except dss.DSSException as error:
        raise script.error(f"OpenDSS says: {error.args[-1]}") from None


def _solved_circuit(script: Script, path: Path) -> Circuit:
    circuit = script.engine.ActiveCircuit
    script.move_to(f"{path}, in its last solution")
    has_converged = _settle(script)
    base_kv, solved_kv = _bus_voltages(circuit)
    elements = [_solved_element(script, label) for label in _labels(script)]

    script.move_to(f"{path}, with its open lines closed")
    connected = [element for element in elements if _is_connected(element)]
    _close_all(script, connected)
    for element in connected:
        _add_connections(circuit, element)

    if script.n_circuits > 1:
        script.notes.append(f"The script builds {script.n_circuits} circuits in turn, and the last is imported.")
    if script.not_run:
        script.notes.append(f"Only what builds and solves a snapshot is run. Skipped: {some(list(script.not_run))}.")
    return Circuit(
        name=circuit.Name,
        elements=elements,
        base_kv=base_kv,
        solved_kv=solved_kv,
        has_converged=has_converged and all(map(cmath.isfinite, solved_kv.values())),
        places=script.places,
        options=script.options,
        notes=script.notes,
    )


def _settle(script: Script) -> bool:
    """Let the controls act at the file's own tolerance, and then refine that solution. False if there is none."""
    solution = script.engine.ActiveCircuit.Solution
    solution.MaxIterations = max(solution.MaxIterations, LEAST_ITERATIONS)
    solution.MaxControlIterations = max(solution.MaxControlIterations, LEAST_ITERATIONS)
    if not script.solve():
        script.notes.append("OpenDSS's controls do not come to rest, so taps and capacitors start where it stopped.")
    if not solution.Converged and solution.Tolerance < USUAL_TOLERANCE_PU:
        solution.Tolerance = USUAL_TOLERANCE_PU
        script.solve()
    has_converged = bool(solution.Converged)
    script.send(f"set controlmode=off tolerance={TIGHT_TOLERANCE_PU}")
    script.solve()  # nodes that float can keep it from this tolerance, so its verdict does not count
    return has_converged


def _bus_voltages(circuit: Any) -> tuple[dict[str, float], dict[Node, complex]]:
    base_kv = {}
    solved_kv = {}
    bus = circuit.ActiveBus
    for position, name in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(position)
        if bus.kVBase:
            base_kv[name] = bus.kVBase * math.sqrt(3)
        for number, volts in zip(bus.Nodes, _complex(bus.Voltages), strict=False):
            solved_kv[Node(name, int(number))] = complex(volts) / VOLTS_PER_KV
    return base_kv, solved_kv


def _labels(script: Script) -> Iterable[str]:
    seen = set()
    for label in script.engine.ActiveCircuit.AllElementNames:
        if label in seen:
            place = script.defined_at.get(label.lower(), script.place)
            raise CaseError(f"{place}: {label.lower()} is defined twice; give each a name of its own")
        seen.add(label)
        yield label


def _complex(pairs: Any) -> Array:
    return np.array(pairs, float).view(complex)


def _matrix(active: Any) -> Array:
    """OpenDSS lists it column by column."""
    values = _complex(active.Yprim)
    size = math.isqrt(len(values))
    return values.reshape(size, size).T


def _values(active: Any, names: str) -> Properties:
    return Properties({name: active.Properties(name).Val.lower() for name in names.split()})


def _solved_element(script: Script, label: str) -> Element:
    circuit = script.engine.ActiveCircuit
    circuit.SetActiveElement(label)
    active = circuit.ActiveCktElement
    label = label.lower()
    kind, _, name = label.partition(".")
    element = Element(
        kind=kind,
        name=name,
        place=script.defined_at.get(label, script.place),
        is_enabled=bool(active.Enabled) or label in script.held_protection,
        n_phases=active.NumPhases,
        given=script.given[label] | script.given[f"{kind}.*"],
        values=_values(active, _PROPERTIES.get(kind, "")),
    )
    if _is_connected(element):
        element.terminals = _open_conductors(active)
    if element.is_enabled and element.terminals:
        _add_solution(active, element)
    if kind == "line":
        _add_line_code(script, element)
    return element


def _is_connected(element: Element) -> bool:
    """A disabled line is a tie, and anything else that is disabled is left out."""
    return element.kind in _CONNECTED_KINDS and (element.is_enabled or element.kind == "line")


def _open_conductors(active: Any) -> list[Terminal]:
    """Terminals that lack their nodes, which a disabled element does not have yet."""
    n_conductors = active.NumConductors
    terminals = []
    for number, bus in enumerate(active.BusNames, 1):
        has_open = active.IsOpen(number, 0)
        is_open = tuple(has_open and active.IsOpen(number, wire + 1) for wire in range(n_conductors))
        terminals.append(Terminal(bus=bus.partition(".")[0].lower(), nodes=(), is_open=is_open))
    return terminals


def _add_solution(active: Any, element: Element) -> None:
    if element.kind == "line":
        element.current_a = float(np.nan_to_num(abs(_complex(active.Currents)).max()))
    elif element.kind != "load":
        element.drawn_kva = complex(np.nan_to_num(_complex(active.Powers)[: active.NumConductors].sum()))
    if element.kind == "capacitor" or element.open_phases:
        element.solved_y_s = _matrix(active)


def _add_line_code(script: Script, line: Element) -> None:
    """A line takes its code's rating, and its length is in its code's unit unless it names one."""
    if line.values["units"] == "none":
        line.values["units"] = script.units.get(line.label, "none")
    code = line.values["linecode"]
    if not code:
        return
    line.given |= {"normamps"} & (script.given[f"linecode.{code}"] | script.given["linecode.*"])
    if line.values["units"] == "none":
        script.send(f'? "linecode.{code}.units"')
        line.values["units"] = script.engine.Text.Result.lower()


def _close_all(script: Script, elements: list[Element]) -> None:
    """The matrix of an element shows it only while it is enabled and closed, and that of a load its latest size."""
    circuit = script.engine.ActiveCircuit
    active = circuit.ActiveCktElement
    for element in elements:
        if not element.is_enabled or element.solved_y_s is not None:
            circuit.SetActiveElement(element.label)
            active.Enabled = True
            for number, terminal in enumerate(element.terminals, 1):
                for wire in np.flatnonzero(terminal.is_open):
                    active.Close(number, int(wire) + 1)
        if element.kind == "capacitor":
            all_on = " ".join("1" for _ in element.values.numbers("states"))
            script.send(f'edit "{element.label}" states=[{all_on}]')
    script.send("buildy")
    circuit.Solution.BuildYMatrix(WHOLE_MATRIX, True)


def _add_connections(circuit: Any, element: Element) -> None:
    circuit.SetActiveElement(element.label)
    active = circuit.ActiveCktElement
    nodes = np.reshape(active.NodeOrder, (len(element.terminals), -1)).tolist()
    if element.kind == "autotrans":  # as a Transformer has them: the series winding's far ends are at the next bus
        nodes = [own[: element.n_phases + 1] for own in nodes]
        nodes[0][-1] = nodes[1][-1]
    element.terminals = [end._replace(nodes=tuple(own)) for end, own in zip(element.terminals, nodes, strict=True)]
    if element.kind not in UNIT_KINDS:
        element.y_s = _matrix(active)
    if element.kind in TRANSFORMER_KINDS:
        names = _WINDING if element.kind == "autotrans" else f"{_WINDING} rneut xneut"
        for number in range(len(element.terminals)):
            active.Properties("wdg").Val = str(number + 1)
            element.windings.append(_values(active, names))
