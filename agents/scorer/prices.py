"""What a region's stored energy and fuel are worth. The dispatch then spends them on the load that is dearer."""

from adn_env.planning import Record, field_names, kernel, laid_over
from adn_env.planning import records as r
from agents.scorer.areas import GRID, can_run_out, deliverable_kwh
from agents.scorer.context import delay_of, demand_kw_of, describe_region, horizon_left_min, next_finish_min, region_at
from agents.scorer.features import HOUR_MIN, LONG_MIN, PRICE, PRICES, TINY, squashed
from agents.scorer.network import Weights, choose
from agents.scorer.pad import Pad
from agents.scorer.regions import served_per_h
from agents.scorer.ways import BY_ANY_LINE, BY_NORMAL_LINES
from baselines.search.topology import SPARE_VALUE

N_FEATURES = len(field_names(PRICE))
LADDER = (0.0, 0.052, 0.12, 0.2, 0.33, 0.44, 0.7)  # of a delivered kWh, over the dearest load's cost
EMPTY_SURCHARGE = 0.04  # on the value, so that the fullest store gives first and none loses its power early
LONGEST_MIN = 1e4  # for which energy lasts


@kernel
def _lasts_min(total: Record, draw_kw: float) -> float:
    return min(HOUR_MIN * total.stored_kwh / max(draw_kw, TINY), LONGEST_MIN)


@kernel
def _acts_otherwise(price: Record, lower: Record) -> bool:
    draws_otherwise = price.draw != lower.draw or price.new_draw != lower.new_draw
    return draws_otherwise or price.above_generators != lower.above_generators


@kernel
def _describe_prices(world: r.World, state: r.State, pad: Pad, region: int) -> int:
    """Returns how many candidates there are. Off the grid, a price that changes nothing is none."""
    rules = world.rules[0]
    total = pad.regions.sums[region]
    by_level_kw = pad.regions.demand_kw[region]
    costs_per_kwh = pad.graph.cost_per_kwh
    demand_kw = demand_kw_of(pad, region) + TINY
    delay = delay_of(pad, region, BY_NORMAL_LINES if region == GRID else BY_ANY_LINE)
    left_min = horizon_left_min(rules, state.clock[0])
    expected_min = delay.wait_min + delay.work_min
    if delay.work_min > 0:  # a crew must come free first
        expected_min = max(delay.wait_min, next_finish_min(pad.graph.jobs)) + delay.work_min
    until_grid_min = min(expected_min, left_min)
    at_worst_min = min(expected_min + delay.spread_min, left_min)
    generator_per_kwh = 0.0
    for unit in world.units:
        generator_per_kwh = max(generator_per_kwh, unit.cost_per_kwh)
    dearest_kw = min((by_level_kw[0] if len(by_level_kw) > 0 else 0.0) - total.firm_kw, total.store_kw)
    most_per_h = served_per_h(by_level_kw, costs_per_kwh, total.firm_kw + total.store_kw)

    rows = laid_over(pad.questions.rows, PRICE)
    n_candidates = 0
    for index in range(len(LADDER)):
        price_per_kwh = LADDER[index] * rules.top_cost_per_kwh
        kept_kw = new_kw = 0.0
        for level in range(len(by_level_kw)):
            kept_kw += by_level_kw[level] * (
                costs_per_kwh[level] + rules.drop_cost_per_kw / rules.step_h > price_per_kwh
            )
            new_kw += by_level_kw[level] * (costs_per_kwh[level] > price_per_kwh)
        draw_kw = min(max(kept_kw - total.firm_kw, 0.0), total.store_kw)
        lasts_min = _lasts_min(total, draw_kw)
        forgone_per_h = most_per_h - served_per_h(by_level_kw, costs_per_kwh, total.firm_kw + draw_kw)

        seen = rows[n_candidates]
        seen.price = squashed(LADDER[index], 0.2)
        seen.is_lowest = index == 0
        seen.above_generators = price_per_kwh > generator_per_kwh
        seen.kept_share = kept_kw / demand_kw
        seen.new_share = new_kw / demand_kw
        seen.draw = draw_kw / total.store_kw
        seen.new_draw = min(max((new_kw - total.firm_kw) / total.store_kw, -1.0), 1.0)
        seen.lasts = squashed(lasts_min, LONG_MIN)
        seen.lasts_beyond_wait = squashed(lasts_min - delay.wait_min, HOUR_MIN)
        seen.lasts_share = squashed(lasts_min, until_grid_min)
        seen.lasts_beyond_longest = squashed(lasts_min - at_worst_min, HOUR_MIN)
        seen.reserve = squashed(total.stored_kwh - max(dearest_kw, 0.0) * until_grid_min / HOUR_MIN, draw_kw / 2)
        seen.reserve_at_worst = squashed(total.stored_kwh - max(dearest_kw, 0.0) * at_worst_min / HOUR_MIN, draw_kw / 2)
        seen.dearest_lasts_share = squashed(_lasts_min(total, dearest_kw), until_grid_min)
        seen.dearest_draw = max(dearest_kw / total.store_kw, -1.0)
        seen.forgone = squashed(forgone_per_h, total.cost_per_h / 10)
        if region == GRID or n_candidates == 0 or _acts_otherwise(seen, rows[n_candidates - 1]):
            pad.picks[n_candidates] = index
            n_candidates += 1
    return n_candidates


@kernel
def _needs_price(pad: Pad, region: int) -> bool:
    """On the grid there is nothing to ration unless a limit binds."""
    total = pad.regions.sums[region]
    if total.store_kw == 0:
        return False
    if region == GRID:
        return total.unserved_per_h + max(total.store_output_kw, 0.0) + total.generated_kw > TINY
    return total.forms_grid > 0


@kernel
def price_energy(world: r.World, state: r.State, weights: Weights, pad: Pad) -> None:
    """Give the command its values of stored energy.

    Args:
        world: The case.
        state: The step.
        weights: The network's.
        pad: With the step's regions, ways and context.
    """
    rules = world.rules[0]
    for region in range(pad.graph.sizes[0].n_areas):
        if pad.regions.of_area[region] != region or pad.regions.sums[region].store_kw == 0:
            continue
        price_per_kwh = 0.0
        if _needs_price(pad, region):
            describe_region(rules, pad, region)
            n_candidates = _describe_prices(world, state, pad, region)
            chosen = choose(weights, pad.questions, PRICES, n_candidates, N_FEATURES)
            price_per_kwh = LADDER[pad.picks[chosen]] * rules.top_cost_per_kwh
        for index in range(len(world.units)):
            unit = world.units[index]
            if can_run_out(unit) and region_at(pad, state.units[index].bus) == region:
                value_per_kwh = (price_per_kwh - unit.cost_per_kwh) * unit.discharge_efficiency
                value_per_kwh = max(value_per_kwh, SPARE_VALUE * rules.top_cost_per_kwh)
                lasts_h = deliverable_kwh(unit, state.units[index]) / (unit.p_max_kw + TINY)
                pad.command.energy_value_per_kwh[index] = value_per_kwh * (1 + EMPTY_SURCHARGE / (1 + lasts_h))
