"""The network of a case with phases, conductor by conductor: what is fixed, and what a step makes of it.

Voltages are phasors to the ground, in per unit of their bus's phase voltage. The base of power is 1 kVA on each
conductor, so v conj(i) is in kVA, and a current or an admittance is the kVA that it makes at 1 pu.

A bus's conductors are numbered 0 to 3 for a, b, c and n. A set of them is a mask, with a bit for each. A line's
terminals are those of its `from_bus`, and then 4 to 7 for those of its `to_bus`.
"""

from typing import Any, NamedTuple

import numpy as np

from adn_env.core.compiled import Array, read_only, record

N_CONDUCTORS = 4  # of a bus, at most
N_TERMINALS = 2 * N_CONDUCTORS  # of a line
GROUND = N_CONDUCTORS  # in place of a conductor; it has no bit
PHASE_MASK = 0b0111
NEUTRAL_MASK = 0b1000

# A regulator's `sensed_leg`, beside the legs' own numbers from 0.
HIGHEST_LEG = -1
LOWEST_LEG = -2

# A capacitor control's `kind`, and its name in capacitor_controls.csv.
BY_VOLTAGE = 0
BY_CURRENT = 1
BY_KVAR = 2
CONTROL_KINDS = ("voltage", "current", "kvar")

# `circuit.legs`: a branch of a device, between two conductors of its bus
LEG = record(
    plus=np.int32,  # a conductor, or GROUND
    minus=np.int32,  # the leg's voltage is that of `plus` less that of this one
    base_pu=float,  # that voltage when the device is at its own 1 pu
)

_CONNECTION: dict[str, Any] = {
    "first_leg": np.int32,  # its legs are `circuit.legs[first_leg:end_leg]`
    "end_leg": np.int32,
    "conductors": np.int32,  # the mask of those that they touch, which must all be live
}

# `circuit.shunts`, and `circuit.buses`: the legs that a bus is judged by, and all its conductors
CONNECTION = record(**_CONNECTION)

# `circuit.loads`. `adn_env.grid.phases.loads` has the equations.
LOAD_MODEL = record(
    **_CONNECTION,
    p_exponent=float,  # of the voltage, on the share that is neither an impedance nor a current
    q_exponent=float,  # the same for reactive power
    min_pu=float,  # the model holds from this voltage
    max_pu=float,  # up to this one; it may be infinite
    impedance_below_pu=float,  # it is its nominal impedance below this voltage
)

# `circuit.units`. A truck has the legs of the bus where it stands.
SOURCE_MODEL = record(
    **_CONNECTION,
    y_self=complex,  # as a reference: the admittance of each leg, behind which it holds `v_pu`
    y_mutual=complex,  # and that between two legs
)

# `circuit.lines`
LINE_PARTS = record(
    first_part=np.int32,  # its parts are `circuit.parts[first_part:end_part]`
    end_part=np.int32,
)

# `circuit.parts`: a segment with some of its phases live, or a transformer. Fed from one end, it is in the circuit
# if, of the conductors that it `spans` there, just its `live` ones are live. It then feeds those at the other end.
PART = record(
    first_entry=np.int32,  # its admittances are `circuit.entries[first_entry:end_entry]`
    end_entry=np.int32,
    from_spans=np.int8,
    from_live=np.int8,
    to_spans=np.int8,
    to_live=np.int8,
)

# `circuit.entries`: a part's nodal admittance matrix is A + A^T, and these add up to A
ENTRY = record(
    row=np.int8,  # a terminal of the line
    column=np.int8,
    tap_power=np.int8,  # `y` is divided by this power of its regulator's tap
    regulator=np.int32,  # NONE if that power is 0
    y=complex,
)

# `circuit.regulators`. Voltages are in per unit of the phase voltage at the bus where they are measured.
REGULATOR = record(
    **_CONNECTION,  # of the winding whose voltage it holds
    line=int,  # that its transformer is a part of
    bus=int,  # that winding's
    sensed_bus=int,  # the same, unless it holds another bus
    sensed_leg=int,  # counted from 0, or HIGHEST_LEG or LOWEST_LEG
    target_pu=float,  # the middle of its band
    band_pu=float,  # the whole width
    compensator_pu=complex,  # the impedance of the line whose drop it makes up for
    limit_pu=float,  # at its own bus; it may be infinite
    step_pu=float,  # about what one step of the tap adds to the voltage at its own bus
    direction=int,  # 1 if a higher tap raises that voltage, -1 if it lowers it
    initial_tap=float,  # its ratio as an episode starts
    min_tap=float,  # the least ratio
    max_tap=float,  # the greatest
    tap_step=float,  # from one to the next
    delay_s=float,  # of the controls that want to act, the quickest go first
)

# `circuit.controls`. Their settings are in per unit too, and so in kvar for a control by kvar.
CAPACITOR_CONTROL = record(
    **_CONNECTION,  # of what it measures
    shunt=int,  # that it switches
    kind=int,  # BY_VOLTAGE, BY_CURRENT or BY_KVAR
    bus=int,  # where it measures
    line=int,  # whose flow it measures, or NONE
    on_at=float,  # it switches on below this voltage, or above this current or kvar
    off_at=float,  # and off beyond this, the other way
    min_pu=float,  # below this voltage it switches on in any case
    max_pu=float,  # and above this one off; it may be infinite
    delay_s=float,  # as in REGULATOR
)

# `operation.phases`, bus by conductor; empty if the case is balanced
PHASE_RESULT = record(
    live=bool,  # in this step
    v=complex,  # to the ground; 0 if it is not live
)


class Circuit(NamedTuple):
    """`world.circuit`. Its arrays are read-only, so all Worlds of a case share them."""

    buses: Array  # CONNECTION
    lines: Array  # LINE_PARTS
    ratings: Array  # line by terminal: the most current; infinite if it has no rating
    parts: Array  # PART
    entries: Array  # ENTRY
    legs: Array  # LEG
    loads: Array  # LOAD_MODEL
    units: Array  # SOURCE_MODEL
    shunts: Array  # CONNECTION
    regulators: Array  # REGULATOR
    controls: Array  # CAPACITOR_CONTROL

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling makes arrays writable, and the kernels would be compiled a second time for such a Circuit."""
        return read_only_circuit, (self._asdict(),)


def read_only_circuit(tables: dict[str, Array]) -> Circuit:
    """A Circuit of these `tables`, by name."""
    return Circuit(**{name: read_only(table) for name, table in tables.items()})
