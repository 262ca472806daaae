"""The parts of a network that no switch divides."""

from adn_env.case.model import Case
from adn_env.support.graphs import Groups


def zones(case: Case) -> list[int]:
    """Each bus's zone, numbered from 0: buses that lines without a switch join share one.

    Args:
        case: The case.
    """
    groups = Groups()
    for line in case.lines:
        if line.switch == "none":
            groups.join(line.from_bus, line.to_bus)
    roots = [groups.find(bus.id) for bus in case.buses]
    zone_of_root = {root: zone for zone, root in enumerate(dict.fromkeys(roots))}
    return [zone_of_root[root] for root in roots]
