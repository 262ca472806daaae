"""One row of each CSV table of a case. An empty cell takes the default, and None means no limit.

A column that names an element of another table holds its id. Costs are in whatever money the case uses.
A column marked "with phases" is for a case whose buses list theirs; `phase_tables` has that case's other tables.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from adn_env.case.connections import checked_conductors, checked_connection
from adn_env.case.settings import Count, NonNegative, Positive, Share, Strict

Id = Annotated[str, Field(min_length=1)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Conductors = Annotated[str, AfterValidator(checked_conductors)]
Connection = Annotated[str, AfterValidator(checked_connection)]
Exponent = Annotated[float, Field(ge=-10, le=10)]
SHARE_ROUNDING = 1e-9  # shares such as 0.1, 0.2 and 0.7 add up to a little over 1


class Element(Strict):
    """A row that others can name."""

    id: Id


class Bus(Element):
    """A node of the network."""

    base_kv: Positive  # line to line
    x_km: float = 0.0  # its place, for the storm, the nearest road and pictures
    y_km: float = 0.0
    road_node: Id | None = None  # where crews go to work at it; the nearest one if empty
    phases: Conductors | None = None  # such as abc or b. If any bus lists them, the case has phases, and empty is abc
    line_to_line: bool = False  # with phases: its voltages are judged between them, as it has no proper ground


class Line(Element):
    """A pi section behind an ideal transformer at `from_bus`; ohms and siemens are at `to_bus`'s voltage."""

    from_bus: Id
    to_bus: Id
    r_ohm: NonNegative  # in series
    x_ohm: float
    g_us: float = 0.0  # to ground, both ends together
    b_us: float = 0.0
    ratio: Positive = 1.0  # off-nominal: per-unit voltage at from_bus over that at to_bus, with no load
    rating_kva: Positive | None = None  # at either end
    length_km: NonNegative | None = None  # exposed to a storm; the distance between its buses if empty
    switch: Literal["remote", "manual", "none"] = "remote"
    normally_open: bool = False  # a tie
    max_operations: Count | None = None  # in an episode; `switching.max_operations` if empty
    section: Id | None = None  # lines that name the same one are patrolled together; from the topology if empty

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError("from_bus and to_bus are the same bus")
        if self.normally_open and self.switch == "none":
            raise ValueError("a normally_open line needs a switch")
        return self


class LoadClass(Element):
    """What loads of one kind share."""

    cost_per_kwh: Positive  # of energy not served
    critical: bool = False  # counted apart in the results
    profile: Id | None = None  # scales its loads through the day; constant if empty


class Device(Element):
    """Anything that is connected at a bus. With phases, its legs share its power equally."""

    bus: Id
    connection: Connection | None = None  # with phases: its legs; those that its bus is judged by if empty
    leg_kv: Positive | None = None  # with phases: what 1 pu means across each leg; from the bus's base if empty


class Load(Device):
    """Demand at a bus, at 1 pu and a profile of 1."""

    p_kw: NonNegative
    q_kvar: float = 0.0
    load_class: Id
    profile: Id | None = None  # its class's if empty
    all_or_nothing: bool = False  # behind one breaker
    p_impedance_share: Share = 0.0  # ZIP model; the rest is constant power
    p_current_share: Share = 0.0
    q_impedance_share: Share = 0.0
    q_current_share: Share = 0.0
    p_exponent: Exponent = 0.0  # with phases: the rest goes with this power of the voltage, and so is constant at 0
    q_exponent: Exponent = 0.0
    model_min_pu: NonNegative = 0.0  # with phases: below this its current falls in a straight line
    model_max_pu: Positive | None = None  # with phases: above this it is an impedance
    impedance_below_pu: NonNegative = 0.0  # with phases: where that line meets its nominal impedance

    @model_validator(mode="after")
    def _zip_shares_fit(self) -> Self:
        p_share = self.p_impedance_share + self.p_current_share
        q_share = self.q_impedance_share + self.q_current_share
        if max(p_share, q_share) > 1 + SHARE_ROUNDING:
            raise ValueError("the impedance and current shares add up to more than 1")
        if not self.impedance_below_pu <= self.model_min_pu <= (self.model_max_pu or self.model_min_pu):
            raise ValueError("impedance_below_pu, model_min_pu and model_max_pu must be in rising order")
        return self


class Unit(Device):
    """Anything with a set-point. The rows of all such tables make up `Case.units`, and share their ids."""


class Substation(Unit):
    """A connection to the upstream grid."""

    v_pu: Positive = 1.0  # that it holds
    rating_kva: Positive | None = None
    max_export_kw: NonNegative | None = None
    cost_per_kwh: NonNegative = 0.0  # of energy delivered
    r1_ohm: NonNegative = 0.0  # with phases: `v_pu` lies behind these, in the positive sequence
    x1_ohm: float = 0.0
    r0_ohm: NonNegative | None = None  # and in the zero sequence; the same if empty
    x0_ohm: float | None = None


class LocalSource(Unit):
    """What generators, renewables and storage have in common."""

    p_max_kw: NonNegative
    q_max_kvar: NonNegative = 0.0  # in either direction
    rating_kva: Positive | None = None  # on both together
    cost_per_kwh: NonNegative = 0.0  # of energy delivered
    grid_forming: bool = False  # it can hold up an island
    v_pu: Positive = 1.0  # held when it is an island's reference
    nominal_p_kw: float = 0.0  # output in the power flow of `adn check`
    nominal_q_kvar: float = 0.0


class Generator(LocalSource):
    """A source that burns fuel."""

    min_power_factor: Fraction | None = None
    ramp_kw_per_min: Positive | None = None
    startup_min: NonNegative = 0.0  # after its bus has been dark
    fuel_kwh: NonNegative | None = None  # as energy that it can deliver


class Renewable(LocalSource):
    """A source that the weather drives."""

    kind: Literal["pv", "wind"] = "pv"
    profile: Id | None = None  # the share of `p_max_kw` that is available
    min_power_factor: Fraction | None = None


class Storage(LocalSource):
    """A battery. `p_max_kw` limits both charging and discharging."""

    capacity_kwh: Positive
    soc_initial: Share = 1.0  # state of charge, as a share of the capacity
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    charge_efficiency: Fraction = 0.95
    discharge_efficiency: Fraction = 0.95
    max_throughput_kwh: NonNegative | None = None  # charged and discharged in an episode
    max_mode_changes: Count | None = None  # between charging and discharging in an episode

    @model_validator(mode="after")
    def _soc_ordered(self) -> Self:
        if not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError("soc_initial must lie between soc_min and soc_max")
        return self


class Truck(Storage):
    """Mobile storage. `bus` is the station where it starts."""

    install_min: NonNegative = 0.0  # added to each trip
    max_trips: Count | None = None  # in an episode
    speed_km_h: Positive = 60.0  # used with distances.csv


class Station(Strict):
    """A bus where trucks can connect."""

    bus: Id


class Distance(Strict):
    """A truck's way between two stations. It serves both directions unless the other has its own row."""

    from_bus: Id
    to_bus: Id
    distance_km: NonNegative
    congestion_min: NonNegative = 0.0  # what traffic adds


class Svc(Unit):
    """A static var compensator."""

    q_max_kvar: NonNegative  # the most that it injects
    q_min_kvar: Annotated[float, Field(le=0)] = 0.0  # minus the most that it absorbs


class Shunt(Device):
    """A constant admittance, sized at 1 pu. It starts switched on, unless its control says otherwise."""

    q_kvar: float  # injected, so positive for a capacitor
    p_kw: float = 0.0  # consumed
    switchable: bool = False


class DemandResponse(Element):
    """A contract to lower one load when called."""

    load: Id
    p_kw: Positive  # the most by which a call lowers the load
    cost_per_kwh: NonNegative = 0.0  # of the energy relieved
    min_duration_min: NonNegative = 0.0  # of a call
    max_duration_min: Positive | None = None
    max_calls: Count | None = None  # in an episode

    @model_validator(mode="after")
    def _durations_ordered(self) -> Self:
        if self.max_duration_min is not None and self.max_duration_min < self.min_duration_min:
            raise ValueError("max_duration_min is below min_duration_min")
        return self


class Crew(Element):
    """A crew. Any kind can patrol, only a tree crew clears trees, and only a line crew repairs."""

    road_node: Id  # where it starts
    kind: Literal["line", "tree", "patrol"] = "line"


class RoadNode(Element):
    """A junction, on the same map as the buses."""

    x_km: float = 0.0
    y_km: float = 0.0


class RoadClass(Element):
    """What roads of one kind share. A road takes its free-flow time times 1 + alpha (flow / capacity)^beta."""

    speed_km_h: Positive  # with no traffic
    capacity_veh_h: Positive  # in each direction
    bpr_alpha: NonNegative = 0.15
    bpr_beta: Annotated[float, Field(ge=0, le=20)] = 4.0
    jam_ratio: Annotated[float, Field(ge=2)] = 4.0  # what a cell holds over what it passes in a tick


class Road(Element):
    """A road between two junctions."""

    from_node: Id
    to_node: Id
    road_class: Id
    length_km: NonNegative
    one_way: bool = False
    flow_veh_h: NonNegative = 0.0  # known traffic in each direction, beside what trips.csv adds
    free_flow_min: NonNegative | None = None  # these two override the class
    capacity_veh_h: Positive | None = None


class Trip(Strict):
    """Traffic demand between two road nodes, which the cell transmission model routes."""

    origin: Id
    destination: Id
    flow_veh_h: NonNegative
    profile: Id | None = None  # scales it through the day


class Fault(Strict):
    """Damage present in every episode. With neither `evidence` nor `repaired_at_min`, it outlasts the episode."""

    kind: Literal["line", "bus", "substation"] = "line"
    element: Id
    evidence: Id | None = None  # crews repair it, in a time drawn from the evidence of this name
    repaired_at_min: Positive | None = None  # or it is back by itself, this long after the start
    tree_evidence: Id | None = None  # a tree must be cleared first, in a time drawn from the evidence of this name

    @model_validator(mode="after")
    def _one_way_to_repair(self) -> Self:
        if self.evidence is not None and self.repaired_at_min is not None:
            raise ValueError("give evidence or repaired_at_min, not both")
        if self.tree_evidence is not None and (self.kind != "line" or self.evidence is None):
            raise ValueError("tree_evidence is for a line that has evidence, so that crews repair it")
        return self


class Evidence(Strict):
    """One assessor's mass on an interval of repair times. Rows with the same `name` are combined."""

    name: Id
    assessor: Id
    low_min: Positive
    high_min: Positive
    mass: Fraction  # an assessor's masses for one name add up to 1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low_min > self.high_min:
            raise ValueError("low_min is above high_min")
        return self


class Profiles(Strict):
    """Factors against hours since midnight of the first day; linear in between, repeating after whole days."""

    hours: tuple[NonNegative, ...] = ()
    factors: dict[str, tuple[NonNegative, ...]] = Field(default_factory=dict)  # by name, one for each of the hours
