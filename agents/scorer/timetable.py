"""The arrays that the crews' schedules are worked out in."""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, record
from adn_env.planning import records as r
from agents.scorer.network import MAX_CANDIDATES
from baselines.search.topology import can_run_out

MOST_SCHEDULED = 8  # jobs, since the outage of each set of them is estimated

SIZES = record(
    n_scheduled=int,
    n_later=int,  # the other jobs that have no crew
    n_under_way=int,
)
SCHEDULED_JOB = record(slot=int, end_min=float)
SCHEDULED_CREW = record(
    free_min=float,
    last_job=int,  # among the scheduled ones, or NONE
)

# A set of the scheduled jobs, with a bit for each, when those are done and all that were under way.
SET = record(
    cost_after=float,  # for one crew that does the rest in the best order
    best_next=int,  # the first in that order, or NONE
)

# The time between two repairs. Its costs are those of a Standing, for an hour.
STAGE = record(is_known=bool, no_ties=float, grid=float, firm=float, stored=float, limits=float)

# What an island asks of one of its stores in a stage, and the sum of that over a schedule.
ASKED = record(dearest_kw=float, other_kw=float, other_cost_per_h=float)
STORE = record(unit=int, dearest_kwh=float, other_kwh=float, other_cost=float)

# The cost of a schedule to the horizon, and its main parts.
SCHEDULE = record(
    cost=float,
    dark=float,  # of the load that neither the grid nor a firm source serves
    limits=float,
    saved=float,  # by the stores
)


class Timetable(NamedTuple):
    """That of one question."""

    sizes: Array  # one SIZES
    jobs: Array  # SCHEDULED_JOB
    under_way: Array  # slots, the soonest to end first
    crews: Array  # SCHEDULED_CREW
    first_drive_min: Array  # crew by scheduled job, from where it is or has its job
    between_min: Array  # scheduled job by scheduled job
    sets: Array  # SET
    stages: Array  # STAGE: by how many jobs under way have ended, and by the set of those that are done
    asked: Array  # ASKED: likewise, and by store
    stores: Array  # STORE: the units that can run out
    tried: Array  # one SCHEDULE
    schedules: Array  # SCHEDULE, by candidate


def new_timetable(world: r.World) -> Timetable:
    """Room for any step of `world`. Nothing is scheduled where there are patrols, trees or kinds of crew."""
    n_crews = len(world.depots)
    n_slots = 0 if world.rules[0].mixed_work else len(world.jobs)
    n_sets = 1 << MOST_SCHEDULED
    units = np.flatnonzero(can_run_out(world))
    stores = np.zeros(len(units), STORE)
    stores["unit"] = units
    return Timetable(
        sizes=np.zeros(1, SIZES),
        jobs=np.zeros(MOST_SCHEDULED, SCHEDULED_JOB),
        under_way=np.zeros(n_slots, np.int64),
        crews=np.zeros(n_crews, SCHEDULED_CREW),
        first_drive_min=np.zeros((n_crews, MOST_SCHEDULED)),
        between_min=np.zeros((MOST_SCHEDULED, MOST_SCHEDULED)),
        sets=np.zeros(n_sets, SET),
        stages=np.zeros((n_slots + 1, n_sets), STAGE),
        asked=np.zeros((n_slots + 1, n_sets, len(stores)), ASKED),
        stores=stores,
        tried=np.zeros(1, SCHEDULE),
        schedules=np.zeros(MAX_CANDIDATES, SCHEDULE),
    )
