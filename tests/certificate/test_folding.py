"""A parameter that stands for tan(angle/4) is replaced by the angle only within a bound on the difference."""

from dataclasses import replace

import numpy as np
import pytest
from exact_arithmetic import exact

import sdtlib as sdt
from sdtlib.certificate import folding
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Piece, Rejected
from sdtlib.numerics.enclosure import Enclosure

EXCESS = 2.0**-37
DOUBLE_ANGLE = np.array([[0, 1, 1], [1, 0, 0], [2 + 2 * EXCESS, 0, 0]])
"""With two channels in t, this is (1 + EXCESS) 2t / (1 - t²)."""


def difference(low, high):
    plain = np.array([[0.0, 1], [1, 0]])
    return folding._difference(Enclosure(DOUBLE_ANGLE), 2, plain, Enclosure(1.0), Enclosure([low, high]))


@pytest.mark.parametrize(("low", "high"), [(0.3, 0.3001), (-0.01, 0.01), (-0.5, 0.4)])
def test_the_difference_is_bounded_over_the_whole_range(low, high):
    t = max(-low, high)
    assert EXCESS * 2 * t / (1 - t * t) <= difference(low, high) < 1e-10


def test_the_remainder_of_the_series_is_part_of_that_bound(monkeypatch):
    series = folding.matrix_series

    def with_a_remainder(*arguments):
        found = series(*arguments)
        terms = found.terms.center.copy()
        terms[:, 1:] = 0
        return replace(
            found, terms=Enclosure(terms), remainder=np.full(found.remainder.shape, 1e-15 * np.abs(terms).max())
        )

    monkeypatch.setattr(folding, "matrix_series", with_a_remainder)
    wider = difference(0.3, 0.3001)
    monkeypatch.setattr(folding, "upper_product", lambda left, right: 0 * (left @ right))
    assert wider > difference(0.3, 0.3001)


def family_of(weight):
    t = sdt.Parameter("t", 0, range=(-0.3, 0.3))
    return Family.of(sdt.tf([1], [1, 3 + 2 * t / (1 - weight * t**2) + (weight - 1) * t]))


def test_the_difference_is_charged_to_the_smaller_family():
    family = family_of(1)
    folded = folding.folded_once(family, 0, 1.0, family.ranges())
    pole = folded.enclosure_at(np.array([4 * np.arctan(0.25)]))[0]
    assert folded.sizes == (1,)
    assert folded.error.any()
    assert abs(exact(pole.center) + 3 + exact(0.5) / 0.9375) <= pole.radius + 1e-15


def test_the_rounding_of_the_ends_widens_the_range(monkeypatch, coarse_rounding):
    seen = []
    monkeypatch.setattr(folding, "_difference", lambda *arguments: seen.append(arguments[-1].upper[1]))
    family = family_of(1)
    folding.folded_once(family, 0, 1.0, family.ranges())
    assert seen[0] > 1.005


def test_angles_that_stand_for_another_family_are_rejected():
    family = family_of(1)
    angles = folding.Folding(folding.folded_once(family, 0, 1.0, family.ranges()), np.array([1.0]))
    piece = Piece(angles.box(family.ranges()), False, np.ones(1), (), angles)
    assert angles.stands_for(family, family.ranges())
    with pytest.raises(Rejected, match="do not stand for"):
        Certificate(family_of(1.001), Norm("stability"), (piece,)).check()
