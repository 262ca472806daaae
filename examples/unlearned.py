"""Policies that use the discrete action and learn nothing, to set beside an agent that does.

adn compare --policies greedy,examples/unlearned.py:fixed,examples/unlearned.py:masked_random --out runs/unlearned

With `(crews_alone=true)` after its name, either sends only the crews, as under `Assisted`.
"""

from collections.abc import Callable

import numpy as np

from adn_env import Case, Command, Policy, Simulation, View, load_case
from adn_env.planning import Coding, Interface, Layout, Lens, play_steps
from agents.desk import Assistance, Desk
from baselines import Greedy

INTERFACE = Interface(action="discrete", shortlist=4)
BACK_TO_NORMAL = 2
Choose = Callable[[str, np.ndarray], int]  # from the name of an entry's part, and its mask


def fixed(case: Case, crews_alone: bool = False) -> Policy:
    """Always the plan "back to normal", the stores' first level and the first job on the list."""

    def choose(part: str, mask: np.ndarray) -> int:
        return {"plan": BACK_TO_NORMAL, "energy_value": 1, "crews": 1}.get(part, 0)

    return _crews_alone(case, choose) if crews_alone else _whole(case, choose)


def masked_random(case: Case, seed: int, crews_alone: bool = False) -> Policy:
    """Each entry at random, among the choices that its mask allows."""
    numbers = np.random.default_rng(seed)

    def choose(part: str, mask: np.ndarray) -> int:
        return int(numbers.choice(np.flatnonzero(mask)))

    return _crews_alone(case, choose) if crews_alone else _whole(case, choose)


def _whole(case: Case, choose: Choose) -> Policy:
    layout = Layout(Coding(case), INTERFACE)
    lens = Lens(layout)
    parts = [name for name, entries in layout.action_slices.items() for _ in range(entries.start, entries.stop)]
    parts[0] = "plan"

    def policy(view: View) -> Command:
        lens.show(view.state)
        masks = np.split(lens.mask(), layout.first_choices[1:-1])
        return lens.command([choose(part, mask) for part, mask in zip(parts, masks, strict=True)])

    return policy


def _crews_alone(case: Case, choose: Choose) -> Policy:
    desk = Desk(case, INTERFACE, Assistance(learn=["crews"], in_turn=True))
    greedy = Greedy()

    def policy(view: View) -> Command:
        is_asked = desk.open(view.state)
        while is_asked:
            is_asked = desk.answer([choose("crews", desk.mask())])
        return desk.joined_with(greedy(view))

    return policy


if __name__ == "__main__":
    storm = load_case("ieee33-storm")
    for crews_alone in (False, True):
        for name, made in [("fixed", fixed(storm, crews_alone)), ("random", masked_random(storm, 0, crews_alone))]:
            cost = sum(step.report["cost"] for step in play_steps(Simulation(storm, seed=100), made))
            print(f"{name}, {'crews alone' if crews_alone else 'the whole task'}: cost {cost:,.0f}")
