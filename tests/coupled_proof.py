"""A gain that D and G overrate by √2, and that a full block proves: that of [[a, b], [b, -a]], which is hypot(a, b)."""

import math

import numpy as np

import sdtlib as sdt
from sdtlib.bounding.scalings import prove_level
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Piece

WORST, LEVEL = math.sqrt(2), 1.43


def reflection(a, b):
    return sdt.tf([[a, b], [b, -a]])


FAMILY = Family.of(reflection(*(sdt.Parameter(name, 0, plus_minus=1) for name in "ab")))


def attempt(level, groups=((0, 1),), family=FAMILY):
    response = family.over(family.ranges()).matrix.astype(complex)
    return prove_level(response, family.sizes, 0.0, level, None, groups=groups)


def certificate(node=None):
    piece = Piece(FAMILY.ranges(), True, np.ones(FAMILY.order), (node or attempt(LEVEL).multiplier,))
    return Certificate(FAMILY, Norm("hinf"), (piece,))
