"""Cuts a range along the ridge of a resonance that its parameter moves. A poor cut can only make a proof slower.

At one frequency, the response is rational in a parameter. Its poles in that parameter are complex: the real part is
the value at which a resonance meets the frequency, and the imaginary part is the resonance's half width. Scalings
change about as fast as the distance from such a pole does. So ranges are cut close to it, and ever wider further out.
"""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..certificate.family import Box, Family
from ..certificate.sliding import Wall, Walls, range_ends
from ..common.errors import IllPosedError
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array
from ..numerics.modal import Modes
from ..numerics.peaks import Band

_SWEEPING = 2.0
"""A range sweeps a resonance from this `length` on, which is a little more than one half width to each side of it."""
_MOST_LEVERAGE, _FAR, _FAR_IN_LARGE, _FAR_WITHIN_WALLS = 0.5, 3.0, 10.0, 4.5
"""A parameter with this share of the leverage is cut first if its ridge has the first length, or in a large LMI the
second: a large structure has many modes whose ridges are 8 or 9 long, and whose ranges seldom need a cut. One that has
walls is cut first from the last length on, whatever its leverage."""
_MOVING = 4.0
"""A wall is worth its cost if the ridge moves, within the band, by this many times its distance from the cut."""
_NARROWEST = 2e-5
"""Along a resonance with less damping than this, walls lose too many digits to rounding."""
_NEAR = 2.0
"""A pole is brought near a band if this multiple of its move would take it there."""
_STEP = 1e-6
"""The relative change of frequency from which the slope of a ridge is taken."""


class Region(NamedTuple):
    """The part of a box and a band that lies within some walls."""

    box: Box
    band: Band
    walls: Walls


@dataclass(frozen=True)
class Ridge:
    """A resonance at one frequency: its `place` and its half `width` in a parameter's units, and its `slope`.

    `below` and `above` are the ends of the range, as the inverse hyperbolic sine of their distance in half widths.
    """

    place: float
    width: float
    slope: float
    below: float
    above: float

    @property
    def length(self) -> float:
        return self.above - self.below


def section(box: Box, walls: Walls, band: Band) -> Box:
    """Return the least box that holds what lies between the walls, at the frequencies of a band."""
    low, high = box.low.copy(), box.high.copy()
    for index in {wall.index for wall in walls}:
        places = [end.at(frequency) for end in range_ends(box, walls, index) for frequency in band]
        low[index], high[index] = np.clip([min(places), max(places)], box.low[index], box.high[index])
    return replace(box, low=low, high=high) if walls else box


def find_ridge(family: Family, box: Box, index: int, frequency: float) -> Ridge | None:
    """Return the resonance that a parameter sweeps most widely at a frequency, with the others at their centres."""
    if family.variables[index].turn or not (family.states and 0 < frequency < math.inf and box.radius[index] > 0):
        return None
    chart = family.whole_turns(box)[0]
    own, states = sum(family.sizes[:index]) + np.arange(family.sizes[index]), family.order + np.arange(family.states)

    def poles(matrix: Array, frequency: float) -> Array:
        """In the box's units. Those beyond a million radii are as good as none."""
        a, b, c, d = (matrix[np.ix_(rows, columns)] for rows in (states, own) for columns in (states, own))
        gains = np.linalg.eigvals(frequency_response(a, b, c, d, frequency))
        return np.asarray(1 / gains[np.abs(gains) > 1e-6])

    try:
        matrix = family.over(chart).matrix
        here, further = poles(matrix, frequency), poles(matrix, frequency * (1 + _STEP))
    except (IllPosedError, np.linalg.LinAlgError):
        return None
    if not (len(here) and len(further)):
        return None
    widths = np.maximum(np.abs(here.imag), 1e-9)  # No range is cut finer than that.
    below, above = (np.arcsinh((end - here.real) / widths) for end in (-1, 1))
    best, radius = int(np.argmax(above - below)), float(box.radius[index])
    moved = further[np.argmin(np.abs(further - here[best]))] - here[best]
    place, slope = box.center[index] + radius * here[best].real, radius * moved.real / (frequency * _STEP)
    return Ridge(float(place), radius * float(widths[best]), float(slope), float(below[best]), float(above[best]))


def far_sweeping(
    family: Family, box: Box, frequency: float, leverage: Array, walled: Set[int], is_large: bool
) -> int | None:
    """Return a parameter that sweeps a resonance so far that no other range is worth cutting first, if there is one.

    That may be one that is already `walled`, or the one with most of the `leverage` on the LMI that failed.
    """
    needed = dict.fromkeys(sorted(walled), _FAR_WITHIN_WALLS)
    if leverage.max(initial=0) > _MOST_LEVERAGE * np.abs(leverage).sum():
        index = int(np.argmax(leverage))
        needed[index] = _FAR_IN_LARGE if is_large and index not in walled else _FAR
    for index, length in needed.items():
        if (ridge := find_ridge(family, box, index, frequency)) and ridge.length >= length:
            return index
    return None


def cut_range(family: Family, region: Region, index: int, frequency: float, may_get_walls: bool = True) -> list[Region]:
    """Cut the range of a parameter, as suits the frequency at which a region is hardest to prove.

    If it sweeps no resonance there it is halved. Otherwise it is cut on the ridge, or beside it, by a wall if the ridge
    moves much within the band. Where that wall leaves the region, the rest of the band is returned uncut.
    """
    box, band, walls = region
    low, high = range_ends(box, walls, index)
    has_walls = any(wall.index == index for wall in walls)
    ridge = find_ridge(family, section(box, walls, (frequency, frequency)), index, frequency)
    if ridge and ridge.length >= _SWEEPING:
        is_inside = min(-ridge.below, ridge.above) >= _SWEEPING
        distance = 0.0 if is_inside else ridge.width * math.sinh((ridge.below + ridge.above) / 2)
        place, travel = ridge.place + distance, abs(ridge.slope) * (band[1] - band[0])
        if travel < _MOVING * math.hypot(distance, ridge.width) and not has_walls:
            if box.low[index] < place < box.high[index]:
                return [Region(part, band, walls) for part in box.cut(index, place)]
        elif may_get_walls and travel < math.inf and ridge.width >= _NARROWEST * abs(ridge.slope) * frequency:
            return _parts(region, low, high, Wall(index, place - ridge.slope * frequency, ridge.slope, True))
    if has_walls:
        return _parts(
            region, low, high, Wall(index, (low.offset + high.offset) / 2, (low.slope + high.slope) / 2, True)
        )
    return [Region(part, band, walls) for part in box.halves(index)]


def _parts(region: Region, low: Wall, high: Wall, cut: Wall) -> list[Region]:
    """Cut the part of the band in which the new wall runs between the old ones. The rest stays as it is."""
    box, band, walls = region
    start, end = band
    for first, second in ((low, cut), (cut, high)):
        gap, slope = second.offset - first.offset, second.slope - first.slope
        if slope > 0:
            start = max(start, min(-gap / slope, end))
        elif slope < 0:
            end = min(end, max(-gap / slope, start))
    # A sliver of a band would cost its own nodes. A wall that crosses another by so little does no harm.
    sliver = 1e-6 * (band[1] - band[0])
    start, end = band[0] if start - band[0] < sliver else start, band[1] if band[1] - end < sliver else end
    if not start < end:  # The walls have crossed, so there is next to nothing to cut.
        start, end = band
    halves = [Region(box, (start, end), (*walls, replace(cut, is_upper=is_upper))) for is_upper in (True, False)]
    return halves + [Region(box, rest, walls) for rest in ((band[0], start), (end, band[1])) if rest[0] < rest[1]]


def swept_widths(modes: Modes, sizes: tuple[int, ...], band: Band) -> Array:
    """Return, for each parameter, the most half widths by which it moves a pole that it brings near the band.

    The first channels of the `modes` are those of the parameters. This is to first order, from the centre to one end.
    """
    order, poles = sum(sizes), modes.poles
    members = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    moves = np.abs(((modes.b.center[: len(poles), :order] * modes.c.center[:order, : len(poles)].T) @ members).imag)
    distances = np.maximum(band[0] - poles.imag, poles.imag - band[1])[:, None]
    widths = moves / np.maximum(np.abs(poles.real), 1e-300)[:, None]
    return np.asarray(np.where(distances < _NEAR * moves, widths, 0).max(axis=0, initial=0))
