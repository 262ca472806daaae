"""The sections of `case.toml`."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

FORMAT_VERSION = 1
STEP_ROUNDING = 1e-9  # a horizon this near to a whole number of steps is one


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    low, high = pair
    if low > high:
        raise ValueError("the first value must not be above the second")
    return pair


LARGEST = 1e15  # keeps squares and products of sizes finite
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=1_000_000)]
Range = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_ascending)]


class Strict(BaseModel):
    """Immutable, finite, and with no room for a misspelt key."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        defer_build=True,
        protected_namespaces=(),  # or older pydantic warns of a column such as model_min_pu
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """What an earlier release pickled, as in a trained agent, gets the default of each field that is newer."""
        stored = state["__dict__"]
        values = {
            name: stored[name] if name in stored else field.get_default(call_default_factory=True)
            for name, field in type(self).model_fields.items()
        }
        super().__setstate__({**state, "__dict__": values})


class Time(Strict):
    """`[time]`: the steps of an episode."""

    step_min: Annotated[float, Field(ge=0.1, le=1440)] = 15.0
    horizon_min: Positive = 720.0
    start_hour: NonNegative = 6.0  # since the first midnight of the profiles
    latest_start_hour: NonNegative | None = None  # if set, each seed draws a start between the two

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.n_steps < 1 or abs(self.horizon_min / self.step_min - self.n_steps) > STEP_ROUNDING:
            raise ValueError("horizon_min must be a whole number of steps of step_min")
        if self.latest_start_hour is not None and self.latest_start_hour < self.start_hour:
            raise ValueError("latest_start_hour must not be before start_hour")
        return self

    @property
    def n_steps(self) -> int:
        """In an episode."""
        return round(self.horizon_min / self.step_min)


class Limits(Strict):
    """`[limits]`: what every live bus must stay within."""

    v_min_pu: Annotated[float, Field(ge=0.5)] = 0.9
    v_max_pu: Annotated[float, Field(le=1.5)] = 1.1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError("v_min_pu must be below v_max_pu")
        return self


class Costs(Strict):
    """`[costs]`: the charges beside those for energy, which are in the tables."""

    per_switch_operation: NonNegative = 1.0
    drop_per_kw: NonNegative = 0.0  # of load that was served in the step before
    travel_per_h: NonNegative = 0.0  # of each crew or truck on the road
    # An hour of repair work left at the horizon costs an hour's outage of this share of all load.
    unrepaired_share: Positive = 0.1


class Switching(Strict):
    """`[switching]`: how long one operation takes, and how many there may be."""

    remote_min: NonNegative = 0.0
    manual_min: NonNegative = 30.0
    max_operations: Count | None = None  # of each switch, unless its line says otherwise


class Forecast(Strict):
    """`[forecast]`: the errors in load, PV and wind."""

    load_error: Share = 0.0  # standard deviation at long lead, as a share of the expected value
    renewable_error: Share = 0.0
    correlation_min: NonNegative = 120.0  # errors this far apart in time correlate by 1/e
    shared_variance: Share = 0.5  # the part common to all loads, all PV or all wind


class Weather(Strict):
    """`[weather]`: how sunny and how windy an episode is."""

    sun: Range = (1.0, 1.0)  # each seed scales PV profiles by a factor drawn from this range
    wind: Range = (1.0, 1.0)


class Repairs(Strict):
    """`[repairs]`: how the evidence on repair times is used."""

    belief: Annotated[float, Field(gt=0, le=1)] = 0.8  # the planners' alpha: how sure they want to be of a time
    spread: NonNegative = 1.0  # stretches the evidence about its mean; 0 makes repair times certain


class Traffic(Strict):
    """`[traffic]`: the traffic model and its errors."""

    error: Share = 0.1  # standard deviation of a road's flow, as a share of its prediction
    correlation_min: NonNegative = 60.0  # errors this far apart in time correlate by 1/e
    tick_min: Annotated[float, Field(ge=1, le=60)] = 5.0  # time step of the cell transmission model
    profile: str | None = None  # scales the `flow_veh_h` of roads through the day


class ColdLoad(Strict):
    """`[cold_load]`: the extra demand of loads that come back after an outage."""

    peak_factor: Annotated[float, Field(ge=1)] = 1.0  # 1 turns cold-load pickup off
    build_min: Positive = 60.0  # time constant with which it grows while a load is dark
    decay_min: Positive = 30.0  # and with which it fades once it is served


class Storm(Strict):
    """`[storm]`: the damage that each seed draws."""

    min_faults: Count = 4
    max_faults: Count = 10
    peak_wind_mph: Range = (70.0, 100.0)  # each seed draws one from this range
    radius_km: Positive = 3.0  # from the track to the strongest wind
    span_km: Positive = 0.05  # between poles
    # The names of the evidence from which a broken pole, or a broken conductor, draws one.
    pole_evidence: Annotated[tuple[str, ...], Field(min_length=1)] = ("pole",)
    conductor_evidence: Annotated[tuple[str, ...], Field(min_length=1)] = ("conductor",)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_faults > self.max_faults:
            raise ValueError("min_faults must not be above max_faults")
        return self


class Patrol(Strict):
    """`[patrol]`: the storm's faults are hidden until a crew has patrolled their section."""

    speed_km_h: Positive = 4.0  # along the lines, the way back included
    section_km: Positive = 4.0  # the length at which lines with no `section` are cut into one
    calls_per_h: NonNegative = 0.5  # from customers who have seen a line's fault
    false_calls_per_km_h: NonNegative = 0.02  # about any line, sound or not


class Trees(Strict):
    """`[trees]`: some of the storm's faults lie under a tree, which must be cleared first."""

    share: Share = 0.5  # the chance, for each of them
    evidence: Annotated[str, Field(min_length=1)] = "tree"  # on the time that clearing takes


class Debris(Strict):
    """`[debris]`: the storm blocks roads, and the town clears them on a timetable that is known."""

    per_fault: NonNegative = 0.5  # its hazard on a km of road, over that of a fault on a km of line in the same wind
    closed_share: Share = 0.5  # the chance that debris closes its road, and does not just slow it
    slow_factor: Annotated[float, Field(ge=1, le=100)] = 2.0  # on the time of a slowed road
    cleared_after_min: Range = (120.0, 720.0)  # each road draws its time from this range


STORM_SECTIONS = ("patrol", "trees", "debris")  # they describe a storm's damage, and so need a `[storm]`


class Settings(Strict):
    """All of `case.toml`."""

    format_version: int = FORMAT_VERSION
    name: Annotated[str, Field(min_length=1)]
    description: str = ""
    time: Time = Field(default_factory=Time)
    limits: Limits = Field(default_factory=Limits)
    costs: Costs = Field(default_factory=Costs)
    switching: Switching = Field(default_factory=Switching)
    forecast: Forecast = Field(default_factory=Forecast)
    weather: Weather = Field(default_factory=Weather)
    repairs: Repairs = Field(default_factory=Repairs)
    traffic: Traffic = Field(default_factory=Traffic)
    cold_load: ColdLoad = Field(default_factory=ColdLoad)
    storm: Storm | None = None  # its faults come on top of those in faults.csv
    patrol: Patrol | None = None
    trees: Trees | None = None
    debris: Debris | None = None
