"""What the observation holds: a table for each kind of element, and the meaning of each column.

Features are shares or have a fixed scale, so that they mean the same on every feeder, and are clipped to -1 to 1.
An *island* is what closed lines join; a *region* is what switching could join before any more repairs. A bus is
given as (position + 1) / number of buses.
"""

import numpy as np

from adn_env.core.compiled import field_names, record

AHEAD_MIN = 120.0  # the lead of the forecasts, and the drive that reads as 1
LONG_MIN = 360.0  # the repair or the endurance that reads as 1
WAIT_MIN = 60.0  # the wait for a unit that reads as 1
LOAD_SCALE = 2.0  # the feeder's load reads as 1 at this times its nominal load
BUS_SCALE = 1.5  # a bus reads as 1 at this times the largest nominal one
UNIT_SCALE = 4.0  # a unit reads as 1 at the feeder's load over this
IMPEDANCE_SCALE = 10.0  # a line reads as 1 if the feeder's whole load would drop 1 / this per unit along it
MANY = 4  # the number of operations, trips or calls left that reads as 1

CLOCK_FEATURES = record(
    elapsed=np.float32,  # as a share of the horizon
    hour_sin=np.float32,  # of the time of day
    hour_cos=np.float32,  # likewise
    switching=np.float32,  # 1 while slow switches are being operated
    open_faults=np.float32,  # as a share of the slots
    work_left=np.float32,  # expected repair work, over all crews' time in an episode
    unserved_cost=np.float32,  # of the load not served, over that of all nominal load
    load=np.float32,  # present demand, on the LOAD_SCALE
    load_ahead=np.float32,  # as forecast AHEAD_MIN from now
    renewables=np.float32,  # available power, as a share of their size
    renewables_ahead=np.float32,  # as forecast AHEAD_MIN from now
)
BUS_FEATURES = record(
    energized=np.float32,  # in the last step
    dead=np.float32,  # in a zone that holds a fault, or that an unpatrolled line feeds
    voltage=np.float32,  # from 0 at the lower limit to 1 at the upper; 0 if dark
    demand=np.float32,  # on the BUS_SCALE
    cost=np.float32,  # of its outage, on the BUS_SCALE
    unserved=np.float32,  # as a share of its demand
    island_fed=np.float32,  # 1 if its island has a substation in service
    island_demand=np.float32,  # as a share of the feeder's nominal load
    island_cost=np.float32,  # of the island's outage, as a share of the feeder's
    island_unserved_cost=np.float32,  # the part of that which is not served
    region_fed=np.float32,  # 1 if its region has a substation in service
    region_demand=np.float32,  # as a share of the feeder's nominal load
    region_cost=np.float32,  # of the region's outage, as a share of the feeder's
    region_unserved_cost=np.float32,  # the part of that which is not served
)
LINE_FEATURES = record(
    closed=np.float32,  # now
    operable=np.float32,  # it has a switch with operations left, and no fault blocks it
    operations_left=np.float32,  # over MANY
    damaged=np.float32,  # it has an open fault
    tripped=np.float32,  # opened by protection and not operated since
    loop=np.float32,  # closing it would make a loop, or join two substations
    loading=np.float32,  # in the last step, as a share of its rating
    impedance=np.float32,  # r + |x|, on the IMPEDANCE_SCALE
)
UNIT_FEATURES = record(
    bus=np.float32,  # where it is, or where a truck is going
    substation=np.float32,  # 1 if it is one
    generator=np.float32,  # likewise
    renewable=np.float32,  # PV or wind
    storage=np.float32,  # fixed or on a truck
    truck=np.float32,  # on a truck
    grid_forming=np.float32,  # it can hold an island's voltage
    size=np.float32,  # on the UNIT_SCALE
    ready=np.float32,  # sound, connected, started and fuelled
    wait=np.float32,  # until it has started or arrived, over WAIT_MIN
    reference=np.float32,  # it held its island's voltage in the last step
    output=np.float32,  # in the last step, as a share of its size
    can_give=np.float32,  # in the coming step, as a share of its size
    can_take=np.float32,  # likewise
    energy=np.float32,  # the share of its usable energy or fuel that is left; 1 if that has no limit
    endurance=np.float32,  # how long that would carry its island, over LONG_MIN
    trips_left=np.float32,  # over MANY
)
SHUNT_FEATURES = record(
    on=np.float32,  # in the last step
)
RESPONSE_FEATURES = record(
    active=np.float32,  # 0, or from 0.5 as a call begins to 1 as it must end
    calls_left=np.float32,  # over MANY
)
FAULT_FEATURES = record(
    bus=np.float32,  # where it is repaired; 0 in an unused slot
    other_bus=np.float32,  # the other end of a line
    open=np.float32,  # not yet repaired
    repairable=np.float32,  # it needs a crew
    claimed=np.float32,  # it has one
    time_left=np.float32,  # expected work, or the time until its schedule brings it back, over LONG_MIN
    worked=np.float32,  # on it so far, over LONG_MIN
)
# A row for each crew and fault slot.
CREW_FEATURES = record(
    target=np.float32,  # the crew is bound for this fault, or working on it
    travel=np.float32,  # the drive there, over AHEAD_MIN
)

# The other tables have rows only in a case with their feature.
# With patrols, trees or kinds of crew: a row for each fault slot.
JOB_FEATURES = record(
    patrol=np.float32,  # 1 if the slot is for one
    tree=np.float32,  # likewise; with neither it is for a repair
    latent=np.float32,  # its section is unpatrolled, so the job may or may not be there
    chance=np.float32,  # that a latent job is there, or that an open patrol finds a fault
    calls=np.float32,  # about a latent fault's line or an open patrol's section, over MANY
    waiting=np.float32,  # a tree must be cleared before work on it can start
)
# Likewise: a row for each crew.
CREW_KIND_FEATURES = record(
    line=np.float32,  # 1 if it repairs
    tree=np.float32,  # 1 if it clears trees; every crew patrols
)
# With patrols: a row for each line.
PATROL_FEATURES = record(
    unpatrolled=np.float32,  # its section's patrol is open
    chance=np.float32,  # that it has a fault which nobody has found
    patrol_slot=np.float32,  # that of its section, as (slot + 1) / number of slots; 0 if it needs none
)
# With debris: a row for each direction of each road.
ROAD_FEATURES = record(
    closed=np.float32,  # by debris
    cleared_in=np.float32,  # how long it stays closed or slowed, as a share of the horizon
    delay=np.float32,  # the share of its present time that it would not take if it were clear and empty
)

# Shown only if it is asked for: a row for each fault slot, or for each place on a shortlist. `job_facts.py` works it
# out. A row is 0 unless its job needs a crew and has none, and some crew is free. A rate is the outage cost that is
# saved for each minute of a crew's time, as a share of the highest sum of a job's three chain rates.
JOB_FACTS = record(
    waiting=np.float32,  # 1
    time=np.float32,  # for the nearest free crew to drive there and do it, over LONG_MIN
    cost_behind=np.float32,  # of the load behind it with the switches as normal, as a share of the feeder's
    normal_rate=np.float32,  # of this job alone: by the load that a substation then reaches with no tie
    tied_rate=np.float32,  # by the load that one reaches with any tie
    supplied_rate=np.float32,  # by that load, and what generators, renewables and stores can serve in the islands
    normal_chain_rate=np.float32,  # `normal_rate`, of the best chain of jobs that it is in
    tied_chain_rate=np.float32,  # likewise for `tied_rate`
    supplied_chain_rate=np.float32,  # and for `supplied_rate`
    rate=np.float32,  # by a blend of the three counts, and as a share of the highest `chain_rate`
    chain_rate=np.float32,  # likewise
)
JOB_FACT_NAMES = field_names(JOB_FACTS)

# The names of each table's columns, with the tables in their order in the observation.
FEATURES = {
    "clock": field_names(CLOCK_FEATURES),
    "buses": field_names(BUS_FEATURES),
    "lines": field_names(LINE_FEATURES),
    "units": field_names(UNIT_FEATURES),
    "shunts": field_names(SHUNT_FEATURES),
    "demand_response": field_names(RESPONSE_FEATURES),
    "faults": field_names(FAULT_FEATURES),
    "crews": field_names(CREW_FEATURES),
    "jobs": field_names(JOB_FEATURES),
    "crew_kinds": field_names(CREW_KIND_FEATURES),
    "patrols": field_names(PATROL_FEATURES),
    "roads": field_names(ROAD_FEATURES),
}
