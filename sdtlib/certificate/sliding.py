"""Ranges whose ends move with the frequency, so that a piece of a proof can follow a resonance.

A wheel's speed, or a mode's frequency, moves a resonance along a ridge in the plane of that parameter and the
frequency. Scalings change quickly across the ridge and slowly along it. So a box is cut by *walls* that run along it.
docs/theory/scalings.md has the derivation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.errors import IllPosedError
from ..numerics.enclosure import Enclosure, Solver, approximate_inverse, block, concatenate, solve, where
from ..numerics.linear import Array
from ..numerics.modal import EnclosedParts, modal_basis
from .family import Box, Family


@dataclass(frozen=True)
class Wall:
    """The parameter at `index` is at most ``offset + slope * frequency`` if the wall `is_upper`, and else at least."""

    index: int
    offset: float
    slope: float
    is_upper: bool

    def at(self, frequency: float) -> float:
        return self.offset + self.slope * frequency


Walls = tuple[Wall, ...]


def range_ends(box: Box, walls: Walls, index: int) -> tuple[Wall, Wall]:
    """Return the lines between which a parameter is proven: its last wall on each side, or else the box's face."""
    ends = [Wall(index, float(box.low[index]), 0.0, False), Wall(index, float(box.high[index]), 0.0, True)]
    for wall in walls:
        if wall.index == index:
            ends[int(wall.is_upper)] = wall
    return ends[0], ends[1]


def are_valid(family: Family, walls: Walls) -> bool:
    """Whether each wall is finite, and on a parameter of the family that is no angle."""
    plain = [index for index, variable in enumerate(family.variables) if not variable.turn]
    return all(wall.index in plain and math.isfinite(wall.offset + wall.slope) for wall in walls)


@np.errstate(all="ignore")
def along_walls(parts: EnclosedParts, family: Family, box: Box, walls: Walls) -> tuple[EnclosedParts, float | None]:
    """Turn the system of `channels_as_signals` into one whose channels range between the walls at each frequency.

    Its response at jξ is that for the frequency ω, where ξ = ω / (ω + corner). Return it with that corner, which is
    None if there are no walls. In ω itself it would be improper, since a pole on the ridge keeps its distance from jω.
    """
    if not walls:
        return parts, None
    (a, b, c, d), corner = parts, _corner(box, walls[0])
    states, inputs = b.shape
    owners = np.repeat(np.arange(len(family.sizes)), family.sizes)
    own = np.flatnonzero(np.isin(owners, [wall.index for wall in walls]))
    chosen = np.eye(inputs)[own]
    others = 1 - chosen.sum(axis=0)
    # The box's channels are w = middle z + half v, where v are the new ones. With q = (states, w) and k = 0, 1, the
    # equations are the sum of ω^k (unknowns[k] q - sources[k] inputs) = 0.
    middle, half = _lines(box, walls, owners[own])
    sensed, direct = concatenate([c, d[:, own]], axis=1), d * others
    zeros = np.zeros((states, len(own)))
    unknowns = [
        concatenate([-block([[a, b[:, own]]]), np.hstack([zeros.T, np.eye(len(own))]) - middle[0] * sensed[own]]),
        concatenate([np.hstack([1j * np.eye(states), zeros]), -(middle[1] * sensed[own])]),
    ]
    driving = [b * others, Enclosure(np.zeros(b.shape))]
    sources = [concatenate([driving[k], middle[k] * direct[own] + half[k] * chosen]) for k in (0, 1)]
    # Times 1 - ξ, the equations are affine in ξ. Dividing by the factor of ξ q leaves a state space. That also
    # divides by the ridge's small width, which in a modal basis magnifies the errors of only a few rows.
    rate, leading = unknowns[1] * corner, unknowns[1] * corner - unknowns[0]
    basis = modal_basis(approximate_inverse(leading.center) @ rate.center)
    solver, modal_sensed, rising = Solver(leading @ basis), sensed @ basis, sources[1] * corner
    motion, through = (solver.solve(each).snapped() for each in (rate @ basis, rising - sources[0]))
    # A poorly conditioned basis, as that of a delay, would cost its digits twice in a product of two such solutions.
    # So the same matrices are also enclosed with one factor in the given states, and each entry takes the tighter.
    plain = Solver(leading)
    given = plain.solve(rising - sources[0])
    driven = _tighter(
        solver.solve(rising) - motion @ through, solve(basis, plain.solve(rising - rate @ given))
    ).snapped()
    passed = _tighter(modal_sensed @ through, sensed @ given)
    result = (np.eye(len(motion)) - motion) * 1j, driven * 1j, modal_sensed, direct + passed
    if not all(np.isfinite(part.magnitude).all() for part in result):
        raise IllPosedError("the equations between the walls may have no unique solution")
    return result, corner


def _tighter(first: Enclosure, second: Enclosure) -> Enclosure:
    """Given two enclosures of the same matrix, return one with the narrower of each two entries."""
    return where(second.radius < first.radius, second, first)


def _corner(box: Box, wall: Wall) -> float:
    """Any positive number is valid. One near the frequencies of the ridge keeps the most digits."""
    corner = abs((float(box.center[wall.index]) - wall.offset) / wall.slope) if wall.slope else 0.0
    return corner if 0 < corner < math.inf else 1.0


def _lines(box: Box, walls: Walls, indices: Array) -> tuple[Enclosure, Enclosure]:
    """Enclose the middle and the half width of these ranges, in the box's coordinates: the terms in 1 and in ω."""
    ends = np.array([[(end.offset, end.slope) for end in range_ends(box, walls, index)] for index in indices])
    low, high = Enclosure(ends[:, 0].T), Enclosure(ends[:, 1].T)
    centers, radii = np.outer([1.0, 0.0], box.center[indices]), box.radius[indices]
    return (((low + high) * 0.5 - centers) / radii)[..., None], ((high - low) * 0.5 / radii)[..., None]


def wall_faces(walls: Sequence[Walls]) -> tuple[Array, Array]:
    """Return, with a row for each piece, the ends of its range in one further coordinate for each direction of a wall.

    That coordinate is the parameter less the slope times the frequency. Pieces that cover every value of these, as if
    they were independent, cover the true values too. So a test of the cover needs no arithmetic.
    """
    directions = dict.fromkeys((wall.index, wall.slope) for own in walls for wall in own)
    columns = {direction: column for column, direction in enumerate(directions)}
    lows, highs = np.full((len(walls), len(columns)), -math.inf), np.full((len(walls), len(columns)), math.inf)
    for row, own in enumerate(walls):
        for wall in own:
            place = row, columns[wall.index, wall.slope]
            if wall.is_upper:
                highs[place] = min(highs[place], wall.offset)
            else:
                lows[place] = max(lows[place], wall.offset)
    return lows, highs
