"""A certificate with walls that is made by hand, for the gain of p / (s + 1) with p from 1 to 3.

Up to 4 rad/s it is cut by the wall p = 1.2 + 0.4 w. Below that the gain peaks at hypot(1.2, 0.4), and above it at 3.
"""

import math
from dataclasses import replace

import numpy as np

import sdtlib as sdt
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.family import Family, channels_as_signals
from sdtlib.certificate.inequality import Multiplier
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Piece
from sdtlib.certificate.sliding import Wall, along_walls
from sdtlib.numerics.bands import warped
from sdtlib.numerics.frozen import frequency_response
from sdtlib.numerics.modal import centers

P = sdt.Parameter("p", 2, range=(1, 3))
FAMILY = Family.of(P * sdt.tf([1], [1, 1]))
BELOW, ABOVE = Wall(0, 1.2, 0.4, True), Wall(0, 1.2, 0.4, False)
PEAK_BELOW, LEVEL = math.hypot(1.2, 0.4), 3.5


def piece(walls, level, frequencies=(0.0, 0.15, 0.3, 0.5, 1.0, 2.0, 4.0)):
    """For M = [[0, a], [b, c]], the scaling |b / a| / level proves any level above the worst gain, |c| + |a b|."""
    box, nodes = FAMILY.ranges(), []
    parts, corner = along_walls(channels_as_signals(FAMILY, box, True), FAMILY, box, walls)
    for frequency in frequencies:
        (_, a), (b, _) = frequency_response(*centers(parts), warped(min(frequency, 4.0), corner))
        nodes.append(
            Multiplier(frequency, np.array([[abs(b / a) / level + 0j]]), np.zeros((1, 1), complex), 1.0, level)
        )
    return Piece(box, True, np.ones(1), tuple(nodes), walls=walls)


def certificate(level_below=1.03 * PEAK_BELOW, below=(BELOW,), above=(ABOVE,)):
    pieces = piece(below, level_below), piece(above, LEVEL), piece((), LEVEL, (4.0, math.inf))
    return Certificate(FAMILY, Norm("hinf"), pieces)


def with_first(proof, **changes):
    return replace(proof, pieces=(replace(proof.pieces[0], **changes), *proof.pieces[1:]))


def with_walls(proof, *walls):
    """Give the first pieces other walls, and leave their scalings."""
    changed = [replace(each, walls=own) for each, own in zip(proof.pieces, walls, strict=False)]
    return replace(proof, pieces=(*changed, *proof.pieces[len(walls) :]))
