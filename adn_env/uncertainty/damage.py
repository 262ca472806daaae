"""A storm's faults, from a wind field and fragility curves, and the time that each takes to repair."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import LINE_FAULT, NONE, World
from adn_env.core.structures import heap_pop, heap_push
from adn_env.uncertainty.stream import uniform

CERTAIN = 1 - 1e-12


@kernel
def wind_mph(peak_mph: float, distance_km: float, radius_km: float) -> float:
    """The strongest wind at a distance from the track, as a modified Rankine vortex passes."""
    return peak_mph * math.sqrt(radius_km / max(distance_km, radius_km))


@kernel
def failure_probabilities(speed_mph: float) -> tuple[float, float]:
    """Of one pole and of one span of conductor (Quanta Technology, 2009)."""
    return min(CERTAIN, 1e-4 * math.exp(0.0421 * speed_mph)), min(CERTAIN, 8e-12 * speed_mph**5.1731)


@kernel
def _line_hazards(rules: Record, line: Record, track: tuple[float, float, float]) -> tuple[float, float]:
    """Minus the log of the chance that all of a line's poles stand, and that all its spans do."""
    heading, offset_km, peak_mph = track
    distance_km = abs(line.x_km * math.cos(heading) + line.y_km * math.sin(heading) - offset_km)
    pole, conductor = failure_probabilities(wind_mph(peak_mph, distance_km, rules.storm_radius_km))
    n_spans = line.exposed_km / rules.span_km
    return -n_spans * math.log1p(-pole), -n_spans * math.log1p(-conductor)


@kernel
def copy_fault(fault: Record, source: Record) -> None:
    fault.kind, fault.element, fault.open = source.kind, source.element, source.open
    fault.bus, fault.other_bus, fault.road_node = source.bus, source.other_bus, source.road_node
    fault.evidence, fault.worked_min, fault.repaired_at_min = source.evidence, 0.0, source.repaired_at_min


@kernel
def draw_faults(world: World, faults: Array, stream: Array, heap: Array) -> None:
    """Fill the slots with the case's own faults and then the storm's.

    A line fails when its hazard passes an exponential threshold. If too few or too many do, the ones
    nearest their threshold make up the case's least or greatest number.
    """
    rules, count = world.rules[0], len(world.faults)
    for slot in range(len(faults)):
        fault = faults[slot]
        fault.kind, fault.element, fault.open, fault.evidence = LINE_FAULT, NONE, False, NONE
        fault.bus = fault.other_bus = fault.road_node = NONE
        fault.worked_min, fault.repaired_at_min = 0.0, math.inf
        if slot < count:
            copy_fault(fault, world.faults[slot])
    if count == len(faults):
        return
    heading, offset_km = uniform(stream, 0.0, math.pi), uniform(stream, -rules.extent_km, rules.extent_km)
    track, size = (heading, offset_km, uniform(stream, rules.peak_low_mph, rules.peak_high_mph)), 0
    for index in range(len(world.lines)):
        threshold = -math.log(uniform(stream, 0.0, 1.0))
        if world.lines[index].exposed_km > 0:
            pole, conductor = _line_hazards(rules, world.lines[index], track)
            size = heap_push(heap, size, threshold / (pole + conductor + 1e-300), index)
    while size and count < len(faults):
        strength, index, size = heap_pop(heap, size)
        if strength > 1 and count >= len(world.faults) + rules.min_storm_faults:
            break
        line, fault = world.lines[index], faults[count]
        pole, conductor = _line_hazards(rules, line, track)
        if uniform(stream, 0.0, pole + conductor) < pole:
            choice = uniform(stream, 0.0, float(rules.n_pole_evidence))
        else:
            choice = uniform(stream, float(rules.n_pole_evidence), float(len(world.storm_evidence)))
        fault.element, fault.open, fault.evidence = index, True, world.storm_evidence[int(choice)]
        fault.bus, fault.other_bus, fault.road_node = (line.to_bus, line.from_bus, world.buses[line.to_bus].road_node)
        count += 1


@kernel
def _surviving_mass(focal: Record, fault: Record) -> float:
    """The chance of this interval and of a time beyond the work done."""
    if focal.evidence != fault.evidence or focal.high_min <= fault.worked_min:
        return 0.0
    if focal.low_min >= fault.worked_min:
        return focal.mass
    return focal.mass * (focal.high_min - fault.worked_min) / (focal.high_min - focal.low_min)


@kernel
def expected_work_left_min(focal_elements: Array, fault: Record) -> float:
    """The mean work still needed, given the work done."""
    mass = weighted_min = 0.0
    for focal in focal_elements:
        share = _surviving_mass(focal, fault)
        mass += share
        weighted_min += share * (max(focal.low_min, fault.worked_min) + focal.high_min) / 2
    return weighted_min / mass - fault.worked_min if mass > 0 else 0.0


@kernel
def draw_repair_min(focal_elements: Array, fault: Record, stream: Array) -> float:
    """The work a fault needs in all, given the work done: an interval by its mass, then evenly within it."""
    total = 0.0
    for focal in focal_elements:
        total += _surviving_mass(focal, fault)
    choice, position = uniform(stream, 0.0, total), uniform(stream, 0.0, 1.0)
    for focal in focal_elements:
        choice -= _surviving_mass(focal, fault)
        if choice < 0:
            low_min = max(focal.low_min, fault.worked_min)
            return low_min + position * (focal.high_min - low_min)
    return fault.worked_min
