"""OpenDSS scripts. OpenDSS itself builds and solves the circuit, and its elements are then read one by one."""

from collections.abc import Collection
from pathlib import Path

from adn_env.formats.draft import Draft
from adn_env.formats.opendss.buses import add_buses
from adn_env.formats.opendss.capacitor_controls import capacitor_controls
from adn_env.formats.opendss.feeder import Feeder
from adn_env.formats.opendss.lengths import add_exposure, lengths_km
from adn_env.formats.opendss.lines import add_lines, line_named
from adn_env.formats.opendss.loads import add_loads
from adn_env.formats.opendss.process import solved_circuit
from adn_env.formats.opendss.records import UNIT_KINDS, Circuit
from adn_env.formats.opendss.regulators import add_regulators
from adn_env.formats.opendss.scope import keep_what_counts
from adn_env.formats.opendss.segments import add_segments
from adn_env.formats.opendss.shunts import add_shunts
from adn_env.formats.opendss.switches import add_switches
from adn_env.formats.opendss.transformers import add_transformers
from adn_env.formats.opendss.units import add_substations, add_units
from adn_env.formats.radial import make_radial

_LIMIT_OPTIONS = {"normvminpu": "v_min_pu", "normvmaxpu": "v_max_pu"}


def read_opendss(
    path: Path, every_line_switched: bool | None, open_lines: Collection[str], encoding: str | None
) -> Draft:
    """A radial draft whose nominal flow is OpenDSS's snapshot solution.

    Args:
        path: The script.
        every_line_switched: Whether lines that have no switch in the file get one. None gives some of them one if
            the file has none.
        open_lines: The lines to open.
        encoding: That of the files that are not Unicode.
    """
    circuit = solved_circuit(path, encoding)
    draft = Draft(str(path), circuit.name, notes=list(circuit.notes))
    keep_what_counts(circuit, draft)
    feeder = Feeder(circuit, draft)
    add_buses(feeder)
    _add_network(feeder)
    add_substations(feeder)
    add_loads(feeder)
    add_units(feeder)
    _add_shunts_and_their_controls(feeder)
    add_switches(feeder, every_line_switched)
    make_radial(draft, [line_named(feeder, name) for name in open_lines])
    for line in draft.tables["lines"]:
        line["r_ohm"] = 0.0  # its parts have it
    feeder.write_remarks()
    _add_study_settings(circuit, draft)
    return draft


def _add_network(feeder: Feeder) -> None:
    add_lines(feeder)
    length_km = lengths_km(feeder)
    add_segments(feeder, length_km)
    add_regulators(feeder, add_transformers(feeder))
    add_exposure(feeder, length_km)


def _add_shunts_and_their_controls(feeder: Feeder) -> None:
    controls = capacitor_controls(feeder)
    shunts = add_shunts(feeder, controlled=set(controls))
    for label, control in controls.items():
        for position, shunt in enumerate(shunts.get(label, ())):
            name = f"{control['id']}-{position + 1}" if position else control["id"]
            feeder.draft.add("capacitor_controls", **control | {"id": name, "shunt": shunt["id"]})


def _add_study_settings(circuit: Circuit, draft: Draft) -> None:
    for option, limit in _LIMIT_OPTIONS.items():
        if option in circuit.options:
            draft.limits[limit] = circuit.options.number(option)
    shaped = circuit.of_kind("load", *UNIT_KINDS)
    shapes = {element.values[use]: None for element in shaped for use in ("daily", "yearly", "duty")}
    draft.note_about(
        "Load shapes are left out, and --profiles takes time series in their place",
        [shape for shape in shapes if shape],
    )
    if not circuit.has_converged:
        draft.doubt(
            "OpenDSS's own flow does not converge, so the import could not be checked against it, and taps and units' "
            "nominal outputs are those of its last iteration."
        )
