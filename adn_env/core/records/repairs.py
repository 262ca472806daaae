"""Faults, the evidence on their repair, the crews and the roads."""

from adn_env.core.compiled import record

# `state.faults`, a slot for each fault that an episode can have, and `world.faults`
FAULT = record(
    kind=int,  # LINE_FAULT, BUS_FAULT or SUBSTATION_FAULT
    element=int,  # in the lines, buses or units; NONE in an unused slot
    bus=int,  # where it is repaired: a line's `to_bus`, or the element's own
    other_bus=int,  # a line's `from_bus`; otherwise `bus`
    road_node=int,  # where a crew must go
    open=bool,  # not yet repaired
    evidence=int,  # in `case.evidence_names`; NONE if crews cannot repair it
    worked_min=float,  # repair work done so far
    repaired_at_min=float,  # since the episode's start, if it is on a schedule; otherwise infinite
)

# `world.focal`: the focal elements of all assessors' combined evidence
FOCAL = record(
    evidence=int,  # whose element it is, in `case.evidence_names`
    low_min=float,  # the shortest repair in the interval
    high_min=float,  # the longest
    mass=float,  # the chance that the repair time is drawn from it
)

# `state.crews`
CREW_STATE = record(
    node=int,  # the road node where it is, or at the end of its `road`
    road=int,  # the road that it is on, or NONE
    road_left_min=float,  # until it reaches `node`
    fault=int,  # the slot that it is bound for or working on, or NONE
    on_site_min=float,  # how long it worked in the last step
)

# `world.roads`: one for each direction. Its time is free_flow_min (1 + alpha (flow / capacity)^beta).
ROAD = record(
    from_node=int,  # where it starts
    to_node=int,  # where it ends
    free_flow_min=float,  # with no traffic
    capacity_veh_h=float,  # the flow at which it takes 1 + alpha times that
    alpha=float,  # of the BPR function
    beta=float,  # its exponent
)

# `world.distances`: a truck's way from one station to another
DISTANCE = record(
    km=float,  # its length
    congestion_min=float,  # what traffic adds
)
