"""All the arrays that one step's decisions are worked out in."""

from typing import NamedTuple

import numpy as np

from adn_env.planning import FOREST_COLUMNS, HEAP, Array, Workspace, new_workspace, record
from adn_env.planning import records as r
from agents.scorer.areas import Graph, new_graph
from agents.scorer.backfeed import Backfeed, new_backfeed
from agents.scorer.network import MAX_CANDIDATES, MAX_LOGGED, Questions, new_questions
from agents.scorer.regions import Regions, new_regions
from agents.scorer.timetable import Timetable, new_timetable
from agents.scorer.ways import new_ways
from baselines.search.bench import Bench
from baselines.search.moves import MOVE
from baselines.search.screen import Screen, new_screen
from baselines.search.topology import MOVES_PER_LINE, edited, is_vast, new_bench
from baselines.search.zone_screen import ZoneScreen
from baselines.search.zones import ALL_PHASES

MOST_TRIALS = 16  # moves that are projected for one question, with phases
MOST_VAST_TRIALS = 3

# What a set of jobs would take off each measure of the outage, in an hour.
GAINS = {"blend": float, "no_ties": float, "grid": float, "firm": float, "stored": float}
GAIN = record(**GAINS, limits=float)

# What the bundles say of one job. A rate is a gain for each minute of work.
WORTH = record(
    **{f"{name}_rate": float for name in GAINS},  # the best of any bundle that it is in
    bundle_gain=float,  # this and the next four are of the best bundle by the blend
    bundle_min=float,
    bundle_jobs=int,
    before_min=float,  # of the work that lies nearer to the source
    wait_min=float,  # for the jobs under way that the bundle needs
    gain_now=float,  # its own by the blend, with the jobs under way not done
    gain_in_turn=float,  # with the jobs before it on its way done
    gain_last=float,  # with all others done
    has_both_ends=bool,  # `gain_now` and `gain_last` are of this step
)

# What the candidates stand for.
CREW_AND_JOB = record(crew=int, slot=int)
OPTION = record(
    to_close=int,  # as in a MOVE
    to_open=int,
    gain=float,  # the estimated saving in a step
)

# The buses that closed lines join, behind one line from a substation, in the last step.
FEEDER = record(
    unserved_per_h=float,  # the cost of the load that it lost
    cheapest_lost_per_kwh=float,  # of any such load
    costly_kw=float,  # what its generators and stores gave
)


class Trials(NamedTuple):
    """Where a case with phases has its moves projected."""

    world: r.World  # the case with no operating times
    bench: Bench  # its command is the pad's
    zones: ZoneScreen
    most: int  # for one question


class Pad(NamedTuple):
    """Those for one case, on one thread."""

    command: r.Command  # the step's, as far as it has been decided
    operation: r.Operation
    work: Workspace
    questions: Questions
    picks: Array  # by candidate: its rung of the ladder of prices, or its station
    graph: Graph
    ways: Array  # WAY, kind by area
    regions: Regions
    # For the crews.
    pairs: Array  # CREW_AND_JOB, by candidate
    backfeed: Backfeed
    own_gains: Array  # GAIN by slot: of that job alone; and a last one, of the bundle in hand
    worths: Array  # WORTH by slot
    way_gains: Array  # by area: the blend's, of the jobs on its way
    left_slots: Array  # those of the jobs that have work which no crew has taken on
    members: Array  # the slots of the bundle in hand, the nearest to its source last
    ranking: Array  # HEAP: crews and jobs
    asked_jobs: Array  # question by crew: its job when that was asked, for a teacher
    asked_pairs: Array  # by question: its `pairs`, likewise
    reviews: Array  # HEAP: crews
    surveyed_values: Array  # by unit: the worth of a stored kWh, when jobs are weighed
    timetable: Timetable
    # For the switches.
    options: Array  # OPTION, by candidate
    closed: Array  # by line, after the moves so far
    forest: Array
    moves: Array  # MOVE
    screen: Screen
    trials: Trials | None  # with phases
    switch_min: Array  # by line
    no_minutes: Array  # by line: zeros
    lacks_phase: Array  # by line: it is a tie that does not carry all three
    feeders: Array  # FEEDER, by its first bus


def _new_trials(world: r.World, command: r.Command) -> Trials | None:
    if not r.has_phases(world):
        return None
    bench = new_bench(world)._replace(command=command)
    assert bench.zones is not None
    return Trials(
        world=world._replace(lines=edited(world.lines, switch_min=0.0)),
        bench=bench,
        zones=bench.zones,
        most=MOST_VAST_TRIALS if is_vast(world) else MOST_TRIALS,
    )


def new_pad(world: r.World, width: int) -> Pad:
    """For `world`, and a network with `width` units in each layer."""
    graph = new_graph(world)
    n_slots = len(world.jobs)
    n_lines = len(world.lines)
    n_moves = MOVES_PER_LINE * n_lines
    command = r.hold_command(world)
    command.p_kw[:] = np.nan
    trials = _new_trials(world, command)
    lacks_phase = np.zeros(n_lines, bool)
    if trials is not None:
        lacks_phase = (trials.zones.graph.line_phases != ALL_PHASES) & ~world.lines["normally_closed"]
    return Pad(
        command=command,
        operation=r.empty_operation(world),
        work=new_workspace(world),
        questions=new_questions(width),
        picks=np.zeros(MAX_CANDIDATES, np.int64),
        graph=graph,
        ways=new_ways(world),
        regions=new_regions(graph),
        pairs=np.zeros(MAX_CANDIDATES, CREW_AND_JOB),
        backfeed=new_backfeed(world),
        own_gains=np.zeros(n_slots + 1, GAIN),
        worths=np.zeros(n_slots, WORTH),
        way_gains=np.zeros(len(graph.areas)),
        left_slots=np.zeros(n_slots, np.int64),
        members=np.zeros(n_slots + 1, np.int64),
        ranking=np.zeros(n_slots * len(r.CREW_KINDS) + 1, HEAP),
        asked_jobs=np.zeros((MAX_LOGGED + 1, len(world.depots)), np.int64),
        asked_pairs=np.zeros((MAX_LOGGED + 1, MAX_CANDIDATES), CREW_AND_JOB),
        reviews=np.zeros(len(world.depots), HEAP),
        surveyed_values=np.zeros(len(world.units)),
        timetable=new_timetable(world),
        options=np.zeros(MAX_CANDIDATES, OPTION),
        closed=np.zeros(n_lines, bool),
        forest=np.zeros((len(world.buses), FOREST_COLUMNS), np.int64),
        moves=np.zeros(n_moves, MOVE),
        screen=new_screen(world, n_moves, shortlist=1),
        trials=trials,
        switch_min=world.lines["switch_min"].copy(),
        no_minutes=np.zeros(n_lines),
        lacks_phase=lacks_phase,
        feeders=np.zeros(len(world.buses), FEEDER),
    )
