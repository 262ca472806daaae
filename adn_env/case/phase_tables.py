"""The tables that only a case with phases has: what its lines are made of, and the controls that work by themselves.

A row of lines.csv is all that joins two buses, and is switched and damaged as one. Its parts are segments and
transformers, side by side. A line with no parts has the values of its own row on each phase that both buses have.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adn_env.case.connections import PHASES
from adn_env.case.settings import NonNegative, Positive, Strict
from adn_env.case.tables import Conductors, Connection, Element, Id

MOST_WIRES = 6  # in one segment
Wire = Annotated[int, Field(ge=1, le=MOST_WIRES)]
WindingNumber = Annotated[int, Field(ge=1, le=3)]


class LineCode(Strict):
    """One entry of the symmetric matrices of a kind of line. Rows with the same `name` make one code."""

    name: Id
    wire: Wire  # counted from 1, in the order of a segment's phases
    other_wire: Wire  # the same again for a self impedance. A pair that has no row is not coupled
    r_ohm_per_km: float = 0.0
    x_ohm_per_km: float = 0.0
    b_us_per_km: float = 0.0  # the nodal matrix of the charging, so negative between two wires


class Segment(Strict):
    """Coupled wires from a line's `from_bus` to its `to_bus`, as a pi section."""

    line: Id
    code: Id
    length_km: Positive  # what the code's values are multiplied by
    phases: Conductors  # where each wire starts
    to_phases: Conductors | None = None  # where each ends, if that differs
    rating_a: Positive | None = None  # of each phase, at either end

    @model_validator(mode="after")
    def _ends_match(self) -> Self:
        if [start in PHASES for start in self.phases] != [end in PHASES for end in self.ends]:
            raise ValueError("phases and to_phases must list as many wires, and a phase at one end is one at the other")
        return self

    @property
    def ends(self) -> str:
        """Where each wire ends."""
        return self.to_phases or self.phases


class Transformer(Element):
    """Two or three windings on each of one to three cores. The first legs of all its windings share a core."""

    line: Id
    kva: Positive  # of all cores together: the base of every percentage
    rating_kva: Positive | None = None  # held as a current at the terminals of its first winding
    no_load_loss_percent: NonNegative = 0.0  # these two are drawn at its second winding
    magnetizing_percent: float = 0.0
    ground_ppm: float = 1.0  # of `kva`, as an inductance from each winding to the ground, so that none floats


class Winding(Strict):
    """One winding of a transformer. They are numbered in the order of their rows."""

    transformer: Id
    bus: Id  # one end of the transformer's line
    connection: Connection
    leg_kv: Positive  # rated, across each leg
    r_percent: float = 0.0  # its arm of the star equivalent
    x_percent: float = 0.0
    tap: Positive = 1.0  # a factor on its turns; with a regulator, as an episode starts


class Regulator(Element):
    """The control of a transformer's tap. Its volts are those behind the potential transformer."""

    transformer: Id
    target_volts: Positive
    band_volts: Positive  # the whole width
    pt_ratio: Positive
    winding: WindingNumber = 2  # whose voltage it holds
    leg: Literal["first", "second", "third", "highest", "lowest"] = "first"  # of that winding
    ct_primary_a: Positive = 300.0  # the current at which the line drop compensator drops its volts
    r_volts: float = 0.0
    x_volts: float = 0.0
    limit_volts: Positive | None = None  # the most at its own terminals
    sensed_bus: Id | None = None  # holds this bus in place of its own, with no compensator
    tapped_winding: WindingNumber | None = None  # if it is not `winding`
    min_tap: Positive = 0.9
    max_tap: Positive = 1.1
    tap_step: Annotated[float, Field(ge=1e-4, le=1)] = 0.00625
    delay_s: NonNegative = 15.0  # of the controls that want to act, the quickest go first

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_tap > self.max_tap:
            raise ValueError("min_tap is above max_tap")
        return self


class CapacitorControl(Element):
    """Switches a shunt by what it measures: on below a voltage, or above a current or a reactive flow."""

    shunt: Id
    kind: Literal["voltage", "current", "kvar"]
    on_at: float  # kV, A or kvar
    off_at: float
    bus: Id  # where it measures
    line: Id | None = None  # whose current or kvar it measures, from `bus` into the line
    connection: Connection | None = None  # the legs of its mean voltage or current, or its total kvar
    min_kv: Positive | None = None  # below this it switches on, whatever else it measures
    max_kv: Positive | None = None  # and above this off
    delay_s: NonNegative = 15.0
    starts_on: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind != "voltage" and self.line is None:
            raise ValueError(f"a control by {self.kind} needs a line")
        if self.kind == "voltage" and self.on_at > self.off_at:
            raise ValueError("a control by voltage needs on_at below off_at")
        if self.kind != "voltage" and self.on_at < self.off_at:
            raise ValueError(f"a control by {self.kind} needs on_at above off_at")
        return self
