"""Compare what made stored episodes with what is there today."""

from experiments.provenance.code import Installation
from experiments.provenance.maker import MISSING, Kind, Maker, Part
from experiments.provenance.places import file_state, places_after_move


def relocated(maker: Maker, home: str) -> Maker:
    """The same record, with its files where they would be today.

    Args:
        maker: A stored record.
        home: Today's folder of the policy.
    """
    moved = Maker(home=home)
    for part, state in maker.parts.items():
        names = places_after_move(part.name, maker.home, home) if part.kind == Kind.FILE else [part.name]
        moved.add(Maker(parts={Part(part.kind, name): state for name in names}))
    for name in maker.written:
        moved.written.update(places_after_move(name, maker.home, home))
    return moved


def changed_parts(stored: Maker, today: Maker, installation: Installation) -> list[Part]:
    """What differs from when the episodes were played. If nothing does, they are up to date.

    Args:
        stored: What made a policy's stored episodes, relocated.
        today: What making the policy for one of those episodes has just loaded.
        installation: Today's code and packages.
    """
    written = stored.written | today.written
    then = Maker(parts=stored.parts, written=written).inputs()
    now = Maker(parts=today.parts, written=written).inputs()

    def state_today(part: Part) -> str:
        if part.kind == Kind.FILE:
            return file_state(part.name)
        if part.kind == Kind.POLICY:
            return now.get(part, MISSING)
        return installation.state(part)

    changed = [part for part, state in then.items() if state_today(part) != state]
    # Such as a newer checkpoint, which the factory picks in place of one that is still there.
    appeared = [part for part, state in now.items() if part.kind == Kind.FILE and part not in then and state != MISSING]
    return changed + appeared
