"""A family's enclosures hold the exact system, on a box and in other coordinates."""

import math

import numpy as np
import pytest
from exact_arithmetic import exact, holds, inverse, mp

import sdtlib as sdt
from sdtlib.certificate.family import Box, Family
from sdtlib.certificate.subject import in_coordinates_of
from sdtlib.common.errors import IllPosedError
from sdtlib.lft.core import Lft
from sdtlib.numerics.enclosure import Enclosure


def box(low, high):
    return Box(np.array([low], float), np.array([high], float))


def test_the_chart_of_a_narrow_box_far_from_zero_is_enclosed():
    p = sdt.Parameter("p", 1e6, plus_minus=1e-3)
    family, low, high = Family.of(sdt.tf([1], [1, p])), 1e6 + 1e-4, math.nextafter(1e6 + 3e-4, 2e6)
    for end in (high, math.nextafter(high, 2e6)):
        _, _, offset, slope = family._enclosed_charts(box(low, end), np.zeros(1))
        assert holds(offset, ((exact(low) + end) / 2 - 1e6) / p.scale)
        assert holds(slope, (exact(end) - low) / 2 / p.scale)


@pytest.mark.parametrize("center", [1e-5, 0.7])
def test_the_chart_of_an_angle_is_enclosed(center):
    family = Family.of(sdt.tf(sdt.cos(sdt.Parameter("angle", 0, range=(-1, 1)))))
    turn = family.variables[0].turn
    cosine, _, sine, _ = family._enclosed_charts(box(center, center), np.array([turn]))
    assert holds(cosine, mp.cos(mp.mpf(center) * turn))
    assert holds(sine, mp.sin(mp.mpf(center) * turn))


def test_the_state_matrix_of_a_case_is_enclosed_with_the_familys_own_error():
    p = sdt.Parameter("p", 1, range=(0.5, 3))
    family = Family.of(sdt.tf([1], [1, 1 / p]))
    matrix, delta = exact(family.lft.matrix), (exact(2.3) - 1) / p.scale
    a = matrix[1:2, 1:2] + matrix[1:2, :1] @ inverse(1 / delta - matrix[:1, :1]) @ matrix[:1, 1:2]
    assert holds(family.enclosure_at(np.array([2.3]))[0], a)
    wide = family.with_matrix(Enclosure(family.lft.matrix, 1e-3 * np.abs(family.lft.matrix)), family.links)
    assert holds(wide.enclosure_at(np.array([2.3]))[0], a * 1.001)
    assert holds(
        in_coordinates_of(wide, in_other_coordinates(family, [[4.0]])).enclosure_at(np.array([2.3]))[0], a * 1.001
    )


def test_a_box_that_has_no_chart_is_refused():
    turning = Family.of(sdt.tf(sdt.cos(sdt.Parameter("angle", 0, range=(-3, 3)))))
    with pytest.raises(IllPosedError, match="too wide"):
        turning.enclosure(box(-3.1, 3.1))
    with pytest.raises(IllPosedError, match="no unique solution"):
        Family.of(sdt.tf(1 / sdt.Parameter("p", 1, range=(-1, 3)))).enclosure(box(-0.5, 0.5))
    with np.errstate(all="ignore"), pytest.raises(IllPosedError, match="overflow"):
        Family.of(sdt.tf(1e200 * sdt.Parameter("p", 1, range=(-1, 3)))).at(np.array([1e200]))


def in_other_coordinates(family, change):
    whole = np.eye(len(family.lft.matrix))
    whole[: len(change), : len(change)] = change
    return Family(Lft(np.linalg.solve(whole, family.lft.matrix @ whole), family.lft.channels), balanced=False)


def test_a_model_is_brought_into_coordinates_that_mix_a_parameters_channels_and_no_others():
    w, k = sdt.Parameter("a", 2, percent=10), sdt.Parameter("k", 1, percent=10)
    family = Family.of(sdt.tf([k], [1, 0.3 * w, w**2]))
    assert family.sizes == (2, 1)
    target = in_other_coordinates(family, [[1, 0.3], [-0.7, 2]])
    assert in_coordinates_of(family, target).lft.matrix == pytest.approx(target.lft.matrix, abs=1e-9)
    assert in_coordinates_of(family, in_other_coordinates(family, [[1, 0, 0.3], [0, 1, 0], [0, 0, 1]])) is None
