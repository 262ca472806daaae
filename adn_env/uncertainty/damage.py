"""A storm's faults, from a wind field and fragility curves, and the time that each takes to repair."""

import math
from typing import NamedTuple

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import LINE_FAULT, NONE, World
from adn_env.core.structures import heap_pop, heap_push
from adn_env.uncertainty.stream import uniform

# The fragility curves in `failure_probabilities`.
POLE_FACTOR = 1e-4
POLE_GROWTH_PER_MPH = 0.0421
SPAN_FACTOR = 8e-12
SPAN_EXPONENT = 5.1731

CERTAIN = 1 - 1e-12  # the greatest chance of failure: at 1, a hazard would be infinite
SMALLEST_HAZARD = 1e-300  # keeps a line's strength finite where there is no wind


class Storm(NamedTuple):
    """A storm on a straight track: the points with x cos(normal_rad) + y sin(normal_rad) = offset_km."""

    normal_rad: float  # the direction at right angles to the track
    offset_km: float  # how far the track passes from the centre of the feeder
    peak_mph: float  # the strongest wind


@kernel
def wind_mph(peak_mph: float, distance_km: float, radius_km: float) -> float:
    """The strongest wind at a place, as a modified Rankine vortex passes.

        wind = peak within the radius,   wind = peak sqrt(radius / distance) beyond it

    Args:
        peak_mph: The storm's strongest wind.
        distance_km: From the place to the storm's track.
        radius_km: From the storm's centre to its strongest wind.
    """
    return peak_mph * math.sqrt(radius_km / max(distance_km, radius_km))


@kernel
def failure_probabilities(speed_mph: float) -> tuple[float, float]:
    """The chance that one pole fails, and that one span of conductor does (Quanta Technology, 2009).

        pole = 0.0001 exp(0.0421 w),   span = 8e-12 w^5.1731

    Args:
        speed_mph: The wind, w.
    """
    pole = min(CERTAIN, POLE_FACTOR * math.exp(POLE_GROWTH_PER_MPH * speed_mph))
    span = min(CERTAIN, SPAN_FACTOR * speed_mph**SPAN_EXPONENT)
    return pole, span


@kernel
def _line_hazards(rules: Record, line: Record, storm: Storm) -> tuple[float, float]:
    """Minus the log of the chance that all of a line's poles stand, and that all its spans do.

    For n poles or spans that each fail with chance p, this hazard is -n log(1 - p).
    """
    across_km = line.x_km * math.cos(storm.normal_rad) + line.y_km * math.sin(storm.normal_rad)
    distance_km = abs(across_km - storm.offset_km)
    speed_mph = wind_mph(storm.peak_mph, distance_km, rules.storm_radius_km)
    pole_chance, span_chance = failure_probabilities(speed_mph)
    n_spans = line.exposed_km / rules.span_km
    pole_hazard = -n_spans * math.log1p(-pole_chance)
    span_hazard = -n_spans * math.log1p(-span_chance)
    return pole_hazard, span_hazard


@kernel
def copy_fault(fault: Record, source: Record) -> None:
    """Fill a slot with a fault on which no work has been done.

    Args:
        fault: The slot, a row of `State.faults`.
        source: The fault to copy.
    """
    fault.kind = source.kind
    fault.element = source.element
    fault.open = source.open
    fault.bus = source.bus
    fault.other_bus = source.other_bus
    fault.road_node = source.road_node
    fault.evidence = source.evidence
    fault.repaired_at_min = source.repaired_at_min
    fault.worked_min = 0.0


@kernel
def _clear_fault(fault: Record) -> None:
    """Make a slot an unused one."""
    fault.kind = LINE_FAULT
    fault.element = NONE
    fault.open = False
    fault.bus = NONE
    fault.other_bus = NONE
    fault.road_node = NONE
    fault.evidence = NONE
    fault.repaired_at_min = math.inf
    fault.worked_min = 0.0


@kernel
def draw_faults(world: World, faults: Array, stream: Array, heap: Array) -> None:
    """Fill the slots with the case's own faults and then the storm's.

    A line fails when its hazard passes an exponential threshold. If too few or too many do, the ones
    nearest their threshold make up the case's least or greatest number.

    Args:
        world: The case.
        faults: `State.faults`, with a slot for each fault that the case can have.
        stream: The random numbers.
        heap: Scratch, with room for every line.
    """
    rules = world.rules[0]
    n_own = len(world.faults)
    for slot in range(n_own):
        copy_fault(faults[slot], world.faults[slot])
    storm_slots = faults[n_own:]
    if len(storm_slots) == 0:
        return
    for fault in storm_slots:
        _clear_fault(fault)

    storm = _draw_storm(rules, stream)
    n_standing = _rank_lines(rules, world.lines, storm, stream, heap)
    n_failed = 0
    while n_standing > 0 and n_failed < len(storm_slots):
        strength, index, n_standing = heap_pop(heap, n_standing)
        if strength > 1 and n_failed >= rules.min_storm_faults:
            break
        line = world.lines[index]
        fault = storm_slots[n_failed]
        fault.element = index
        fault.open = True
        fault.bus = line.to_bus
        fault.other_bus = line.from_bus
        fault.road_node = world.buses[line.to_bus].road_node
        fault.evidence = _draw_evidence(rules, line, storm, world.storm_evidence, stream)
        n_failed += 1


@kernel
def _draw_storm(rules: Record, stream: Array) -> Storm:
    """A track in any direction across the feeder, and a wind from the case's range."""
    normal_rad = uniform(stream, 0.0, math.pi)
    offset_km = uniform(stream, -rules.extent_km, rules.extent_km)
    peak_mph = uniform(stream, rules.peak_low_mph, rules.peak_high_mph)
    return Storm(normal_rad=normal_rad, offset_km=offset_km, peak_mph=peak_mph)


@kernel
def _rank_lines(rules: Record, lines: Array, storm: Storm, stream: Array, heap: Array) -> int:
    """Heap the exposed lines by their strength, and return their number.

    A line's strength is threshold / hazard, which is below 1 with chance 1 - exp(-hazard).
    """
    n_exposed = 0
    for index in range(len(lines)):
        # Every line draws one, so that burying a line leaves the others' luck as it was.
        threshold = -math.log(uniform(stream, 0.0, 1.0))
        line = lines[index]
        if line.exposed_km > 0:
            pole_hazard, span_hazard = _line_hazards(rules, line, storm)
            strength = threshold / (pole_hazard + span_hazard + SMALLEST_HAZARD)
            n_exposed = heap_push(heap, n_exposed, strength, index)
    return n_exposed


@kernel
def _draw_evidence(rules: Record, line: Record, storm: Storm, storm_evidence: Array, stream: Array) -> int:
    """What broke on a line: a pole or a span by their hazards, then any of the evidence for that."""
    pole_hazard, span_hazard = _line_hazards(rules, line, storm)
    pole_failed = uniform(stream, 0.0, pole_hazard + span_hazard) < pole_hazard
    if pole_failed:
        choice = uniform(stream, 0.0, float(rules.n_pole_evidence))
    else:
        choice = uniform(stream, float(rules.n_pole_evidence), float(len(storm_evidence)))
    return storm_evidence[int(choice)]


@kernel
def _surviving_mass(focal: Record, fault: Record) -> float:
    """The chance of this interval and of a time beyond the work done. It is 0 for another fault's evidence."""
    if focal.evidence != fault.evidence or focal.high_min <= fault.worked_min:
        return 0.0
    if focal.low_min >= fault.worked_min:
        return focal.mass
    return focal.mass * (focal.high_min - fault.worked_min) / (focal.high_min - focal.low_min)


@kernel
def expected_work_left_min(focal_elements: Array, fault: Record) -> float:
    """The mean work that a fault still needs: E[T | T > worked] - worked, with T as `draw_repair_min` draws it.

    Args:
        focal_elements: `World.focal`, the intervals of all the evidence.
        fault: A row of `State.faults`. With no evidence, or none beyond the work done, the result is 0.
    """
    total_mass = 0.0
    weighted_min = 0.0
    for focal in focal_elements:
        mass = _surviving_mass(focal, fault)
        low_min = max(focal.low_min, fault.worked_min)
        total_mass += mass
        weighted_min += mass * (low_min + focal.high_min) / 2
    if total_mass > 0:
        return weighted_min / total_mass - fault.worked_min
    return 0.0


@kernel
def draw_repair_min(focal_elements: Array, fault: Record, stream: Array) -> float:
    """The work that a fault needs in all, given the work done: an interval by its mass, then evenly within it.

    Args:
        focal_elements: `World.focal`, the intervals of all the evidence.
        fault: A row of `State.faults`. With no evidence, or none beyond the work done, the result is the work done.
        stream: The random numbers. Two are drawn, whatever the fault.
    """
    total_mass = 0.0
    for focal in focal_elements:
        total_mass += _surviving_mass(focal, fault)
    mass_to_pass = uniform(stream, 0.0, total_mass)
    share_of_interval = uniform(stream, 0.0, 1.0)
    for focal in focal_elements:
        mass_to_pass -= _surviving_mass(focal, fault)
        if mass_to_pass < 0:
            low_min = max(focal.low_min, fault.worked_min)
            return low_min + share_of_interval * (focal.high_min - low_min)
    return fault.worked_min
