"""Buses and lines: what is fixed, what is known at the start of a step, and what a step makes of them.

Impedances are in per unit on a base of 1 kVA, so that powers stay in kW and kvar.
"""

from adn_env.core.compiled import record

# `world.buses`
BUS = record(
    zone=int,  # shared by the buses that lines without a switch join
    road_node=int,  # where a crew goes to work at it
    first_link=int,  # its lines are `world.links[first_link:end_link]`
    end_link=int,  # one past its last link
    first_load=int,  # starts the chain of its loads' `next_at_bus`; NONE if it has none
    first_shunt=int,  # the same for its shunts
)

# `state.buses`
BUS_STATE = record(
    dead=bool,  # in a zone that holds a fault or that an unpatrolled line feeds, so nothing can energise it
    energized=bool,  # in the last step
    v_pu=float,  # in the last step; 0 if dark
)

# `operation.buses`
BUS_RESULT = record(
    energized=bool,  # in this step; with phases, on at least one
    reference=bool,  # its island's voltage is held here
    dead=bool,  # as in BUS_STATE
    island=int,  # the bus of its island's reference; NONE if dark
    v_pu=float,  # 0 if dark; with phases, the lowest of those that are live
    p_kw=float,  # what its units inject, less what its loads and shunts draw
    q_kvar=float,  # the same for reactive power
    high_v_pu=float,  # with phases, the highest; otherwise `v_pu`
)

# `world.links`: each line once from each of its ends, sorted by that end
LINK = record(
    line=int,  # the line
    bus=int,  # the bus at its far end
)

# `world.lines`: a pi section behind an ideal transformer at `from_bus`
LINE = record(
    from_bus=int,  # the end with the transformer
    to_bus=int,  # the other end
    r_pu=float,  # series resistance
    x_pu=float,  # series reactance
    g_kw=float,  # what the conductance of both ends together draws at 1 pu
    b_kvar=float,  # what their susceptance gives at 1 pu
    ratio=float,  # per-unit voltage at `from_bus` over that at `to_bus`, with no load
    rating_kva=float,  # at either end; infinite if unrated
    switchable=bool,  # it has a switch
    normally_closed=bool,  # before the disaster; false for a tie
    switch_min=float,  # how long one operation takes
    max_operations=int,  # in an episode, or UNLIMITED
    exposed_km=float,  # the length that a storm can damage
    x_km=float,  # its midpoint, east of the centre of the feeder
    y_km=float,  # and north of it
    far_bus=int,  # the end that it feeds when the switches are as normal; NONE for a tie
    patrol=int,  # the slot of its section's patrol, or NONE
    fault_slot=int,  # that is kept for its fault, if that is hidden until the patrol; otherwise NONE
    false_call_chance=float,  # of a call about it in a step, if it is sound
    call_chance=float,  # and if it has a fault
)

# `state.lines`
LINE_STATE = record(
    closed=bool,  # now, after protection has acted
    damaged=bool,  # it has an open fault
    operations=int,  # of its switch so far; protection's do not count
    loading=float,  # in the last step, as in LINE_RESULT
    blocked=bool,  # it cannot be operated: it is damaged or unpatrolled, or touches a dead zone
    tripped=bool,  # opened by protection and not operated since; `hold` closes it again when it can
    pending=int,  # 1 to close or -1 to open when the switching under way ends; otherwise 0
    unpatrolled=bool,  # its section's patrol is open
)

# `operation.lines`
LINE_RESULT = record(
    closed=bool,  # in this step
    damaged=bool,  # it has an open fault
    ordered=bool,  # closed once the switching has ended
    refusal=int,  # why its order was not obeyed, or OBEYED
    s_kva=float,  # at the end that carries more
    loss_kw=float,  # in its resistance and its conductance
    unpatrolled=bool,  # in this step
    loading=float,  # `s_kva` as a share of the rating; with phases, the current of the fullest terminal as one
)
