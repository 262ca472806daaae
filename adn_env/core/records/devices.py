"""Loads, units, shunts and demand response: what is fixed, what is known at the start of a step, and what a step
makes of them. `adn_env.devices` has their physics.

A unit is anything with a set-point: a substation, generator, renewable, store, truck or SVC. Its power is positive
into the network.
"""

from adn_env.core.compiled import record

# `world.loads`
LOAD = record(
    bus=int,  # where it is connected
    next_at_bus=int,  # the next load there, or NONE
    p_kw=float,  # nominal demand
    q_kvar=float,  # nominal reactive demand, which follows `p_kw` in proportion
    cost_per_kwh=float,  # of energy not served
    critical=bool,  # counted in `critical_unserved_kwh`
    profile=int,  # its column of `world.profiles`
    all_or_nothing=bool,  # behind one breaker, so it cannot be served in part
    p_impedance_share=float,  # of `p_kw`, the share that goes with the square of the voltage
    p_current_share=float,  # the share that goes with the voltage; the rest is constant
    q_impedance_share=float,  # of `q_kvar`, the share that goes with the square of the voltage
    q_current_share=float,  # the share that goes with the voltage
)

# `state.loads`
LOAD_STATE = record(
    demand_kw=float,  # in the coming step, as measured
    share=float,  # of its demand that was served in the last step, 0 to 1
    cold=float,  # cold-load pickup, from 0 when warm to 1 after a long outage
)

# `operation.loads`
LOAD_RESULT = record(
    demand_kw=float,  # in this step
    share=float,  # of that which is served, 0 to 1
    drawn_kw=float,  # what it takes, with demand response, cold-load pickup and its voltage
    draw=float,  # what it would take at 1 pu if fully served, over its nominal size
    response_cost_per_h=float,  # of the demand response on it, if fully served
    lacks_phase=bool,  # its bus is fed, but not on all the phases that it is connected to, so it cannot be served
)

# `world.units`
UNIT = record(
    kind=int,  # SUBSTATION, GENERATOR, PV, WIND, STORAGE, TRUCK or SVC
    bus=int,  # where it is connected; for a truck, where it starts
    p_min_kw=float,  # 0, or minus the most that it can take: by charging, or for a substation by export
    p_max_kw=float,  # the most that it can give
    q_min_kvar=float,  # minus the most that it can absorb
    q_max_kvar=float,  # the most that it can inject
    rating_kva=float,  # on P and Q together; infinite if unrated
    max_q_per_p=float,  # kvar for each kW at its least power factor; infinite if it has none
    cost_per_kwh=float,  # of energy delivered
    grid_forming=bool,  # it can be an island's reference
    v_pu=float,  # the voltage that it then holds
    profile=int,  # a renewable's column of `world.profiles`
    ramp_kw=float,  # the most that a generator's output changes in a step; otherwise infinite
    startup_steps=int,  # how long a generator takes to start
    initial_kwh=float,  # stored energy or fuel at the start; infinite for a generator whose fuel has no limit
    min_kwh=float,  # the least that it may be left with
    max_kwh=float,  # the most that it may hold
    capacity_kwh=float,  # what a state of charge of 1 means; 0 for a unit with neither store nor fuel
    charge_efficiency=float,  # kWh stored for each kWh taken
    discharge_efficiency=float,  # kWh delivered for each kWh spent
    max_throughput_kwh=float,  # charged and discharged in an episode; infinite if it has no limit
    max_mode_changes=int,  # between charging and discharging in an episode, or UNLIMITED
    station=int,  # where a truck starts, in `world.stations`; otherwise NONE
    install_min=float,  # what connecting a truck adds to each trip
    max_trips=int,  # of a truck in an episode, or UNLIMITED
    speed_km_h=float,  # of a truck over `world.distances`
)

# `state.units`
UNIT_STATE = record(
    bus=int,  # where it is; for a truck on the road, where it is going
    failed=bool,  # a substation with an open fault
    reference=bool,  # it held its island's voltage in the last step
    p_kw=float,  # its output in the last step
    available_kw=float,  # in the coming step: `p_max_kw`, or what sun or wind allow
    energy_kwh=float,  # stored energy or fuel left
    wait_steps=int,  # until a generator has started, or a truck is connected at `bus`
    throughput_kwh=float,  # charged and discharged so far
    mode=int,  # 1 if it last discharged, -1 if it last charged, 0 before either
    mode_changes=int,  # so far
    station=int,  # the one at a truck's `bus`; otherwise NONE
    trips=int,  # that a truck has begun
)

# `operation.units`
UNIT_RESULT = record(
    bus=int,  # where it is in this step
    available=bool,  # it is ready, stays, is not in a dead zone, and lacks none of its phases
    departs=bool,  # a truck that leaves in this step
    reference=bool,  # it holds its island's voltage
    p_kw=float,  # its output
    q_kvar=float,  # its reactive output
    refusal=int,  # why its set-points were not met, or OBEYED
    p_low_kw=float,  # the least that it can inject for the whole step
    p_high_kw=float,  # the most
    ramp_floor_kw=float,  # the least that a generator can ramp down to without being tripped back
    next_at_bus=int,  # the next available unit at its bus, or NONE
)

# `world.shunts`: constant admittances. `state.shunts_on` says which are switched on.
SHUNT = record(
    bus=int,  # where it is connected
    next_at_bus=int,  # the next shunt there, or NONE
    p_kw=float,  # drawn at 1 pu
    q_kvar=float,  # injected at 1 pu, so positive for a capacitor
    switchable=bool,  # it takes orders
    has_control=bool,  # a capacitor control switches it, in the steps in which it has no order
    starts_off=bool,  # as that control says
)

# `world.responses`: demand response contracts
RESPONSE = record(
    load=int,  # the load that it lowers
    p_kw=float,  # by at most this much
    cost_per_kwh=float,  # of the energy relieved
    min_steps=int,  # that a call lasts
    max_steps=int,  # that a call may last, or UNLIMITED
    max_calls=int,  # in an episode, or UNLIMITED
)

# `state.responses`
RESPONSE_STATE = record(
    active_steps=int,  # that the present call has lasted; 0 if there is none
    calls=int,  # begun so far
)
