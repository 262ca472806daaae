"""All of adn_env beyond its top-level names that a planner, an agent or an evaluation script may use.

The built-in planners, agents and experiments import nothing else, so your own can do all that they do. `__all__`
lists the names by purpose, and each has its own docstring. Other modules of adn_env may change between releases.
"""

from typing import TYPE_CHECKING, Any

from adn_env.case import CaseLike, connections, phase_tables, tables
from adn_env.case.files import case_files
from adn_env.case.settings import Count, NonNegative, Positive, Strict
from adn_env.case.sheets import csv_text
from adn_env.case.text import check_version, listed, read_toml, suggestion, validated
from adn_env.core import records
from adn_env.core.compiled import IS_COMPILING, UNLIMITED, Array, Record, bound, field_names, kernel, record, table_of
from adn_env.core.intrinsics import laid_over
from adn_env.core.structures import HEAP, flatten, heap_pop, heap_push, join, separate
from adn_env.core.workspace import NODE, Workspace, new_workspace
from adn_env.devices.generators import EMPTY_KWH
from adn_env.devices.loads import cold_after
from adn_env.devices.units import is_ready, power_range_kw
from adn_env.envs import features
from adn_env.envs.actions import DEAD_ZONE, LOWEST_VALUE, checked_action
from adn_env.envs.batch import n_cores
from adn_env.envs.choices import checked_choices
from adn_env.envs.coding import Coding, as_info
from adn_env.envs.env import DEFAULT_CASE
from adn_env.envs.interface import OPTIONS_ATTRIBUTE, Interface, checked_names
from adn_env.envs.layout import Layout
from adn_env.envs.lens import Lens
from adn_env.envs.padding import room_for
from adn_env.envs.rewards import REWARDS, served_share
from adn_env.envs.shortlist import may_choose
from adn_env.envs.stepping import STEP
from adn_env.formats.defaults import complete
from adn_env.formats.draft import Draft
from adn_env.formats.opendss.vocabulary import new_engine
from adn_env.formats.opendss_export import OpenDssScript, opendss_script
from adn_env.formats.synthetic import synthetic_feeder
from adn_env.formats.widening import with_offer_to_widen
from adn_env.grid import powerflow
from adn_env.grid.feeders import Feeds, darken_bus, new_feeds, project_dark_feeders
from adn_env.grid.forest import DEPTH, FED, FOREST_COLUMNS, LINE, ORDER, PARENT, ROOT, span_forest
from adn_env.grid.limits import FACETS
from adn_env.grid.phases.flow import COLLAPSE_PU
from adn_env.grid.phases.island import PhaseIsland
from adn_env.grid.phases.loads import drawn_kva
from adn_env.grid.phases.tangent import Slopes, Tangent
from adn_env.grid.projection import begin as begin_projection
from adn_env.grid.projection import project
from adn_env.grid.topology import can_operate, choose_topology, isolate_faults
from adn_env.roads.routes import find_routes, trip_steps
from adn_env.sim.commands import CLOSE, OFF, ON, OPEN, checked, command_by_id
from adn_env.sim.costs import charge_operation, charge_unrepaired
from adn_env.sim.crews import can_take, has_skill, is_claimed, must_wait, needs_crew, time_left_min
from adn_env.sim.dynamics import advance
from adn_env.sim.nominal import nominal_view
from adn_env.sim.playing import PlayedStep, play_steps, stack_commands, unstack_commands
from adn_env.sim.present import CrewStatus, FaultStatus, LoadStatus, UnitStatus
from adn_env.sim.simulation import Report
from adn_env.sim.snapshot import Snapshot
from adn_env.sim.surveys import RoadStatus, SectionStatus
from adn_env.sim.undamaged import undamaged_warnings
from adn_env.sim.world import world_of
from adn_env.support.disk import (
    cache_folder,
    cached_arrays,
    locked_folder,
    read_json,
    source_digest,
    write_atomically,
    write_folder_atomically,
)
from adn_env.support.graphs import Groups
from adn_env.support.progress import Track, silently, with_progress
from adn_env.uncertainty.forecasts import available_kw_of
from adn_env.uncertainty.hidden import mean_latent_work_min
from adn_env.uncertainty.seeds import checked_seed, warn_if_training_on
from adn_env.uncertainty.stream import FIRST_TRAINING_SEED, FIRST_VALIDATION_SEED

if TYPE_CHECKING:
    from adn_env.drawing.picture import (
        PLAIN_TEXT,
        bus_places_km,
        clock_text,
        island_colours,
        moving_places_km,
        network_figure,
        render_rgb,
    )
    from adn_env.drawing.places import check_layout
    from adn_env.drawing.plain import plain_scenes

__all__ = [  # noqa: RUF022 (by purpose, not by alphabet)
    # What a View holds.
    "records",  # the fields of `view.world`, `view.state` and a Command; the kinds; `hold_command` and `copied`
    "tables",  # the row types of a Case
    "phase_tables",  # and those that only a case with phases has
    "connections",  # how such a case names conductors and legs
    "CrewStatus",  # what `view.crew` gives
    "FaultStatus",  # what `view.fault` gives
    "LoadStatus",  # what `view.load` gives
    "UnitStatus",  # what `view.unit` gives
    "SectionStatus",  # what `view.section` gives
    "RoadStatus",  # what `view.roads` lists
    "UNLIMITED",  # a count with no limit
    "command_by_id",  # the arguments of `view.command`
    "CLOSE",  # the strongest wish for a switch
    "OPEN",  # and against
    "ON",  # a shunt's order
    "OFF",  # and the other
    "world_of",  # a Case as arrays
    "nominal_view",  # a View of the undamaged network at nominal load
    # Playing episodes.
    "play_steps",  # a policy to the end of a Simulation
    "PlayedStep",  # what that yields
    "Report",  # a step's costs and measures, by name
    "Snapshot",  # a step as JSON-ready data
    "checked",  # a Command in the types that the kernels take
    "stack_commands",  # an episode's Commands as arrays
    "unstack_commands",  # and back
    "checked_seed",  # a user's seed as an int
    "FIRST_VALIDATION_SEED",  # those below it are for testing
    "FIRST_TRAINING_SEED",  # and from here on for training
    "warn_if_training_on",  # seeds that are not for training
    # The simulator's own stages, for a search that must be fast. They are kernels, so your kernels can call them.
    "isolate_faults",  # after changing which faults are open in a State
    "can_operate",  # whether a line's switch can take an order
    "has_skill",  # whether a crew is of a kind that can do a job
    "needs_crew",  # whether a job is open, and for crews
    "can_take",  # whether a crew can be sent to it
    "is_claimed",  # whether one has been
    "time_left_min",  # the work that it is expected still to need
    "mean_latent_work_min",  # and that of a hidden job, if it is there
    "find_routes",  # the quickest drives from a road node
    "may_choose",  # whether a crew is free, and a job waits for one like it
    "must_wait",  # whether a job has a tree on it
    "project",  # a Command into a safe Operation, with its AC flow
    "choose_topology",  # the switches alone
    "begin_projection",  # `project` in stages: the switches and the devices' ranges
    "project_dark_feeders",  # then the feeders, one at a time
    "darken_bus",  # so that its feeder is projected again
    "Feeds",  # the arrays that those need
    "new_feeds",  # for a World
    "charge_operation",  # what that costs
    "advance",  # to the next State
    "charge_unrepaired",  # the cost of the repairs left at the horizon
    "Workspace",  # the scratch space that these need
    "new_workspace",  # one for each thread
    # The physics that a model must agree with.
    "power_range_kw",  # what a unit can inject for a step
    "available_kw_of",  # the most that the weather lets it give
    "is_ready",  # whether it can at all
    "EMPTY_KWH",  # the fuel at which a generator stops
    "cold_after",  # cold-load pickup a step later
    "trip_steps",  # how long a truck is out
    "FACETS",  # the sides of the polygon that stands for a rating
    "powerflow",  # the AC flow and LinDistFlow on one island
    "NODE",  # the record that those work on
    "drawn_kva",  # what a leg of a load takes at a voltage, in a case with phases
    "COLLAPSE_PU",  # the voltage below which no such leg is served
    "PhaseIsland",  # the AC flow of one island with phases, and the limits that it breaks
    "Tangent",  # its linear model
    "Slopes",  # what that gives
    "Groups",  # disjoint sets, for islands and zones
    "span_forest",  # the trees that some of the lines make
    "FOREST_COLUMNS",  # how many columns its result has, and each of them:
    "PARENT",
    "LINE",
    "DEPTH",
    "ROOT",
    "FED",
    "ORDER",
    # Writing kernels.
    "kernel",  # the decorator
    "IS_COMPILING",  # false when kernels run as plain Python
    "bound",  # a quick call of one, on arrays that stay the same
    "record",  # a row type with named fields
    "table_of",  # an array of them, from rows by name
    "field_names",  # of such a type
    "Record",  # annotates one row
    "Array",  # annotates an array
    "HEAP",  # the row type of a binary heap
    "heap_push",  # adds an item to one
    "heap_pop",  # takes out the least
    "separate",  # starts disjoint sets in an array
    "join",  # merges two of them
    "flatten",  # makes each element name its set
    "laid_over",  # an array's memory as another type
    # Observations and actions, for agents.
    "Coding",  # State to observation, and action to Command
    "Interface",  # an environment's options for observations and actions
    "OPTIONS_ATTRIBUTE",  # where an action space notes them
    "Layout",  # what those make of a case
    "room_for",  # the counts that some cases are padded to
    "REWARDS",  # the names of the ready ones
    "served_share",  # of a step's demand, whose mean is the resilience area
    "Lens",  # such an observation, mask and action for any State
    "checked_choices",  # a discrete action, or a clear error
    "checked_names",  # likewise for an option that lists names
    "features",  # each feature's meaning and scale
    "DEAD_ZONE",  # entries of an action within it ask for no change
    "LOWEST_VALUE",  # the least value that an action can put on stored energy
    "checked_action",  # an action in the type that the kernels take
    "as_info",  # a report as Gymnasium's `info`
    "STEP",  # the task with which a vector environment's `batch.run` steps an episode
    "DEFAULT_CASE",  # of the environments and commands
    # Making and checking cases.
    "CaseLike",  # annotates a built-in name, a folder or a Case
    "Draft",  # a network's rows, to fill from your own format
    "synthetic_feeder",  # of any size, for timing
    "complete",  # a Draft into a Case, with what it lacks assumed
    "undamaged_warnings",  # why a case sheds load with no damage
    "with_offer_to_widen",  # those warnings, with the flag that mends them
    "case_files",  # the text of a case's files
    "opendss_script",  # `to_opendss`, with the names that it gives
    "new_engine",  # an OpenDSS to run it in
    "OpenDssScript",  # what that returns
    # Reading settings, with errors that name the place.
    "read_toml",  # as editors save it
    "read_json",  # an object
    "Strict",  # the base of a model of settings
    "Count",  # a type for its fields
    "NonNegative",  # likewise
    "Positive",  # likewise
    "validated",  # values into such a model
    "check_version",  # of a stored format
    "suggestion",  # "did you mean" for an unknown name
    "listed",  # the first few of many names
    # Keeping results.
    "write_atomically",  # a file
    "write_folder_atomically",  # a new folder
    "locked_folder",  # a folder of work that can be resumed
    "csv_text",  # a table that a spreadsheet will not run
    "cache_folder",  # for what can be computed again
    "cached_arrays",  # in a file there
    "source_digest",  # a cache key that changes with the code
    # Long jobs.
    "Track",  # annotates a way to show progress
    "with_progress",  # on standard error
    "silently",  # not at all
    "n_cores",  # that this process may use
    # Pictures.
    "render_rgb",  # a snapshot as an image
    "network_figure",  # or as a matplotlib Figure
    "plain_scenes",  # or some as data, for another program to paint
    "check_layout",  # that those know a `layout`
    "bus_places_km",  # where they draw each bus
    "moving_places_km",  # and each crew and unit
    "island_colours",  # the colour that they give each island
    "clock_text",  # a time of day
    "PLAIN_TEXT",  # matplotlib's settings under which a name stays text
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """The pictures' names, on first use: matplotlib takes half a second to import."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from adn_env.drawing import picture, places, plain

        return next(getattr(module, name) for module in (picture, places, plain) if hasattr(module, name))
