"""A reward of your own. `info["cost"]` is still the benchmark's.

python examples/own_reward.py
adn train --algo maskable-ppo --reward examples/own_reward.py:critical_first --out runs/critical
"""

import gymnasium


def critical_first(report: dict[str, float]) -> float:
    """Minus the MWh not served, with those of critical loads counted ten times."""
    return -(report["unserved_kwh"] + 9 * report["critical_unserved_kwh"]) / 1000


if __name__ == "__main__":
    for reward in (critical_first, "energy_restored", "resilience_area"):
        env = gymnasium.make("adn_env:ADNRestoration-v0", action="discrete", reward=reward)
        env.reset(seed=100)
        hold = [0] * env.action_space.shape[0]
        total = cost = 0.0
        terminated = False
        while not terminated:
            _, step_reward, terminated, _, info = env.step(hold)
            total += step_reward
            cost += info["cost"]
        print(f"{getattr(reward, '__name__', reward)}: return {total:.3f}, cost {cost:,.0f}")
