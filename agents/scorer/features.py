"""What the network is told: a CONTEXT for each question, and a row for each of its candidates.

None has a unit, so that they mean the same on any feeder. Most are `squashed`, with the scale that their comment names.
"Of the feeder" is a tenth of its nominal load, or of that load's outage cost.
"""

import numpy as np

from adn_env.planning import kernel, record

F = np.float32
HOUR_MIN = 60.0
LONG_MIN = 240.0
FEEDER_SHARE = 0.1
TINY = 1e-9  # in place of a zero that is divided by

# The first part is of the step. The second is of the region that the question is about, and otherwise 0.
CONTEXT = record(
    time_left=F,  # to the horizon; LONG_MIN
    backlog=F,  # the work that has no crew, for each crew; LONG_MIN
    next_finish=F,  # until a job that is under way is expected to end; HOUR_MIN
    n_jobs=F,  # that have no crew, for each crew; 2
    unserved=F,  # the cost of the load that was lost in the last step; of the feeder
    load=F,  # the coming demand over the nominal
    load_trend=F,  # the coming demand less the present; a tenth of the present
    mixed_work=F,  # the case has patrols, trees or kinds of crew
    has_phases=F,
    on_grid=F,  # a substation can reach the region
    forms_grid=F,  # it has a unit that can hold up an island
    region_cost=F,  # of all its load; of the feeder
    region_unserved=F,  # the cost of what it lost in the last step; a tenth of `region_cost`
    dearest_share=F,  # of its demand, the share of the dearest level
    firm=F,  # its generators without a limit on fuel, and its coming sun and wind; its demand
    sun_trend=F,  # its coming sun and wind less the present; a fifth of its demand
    store_power=F,  # of its units that can run out; its demand
    store_output=F,  # theirs in the last step, over that power
    store_hours=F,  # for which they could give that power; 2
    generating=F,  # what its other generators gave in the last step; a tenth of its demand
    grid_wait=F,  # for the jobs under way between it and the grid; HOUR_MIN
    grid_work=F,  # of the jobs on that way that have no crew; LONG_MIN
    grid_spread=F,  # how much longer all those could take than is expected; HOUR_MIN
    normal_wait=F,  # the first two for the way with no tie, to the part of it that is furthest
    normal_work=F,
)

# A crew and a job. A bundle is a few jobs that together end an outage, and its rate is that gain over their work.
PAIR = record(
    drive=F,  # HOUR_MIN
    work=F,  # that is expected; 2 HOUR_MIN
    work_spread=F,  # the longest that it could be, less that; HOUR_MIN
    hidden_work=F,  # that a patrol is expected to find; LONG_MIN
    is_patrol=F,
    is_tree=F,
    is_own_skill=F,  # the job needs just this kind of crew
    tree_wait=F,  # after the drive, until its tree is gone; HOUR_MIN
    ends_in_time=F,  # the time that is then left to the horizon; 2 HOUR_MIN
    other_crew=F,  # how much later another crew could be there; HOUR_MIN
    other_crew_drive=F,  # how much longer that crew's drive is; HOUR_MIN / 2
    nearest_job=F,  # the drive on to the nearest other job; HOUR_MIN / 2
    mean_job=F,  # and to the others on average; HOUR_MIN
    own_backlog=F,  # the work of this crew's kind that waits, for each such crew; LONG_MIN
    n_free=F,  # the other free crews that could do it; 1
    keeps_job=F,  # the crew has this job, and is being asked whether to leave it
    leaves_job=F,  # it has another
    is_tree_taken=F,  # a crew is bound for its tree
    is_awaited=F,  # a crew is bound for the fault under this tree
    has_slow_switch=F,  # a switch beside it takes a step or more
    # Its best bundle by each measure of outage, as a share of the best rate of any candidate.
    rate=F,  # by the blend
    rate_no_ties=F,
    rate_grid=F,
    rate_firm=F,
    rate_stored=F,
    best_rate=F,  # that best rate by the blend, times an hour; of the feeder
    # That bundle, by the blend.
    bundle_gain=F,  # of the feeder
    bundle_work=F,  # LONG_MIN
    bundle_share=F,  # this job's share of that work
    bundle_jobs=F,  # the others in it; 1
    bundle_before=F,  # the share of its work that lies nearer to the source
    bundle_wait=F,  # for the jobs under way that it needs, less this one's drive and work; HOUR_MIN
    bundle_in_time=F,  # the time left to the horizon, less its work; LONG_MIN
    # This job's own gain over its drive and work; the best rate by the blend.
    own_rate=F,  # by the blend, with the jobs under way done
    own_no_ties=F,
    own_grid=F,
    own_firm=F,
    own_stored=F,
    own_limits=F,  # in what limits cost alone
    own_now=F,  # by the blend, with the jobs under way not done
    own_in_turn=F,  # with the jobs before it on its way done
    own_last=F,  # with all other jobs done
    # Its best schedule, less the cheapest of any candidate. These are 0 where it has none.
    is_scheduled=F,
    schedule_share=F,  # the cost; a fiftieth of that cheapest one's
    schedule_small=F,  # the same; three minutes of the feeder
    schedule_large=F,  # the same; an hour of the feeder
    schedule_limits=F,  # what limits cost alone; a quarter of an hour of the feeder
    schedule_saved=F,  # what stores save; likewise
)

# One more change of the topology in this step, or none.
MOVE = record(
    is_stop=F,  # no further change
    closes=F,
    opens=F,
    gain_per_operation=F,  # the estimated saving in a step; the cost of an operation
    gain_large=F,  # the same; ten times that cost
    gain=F,  # the same; of the feeder
    gain_share=F,  # the same; the greatest of any candidate
    gain_so_far=F,  # of this step's earlier moves; of the feeder
    gain_of_others=F,  # the greatest of another candidate that is quick; of the feeder
    cost_left=F,  # of its feeders afterwards; ten times the cost of an operation
    unserved=F,  # the cost of what those feeders lost in the last step; likewise
    operations=F,  # that it adds, halved
    added_wait=F,  # the steps by which it puts off all of this step's switching; 1
    wait=F,  # the steps by which that is put off already; 1
    closes_tie=F,
    opens_tie=F,
    closes_wear=F,  # one over the operations that this line has left
    opens_wear=F,
    closes_few_phases=F,  # it is a tie that lacks a phase
    opens_few_phases=F,
    ends_on_grid=F,  # the share of its line's two ends that a substation feeds
    is_dark=F,  # its region has no source
    region_on_grid=F,  # a substation could feed it now
    dark_cost=F,  # of what its region lost in the last step; of the feeder
    grid_wait=F,  # until the grid can reach its region, as in CONTEXT
    grid_work=F,
    normal_wait=F,  # until both its ends can be fed with no tie, as in CONTEXT
    normal_work=F,
)

# A price on what a region's stores and fuel deliver.
PRICE = record(
    price=F,  # a fifth of the dearest load's cost
    is_lowest=F,
    above_generators=F,  # they run first, and charge the stores
    kept_share=F,  # of the demand, that which is worth more than the price if it was served in the last step
    new_share=F,  # and if it was not
    draw=F,  # what the former asks of the stores, over their power
    new_draw=F,  # likewise for the latter; negative if they can charge
    lasts=F,  # how long the energy does at that draw; LONG_MIN
    lasts_beyond_wait=F,  # that time less the wait for the grid; HOUR_MIN
    lasts_share=F,  # that time; the wait and the work until the grid is back
    lasts_beyond_longest=F,  # that time less the longest that the grid could take; HOUR_MIN
    reserve=F,  # the energy beyond what the dearest load needs until the grid is expected; half an hour at this draw
    reserve_at_worst=F,  # the same, until the longest that it could take
    dearest_lasts_share=F,  # `lasts_share`, if only the dearest load is served
    dearest_draw=F,  # what that asks of the stores, over their power
    forgone=F,  # the cost of the load that this price sheds and the stores could serve; a tenth of the region's
)

# A shunt on, or off.
SHUNT = record(
    on=F,
    changes=F,
    voltage=F,  # at its bus, from -1 at the lowest allowed to 1 at the highest
    size=F,  # its kvar; the demand of the region
    has_control=F,
)

# A contract called, or not.
CALL = record(
    called=F,
    is_active=F,
    wear=F,  # one over the calls that it has left
    size=F,  # a tenth of the demand of the region
    price=F,  # over the cost of the cheapest load that its feeder lost
    load_served=F,  # the share of its own load that was
    feeder_unserved=F,  # the cost of what its feeder lost in the last step; that of its own relief
    feeder_output=F,  # of the local units there that cost or run out; its relief
)

# A truck stays, or goes to a station. The CONTEXT is of where it is.
TRIP = record(
    stays=F,
    drive=F,  # HOUR_MIN
    wear=F,  # one over the trips that it has left
    charge=F,  # the share of its usable energy that it holds
    output=F,  # in the last step, over its power
    is_dead=F,  # the station is in a zone that has a fault
    on_grid=F,  # the station's region
    forms_grid=F,  # that has another unit that can hold up an island
    worth=F,  # the cost of the load there that only the truck could serve; a quarter of the most that it can save
    wait_after_drive=F,  # for the jobs under way between there and the grid, less the drive; HOUR_MIN
    grid_work=F,  # as in CONTEXT
    feeder_unserved=F,  # the cost of what the station's feeder lost in the last step; likewise
)

# The kinds of question. Each has a head of the network to itself.
CREWS = 0
SWITCHES = 1
PRICES = 2
SHUNTS = 3
CALLS = 4
TRIPS = 5
JOBS = 6  # the crews' question, where there are patrols, trees or kinds of crew
ROWS = {"crews": PAIR, "switches": MOVE, "prices": PRICE, "shunts": SHUNT, "calls": CALL, "trips": TRIP, "jobs": PAIR}


@kernel
def squashed(value: float, scale: float) -> float:
    """value / (|value| + scale): from -1 to 1, and a half where the `value` equals the `scale`."""
    return value / (abs(value) + scale + TINY)
