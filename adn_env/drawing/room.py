"""Free room on the map, so that marks and labels do not print over each other."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import Array
from adn_env.drawing.places import MAP_SIZE_PX

# What it costs to cover a pixel.
LINE_COST = 1.0
SOLID_COST = 50.0  # of a bus, a mark or a label
DISTANCE_COST = 1.5  # for each pixel between a mark and its place
EM_PER_CHARACTER = 0.64  # the width of a digit in DejaVu Sans
DIRECTIONS_DEG = (90, 270, 45, 135, 315, 225, 0, 180)  # the first of equal ones is taken


class Box(NamedTuple):
    """A rectangle, in pixels from the map's lower left corner."""

    middle_px: Array
    size_px: Array


def text_size_px(text: str, font_px: float) -> Array:
    """About the width and the height of `text`, in a font of `font_px`."""
    return np.array([EM_PER_CHARACTER * font_px * len(text), 0.9 * font_px])


def directions() -> Iterator[Array]:
    """The unit vectors in which a mark may stand off its place, the best first."""
    for angle in map(math.radians, DIRECTIONS_DEG):
        yield np.array([math.cos(angle), math.sin(angle)]).round(9)


class Room:
    """What each pixel of the map would cost to cover."""

    def __init__(self) -> None:
        self._costs = np.zeros(MAP_SIZE_PX.astype(int), np.float32)

    def copy(self) -> "Room":
        """Another with the same things in it."""
        other = Room()
        other._costs[:] = self._costs
        return other

    def beyond(self, earlier: "Room") -> "Room":
        """Another with just the things that have been added since this was a copy of `earlier`."""
        other = Room()
        other._costs[:] = self._costs - earlier._costs
        return other

    def add_path(self, points_px: Array, cost: float = LINE_COST) -> None:
        """Note a line through `points_px`, each of whose pixels has this `cost`."""
        along_px = np.append(0.0, np.hypot(*np.diff(points_px, axis=0).T).cumsum())
        samples_px = np.arange(0.0, along_px[-1])
        x, y = (np.interp(samples_px, along_px, points_px[:, axis]).astype(int) for axis in range(2))
        is_inside = (x >= 0) & (x < MAP_SIZE_PX[0]) & (y >= 0) & (y < MAP_SIZE_PX[1])
        self._costs[x[is_inside], y[is_inside]] += cost

    def take(self, box: Box, cost: float = SOLID_COST) -> None:
        """Note that covering a pixel of `box` has this `cost`."""
        self._pixels(box)[...] += cost

    def cost(self, box: Box) -> float:
        """Of covering `box`. It is infinite where that would leave the map."""
        if (box.middle_px < box.size_px / 2).any() or (box.middle_px + box.size_px / 2 > MAP_SIZE_PX).any():
            return math.inf
        return float(self._pixels(box).sum())

    def is_free(self, box: Box) -> bool:
        """Whether `box` is on the map, and has nothing solid in it."""
        return math.isfinite(self.cost(box)) and bool(self._pixels(box).max(initial=0) < SOLID_COST)

    def _pixels(self, box: Box) -> Array:
        left, bottom = np.floor(box.middle_px - box.size_px / 2).clip(min=0).astype(int)
        right, top = np.ceil(box.middle_px + box.size_px / 2).clip(min=0).astype(int)
        return self._costs[left:right, bottom:top]


class Stand(NamedTuple):
    """Where a mark has found room."""

    offset_px: Array  # of its symbol, from its place
    label_shift_px: float  # of the middle of its label, to the right of that


def stand_beside(room: Room, place_px: Array, radius_px: float, label_width_px: float, distances_px: Array) -> Stand:
    """Find the least crowded spot near a place for a symbol and its label, and take it.

    Args:
        room: Is changed.
        place_px: What the symbol belongs to.
        radius_px: Its own.
        label_width_px: Its label is on the side away from the place; 0 if it has none.
        distances_px: From the place, those that may be taken.
    """
    size_px = np.array([2 * radius_px + label_width_px, 2 * radius_px])
    options = []
    for distance_px in distances_px:
        for direction in directions():
            for side in (1.0, -1.0) if direction[0] == 0 else (np.sign(direction[0]),):
                offset_px = distance_px * direction
                box = Box(place_px + offset_px + (side * label_width_px / 2, 0), size_px)
                stand = Stand(offset_px=offset_px, label_shift_px=float(side * (radius_px + label_width_px / 2)))
                options.append((room.cost(box) + DISTANCE_COST * distance_px, box, stand))
    _, box, stand = min(options, key=lambda option: option[0])
    room.take(box)
    room.add_path(np.array([place_px, place_px + stand.offset_px]), SOLID_COST)  # its stem
    return stand
