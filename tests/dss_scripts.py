"""Small OpenDSS scripts, and what OpenDSS itself makes of them."""

import math
from typing import NamedTuple

import dss
import numpy as np
import pytest

from adn_env import import_case, nominal_flow
from adn_env.formats import opendss
from adn_env.formats.opendss.engine import read_circuit

HEAD = """\
Clear
New Circuit.test bus1=s basekv=12.47 pu=1.02 r1=0.1 x1=0.6 r0=0.3 x0=1.4
New Linecode.three nphases=3 units=km normamps=500
~ rmatrix=[0.21 | 0.09 0.22 | 0.10 0.08 0.23] xmatrix=[0.63 | 0.31 0.65 | 0.26 0.24 0.64] cmatrix=[10 | -3 9 | -2 -1 9]
New Linecode.one nphases=1 units=km rmatrix=[0.8] xmatrix=[0.85] cmatrix=[8] normamps=200
New Line.trunk s m linecode=three length=3 units=km
New Load.base phases=1 bus1=m.1 kv=7.2 kw=400 kvar=150
"""
TAIL = """
Set voltagebases=[12.47 4.16 0.48 0.208]
Calcvoltagebases
"""


@pytest.fixture
def in_this_process(monkeypatch, tmp_path_factory):
    """Saves the second that a process takes to start, for tests that are not about that process."""

    def solved_circuit(path, _encoding):
        return read_circuit(path, tmp_path_factory.mktemp("engine"), report=lambda _place: None)

    monkeypatch.setattr(opendss, "solved_circuit", solved_circuit)


def script(folder, body="", head=HEAD, tail=TAIL):
    path = folder / "Master.dss"
    path.write_text(head + body + tail)
    return path


class Solution(NamedTuple):
    volts: dict  # by bus, by node
    loss_kw: float


def solution(path):
    """By OpenDSS's own Compile, with its controls at rest."""
    engine = dss.DSS.NewContext()
    engine.AllowChangeDir = False
    engine.AllowEditor = False
    engine.AllowForms = False
    engine.Text.Command = f'compile "{path}"'
    engine.Text.Command = "solve maxiterations=300 maxcontroliter=300"
    circuit = engine.ActiveCircuit
    assert circuit.Solution.Converged
    engine.Text.Command = "solve controlmode=off tolerance=1e-11"
    volts = {}
    for name in circuit.AllBusNames:
        circuit.SetActiveBus(name)
        phasors = np.array(circuit.ActiveBus.Voltages).view(complex)
        volts[name] = dict(zip(map(int, circuit.ActiveBus.Nodes), phasors, strict=True))
    return Solution(volts, circuit.Losses[0] / 1000)


def gap_pu(case, solved):
    """The largest between phasors: to the ground, or between phases where a bus is judged so."""
    flow = nominal_flow(case)
    source = case.substations[0].bus
    turn = flow.phase_v_pu[case.position("buses", source), 0] / solved.volts[source][1]
    gaps = []
    for bus, own in zip(case.buses, flow.phase_v_pu, strict=True):
        nodes = [node for node in (1, 2, 3) if "abc"[node - 1] in bus.phases and node in solved.volts.get(bus.id, {})]
        base_volts = 1000 * bus.base_kv / math.sqrt(3)
        errors = np.array(
            [own[node - 1] - solved.volts[bus.id][node] / base_volts * turn / abs(turn) for node in nodes]
        )
        gaps.extend(abs(errors - np.roll(errors, 1)) / math.sqrt(3) if bus.line_to_line else abs(errors))
    return max(gaps)


def agreed(path, **options):
    """The import, once it is known to have OpenDSS's voltages."""
    imported = import_case(path, **options)
    assert gap_pu(imported.case, solution(path)) < 1e-6
    assert "differs" not in notes(imported)
    return imported


def notes(imported):
    return "\n".join(imported.assumptions)


def by_id(rows):
    return {row.id: row for row in rows}
