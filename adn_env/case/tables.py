"""One row of each CSV table of a case. An empty cell takes the default; None means no limit."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adn_env.case.settings import Count, NonNegative, Positive, Share, Strict

Id = Annotated[str, Field(min_length=1)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Element(Strict):
    id: Id


class Bus(Element):
    base_kv: Positive
    x_km: float = 0.0
    y_km: float = 0.0
    road_node: Id | None = None  # the nearest one if empty


class Line(Element):
    """A pi section behind an ideal transformer at `from_bus`; ohms and siemens are at `to_bus`'s voltage."""

    from_bus: Id
    to_bus: Id
    r_ohm: NonNegative
    x_ohm: float
    g_us: float = 0.0  # both ends together
    b_us: float = 0.0
    ratio: Positive = 1.0  # off-nominal: per-unit voltage at from_bus over that at to_bus, with no load
    rating_kva: Positive | None = None
    length_km: NonNegative | None = None  # exposed to a storm; the distance between its buses if empty
    switch: Literal["remote", "manual", "none"] = "remote"
    normally_open: bool = False
    max_operations: Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError("from_bus and to_bus are the same bus")
        if self.normally_open and self.switch == "none":
            raise ValueError("a normally_open line needs a switch")
        return self


class LoadClass(Element):
    cost_per_kwh: Positive  # of energy not served
    critical: bool = False
    profile: Id | None = None


class Load(Element):
    bus: Id
    p_kw: NonNegative
    q_kvar: float = 0.0
    load_class: Id
    profile: Id | None = None  # its class's if empty
    all_or_nothing: bool = False
    p_impedance_share: Share = 0.0  # ZIP model; the rest is constant power
    p_current_share: Share = 0.0
    q_impedance_share: Share = 0.0
    q_current_share: Share = 0.0

    @model_validator(mode="after")
    def _zip_shares_fit(self) -> Self:
        p_share = self.p_impedance_share + self.p_current_share
        if max(p_share, self.q_impedance_share + self.q_current_share) > 1 + 1e-9:
            raise ValueError("the impedance and current shares add up to more than 1")
        return self


class Substation(Element):
    bus: Id
    v_pu: Positive = 1.0
    rating_kva: Positive | None = None
    max_export_kw: NonNegative | None = None
    cost_per_kwh: NonNegative = 0.0


class LocalSource(Element):
    """What generators, renewables and storage have in common."""

    bus: Id
    p_max_kw: NonNegative
    q_max_kvar: NonNegative = 0.0  # in either direction
    rating_kva: Positive | None = None
    cost_per_kwh: NonNegative = 0.0  # of energy delivered
    grid_forming: bool = False
    v_pu: Positive = 1.0  # held when it is an island's reference
    nominal_p_kw: float = 0.0  # output in the power flow of `adn check`
    nominal_q_kvar: float = 0.0


class Generator(LocalSource):
    min_power_factor: Fraction | None = None
    ramp_kw_per_min: Positive | None = None
    startup_min: NonNegative = 0.0
    fuel_kwh: NonNegative | None = None


class Renewable(LocalSource):
    kind: Literal["pv", "wind"] = "pv"
    profile: Id | None = None
    min_power_factor: Fraction | None = None


class Storage(LocalSource):
    capacity_kwh: Positive
    soc_initial: Share = 1.0
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    charge_efficiency: Fraction = 0.95
    discharge_efficiency: Fraction = 0.95
    max_throughput_kwh: NonNegative | None = None
    max_mode_changes: Count | None = None

    @model_validator(mode="after")
    def _soc_ordered(self) -> Self:
        if not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError("soc_initial must lie between soc_min and soc_max")
        return self


class Truck(Storage):
    """Mobile storage. `bus` is the station where it starts."""

    install_min: NonNegative = 0.0
    max_trips: Count | None = None
    speed_km_h: Positive = 60.0  # used with distances.csv


class Station(Strict):
    """A bus where trucks can connect."""

    bus: Id


class Distance(Strict):
    """A truck's way between two stations. It serves both directions unless the other has its own row."""

    from_bus: Id
    to_bus: Id
    distance_km: NonNegative
    congestion_min: NonNegative = 0.0


class Svc(Element):
    bus: Id
    q_max_kvar: NonNegative  # the most it injects
    q_min_kvar: Annotated[float, Field(le=0)] = 0.0


class Shunt(Element):
    """A constant admittance, sized at 1 pu. A capacitor has a positive `q_kvar`. It starts switched on."""

    bus: Id
    q_kvar: float
    p_kw: float = 0.0  # consumed
    switchable: bool = False


class DemandResponse(Element):
    load: Id
    p_kw: Positive  # the most by which a call lowers the load
    cost_per_kwh: NonNegative = 0.0
    min_duration_min: NonNegative = 0.0
    max_duration_min: Positive | None = None
    max_calls: Count | None = None

    @model_validator(mode="after")
    def _durations_ordered(self) -> Self:
        if self.max_duration_min is not None and self.max_duration_min < self.min_duration_min:
            raise ValueError("max_duration_min is below min_duration_min")
        return self


class Crew(Element):
    road_node: Id


class RoadNode(Element):
    x_km: float = 0.0
    y_km: float = 0.0


class RoadClass(Element):
    speed_km_h: Positive
    capacity_veh_h: Positive
    bpr_alpha: NonNegative = 0.15
    bpr_beta: Annotated[float, Field(ge=0, le=20)] = 4.0
    jam_ratio: Annotated[float, Field(ge=2)] = 4.0  # what a cell holds over what it passes in a tick


class Road(Element):
    from_node: Id
    to_node: Id
    road_class: Id
    length_km: NonNegative
    one_way: bool = False
    flow_veh_h: NonNegative = 0.0  # known traffic in each direction, beside what trips.csv adds
    free_flow_min: NonNegative | None = None  # these two override the class
    capacity_veh_h: Positive | None = None


class Trip(Strict):
    """Traffic demand that the cell transmission model routes."""

    origin: Id
    destination: Id
    flow_veh_h: NonNegative
    profile: Id | None = None


class Fault(Strict):
    """Damage present in every episode. Crews repair it if it has `evidence`; otherwise it is back at
    `repaired_at_min`, or with neither it outlasts the episode."""

    kind: Literal["line", "bus", "substation"] = "line"
    element: Id
    evidence: Id | None = None
    repaired_at_min: Positive | None = None

    @model_validator(mode="after")
    def _one_way_to_repair(self) -> Self:
        if self.evidence is not None and self.repaired_at_min is not None:
            raise ValueError("give evidence or repaired_at_min, not both")
        return self


class Evidence(Strict):
    """One assessor's mass on an interval of repair times. Rows with the same `name` are combined."""

    name: Id
    assessor: Id
    low_min: Positive
    high_min: Positive
    mass: Fraction

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low_min > self.high_min:
            raise ValueError("low_min is above high_min")
        return self


class Profiles(Strict):
    """Factors against hours since midnight of the first day; linear in between, repeating after whole days."""

    hours: tuple[NonNegative, ...] = ()
    factors: dict[str, tuple[NonNegative, ...]] = Field(default_factory=dict)
