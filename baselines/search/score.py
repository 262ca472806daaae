"""What branch exchange minimises: the cost of a topology over a span, with the switching that leads to it."""

from typing import NamedTuple

from adn_env.planning import Record, kernel

TIE_BREAK = 1e-6  # of a fully dark step's cost: what an operation, or an hour of switching, is worth at least
NOISE = 0.1 * TIE_BREAK  # likewise: a move that gains less is no improvement
ROUNDING_STEPS = 1e-9  # keeps a time of exactly n steps at n when it is rounded


class Span(NamedTuple):
    """The steps for which a topology is sought."""

    n_steps: float
    cost_as_is: float  # the running cost of the present lines, which stay in force until the switching is done


class Tally(NamedTuple):
    """All that the score needs to know of a topology."""

    cost: float  # in each step that it lasts
    dropped: float  # the charge, paid once, for shedding load that is served now
    n_operations: float  # from the present lines
    switching_min: float  # what those take together


@kernel
def price_per_kwh(unit: Record, energy_value_per_kwh: float) -> float:
    """What a kWh from the UNIT `unit` costs, if what it holds is worth `energy_value_per_kwh`."""
    return unit.cost_per_kwh + energy_value_per_kwh / unit.discharge_efficiency


@kernel
def least_gain(rules: Record) -> float:
    """What a move must take off the score, under `rules`, to count as an improvement."""
    return NOISE * rules.outage_cost_per_h * rules.step_h


@kernel
def effort_cost(rules: Record, n_operations: float, switching_min: float) -> float:
    """A trifle, so that of two equal topologies the one with fewer and quicker operations wins.

    Args:
        rules: The RULES.
        n_operations: How many switches are operated.
        switching_min: What they take together.
    """
    return TIE_BREAK * rules.outage_cost_per_h * rules.step_h * (n_operations + switching_min / 60)


@kernel
def wait_steps(rules: Record, switching_min: float) -> int:
    """For how many of the steps of `rules` the present lines stay in force, if switching takes `switching_min`."""
    return int(switching_min / rules.step_min + ROUNDING_STEPS)


@kernel
def span_score(rules: Record, span: Span, tally: Tally) -> float:
    """What a topology costs over a span. The present lines stay in force for the d steps that switching takes:

        mean cost = cost + (cost as is - cost) d / (span + d)
        score = span * mean cost + dropped load + switching + effort

    Args:
        rules: The RULES.
        span: Its length, and the cost as is.
        tally: Of the topology.
    """
    delay_steps = wait_steps(rules, tally.switching_min)
    mean_cost = tally.cost + (span.cost_as_is - tally.cost) * delay_steps / (span.n_steps + delay_steps)
    switching = tally.n_operations * rules.switch_cost
    effort = effort_cost(rules, tally.n_operations, tally.switching_min)
    return span.n_steps * mean_cost + tally.dropped + switching + effort
