"""The planners' linear three-phase model against the AC flow."""

from dataclasses import replace

import numpy as np
import pytest

from adn_env import load_case
from adn_env.grid.limits import LINE_RATING
from adn_env.planning import PhaseIsland, Tangent, begin_projection, new_workspace, nominal_view
from adn_env.planning import records as r
from tests.phases import random_feeder

ALL = -0.999  # an excess below that of every voltage, and of every rated line that carries a current


class Bench:
    """The undamaged island of the substation. Its capacitors are on, and its controls do nothing."""

    def __init__(self, case):
        self.view = nominal_view(replace(case, capacitor_controls=()))
        self.world = self.view.world

    def solved(self, draws, unit_kva=0j, shunts_on=True):
        state = r.copied(self.view.state)
        state.shunts_on[:] = shunts_on
        command = r.hold_command(self.world)
        operation = r.empty_operation(self.world)
        work = new_workspace(self.world)
        begin_projection(self.world, state, command, operation, work)
        island = PhaseIsland(self.world, command, operation, work, reference=0)
        operation.loads["share"] = 1
        operation.loads["draw"] = draws
        operation.units["p_kw"] = np.real(unit_kva)
        operation.units["q_kvar"] = np.imag(unit_kva)
        assert island.solve()
        return island

    def errors(self, draws, new_draws, unit_kva=0j, shunts_on=True):
        """For each limit, how far it moves in the AC flow, and how far the tangent is from that."""
        island = self.solved(draws)
        limits = island.limits(ALL)
        slopes = Tangent(island).slopes(limits)
        loads = self.world.loads
        predicted = (slopes.loads.real * loads["p_kw"] + slopes.loads.imag * loads["q_kvar"]) @ (new_draws - draws)
        predicted += (slopes.units.conjugate() * unit_kva).real.sum(axis=1)
        predicted -= slopes.shunts @ ~np.broadcast_to(shunts_on, len(self.world.shunts))
        after = self.solved(new_draws, unit_kva, shunts_on).limits(-np.inf)
        excesses = {(limit.kind, limit.element): limit.excess for limit in after}
        moved = np.array([excesses[limit.kind, limit.element] - limit.excess for limit in limits])
        return limits, moved, np.abs(moved - predicted)


def with_fine_taps(case):
    """So that each regulator holds its target closely."""
    regulators = [row.model_copy(update={"tap_step": 2e-6, "band_volts": 1e-3}) for row in case.regulators]
    return replace(case, regulators=tuple(regulators))


@pytest.mark.parametrize("seed", range(8))
def test_slopes_are_those_of_the_flow_for_every_connection(seed):
    bench = Bench(replace(random_feeder(seed), regulators=()))
    rng = np.random.default_rng(seed)
    draws = np.full(len(bench.world.loads), 0.5)
    unit_kva = rng.uniform(0, 0.01, len(bench.world.units)) * (1 + 0.5j)
    _, moved, errors = bench.errors(draws, draws + rng.uniform(-1e-4, 1e-4, len(draws)), unit_kva)
    assert np.all(errors <= 0.02 * np.abs(moved) + 0.002 * np.abs(moved).max())


def test_a_fifth_more_or_less_of_each_load_is_predicted_on_ieee123_with_its_regulators_at_work():
    bench = Bench(with_fine_taps(load_case("ieee123-storm")))
    draws = np.full(len(bench.world.loads), 0.5)
    new_draws = draws * np.where(np.arange(len(draws)) % 4, 1.2, 0.8)
    limits, moved, errors = bench.errors(draws, new_draws)
    is_voltage = limits["kind"] != LINE_RATING
    assert np.abs(moved[is_voltage]).max() > 1e-3
    assert errors[is_voltage].max() < 2e-5  # pu
    assert np.abs(moved[~is_voltage]).max() > 0.03
    assert errors[~is_voltage].max() < 0.002  # of a rating


def test_the_voltages_without_a_capacitor_are_predicted_on_ieee123():
    bench = Bench(with_fine_taps(load_case("ieee123-storm")))
    draws = np.full(len(bench.world.loads), 0.5)
    limits, moved, errors = bench.errors(draws, draws, shunts_on=np.arange(len(bench.world.shunts)) != 1)
    is_voltage = limits["kind"] != LINE_RATING
    assert errors[is_voltage].max() < 0.02 * np.abs(moved[is_voltage]).max()
