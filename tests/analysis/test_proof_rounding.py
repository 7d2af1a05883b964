"""Cases built to slip past the fast paths of the proof: cancelling terms, repeated modes, false angles, half a turn."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import sdtlib as sdt
from sdtlib.bounding.angles import fold
from sdtlib.bounding.cells import Target
from sdtlib.bounding.proof import Proof
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.family import Family
from sdtlib.certificate.folding import Folding
from sdtlib.certificate.inequality import Multiplier, failing_share, holds
from sdtlib.certificate.norms import Case, Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.common.budget import Budget
from sdtlib.lft.core import Lft
from sdtlib.lft.system import UncertainSystem
from sdtlib.lft.variables import Variable
from sdtlib.numerics.frozen import frequency_response

LAG = sdt.tf([1], [1, 1])
X = sdt.Parameter("x", 0, plus_minus=1)


def mode(frequency, damping, gain=1.0):
    a = frequency * np.array([[0, 1], [-1, -2 * damping]])
    return a, np.array([[0], [frequency]]), np.array([[gain, 0]]), np.zeros((1, 1))


def lag(frequency):
    return np.array([[-frequency]]), np.array([[frequency]]), np.ones((1, 1)), np.zeros((1, 1))


def parallel(*systems):
    a, b, c, d = zip(*systems, strict=True)
    return scipy.linalg.block_diag(*a), np.vstack(b), np.hstack(c), sum(d)


def series(first, second):
    a = scipy.linalg.block_diag(first[0], second[0])
    a[len(first[0]) :, : len(first[0])] = second[1] @ first[2]
    return a, np.vstack([first[1], 0 * second[1]]), np.hstack([0 * first[2], second[2]]), first[3]


def is_proven(parts, band, level):
    ends = [Multiplier(frequency, np.zeros((0, 0)), np.zeros((0, 0)), 1.0, level) for frequency in band]
    return all(holds(frequency_response(*parts, end.frequency), end) for end in ends) and (
        failing_share(parts, *ends) is None
    )


@pytest.mark.parametrize("size", [1e4, 1e8, 1e9, 1e13])
@pytest.mark.parametrize("is_resonant", [False, True])
def test_a_peak_is_seen_behind_large_terms_that_cancel(size, is_resonant):
    random = np.random.default_rng(0)
    for _ in range(10):
        frequency, damping = 10 ** random.uniform(-1, 1), 10 ** random.uniform(-3.5, -3) / (1000 if is_resonant else 1)
        twin = (frequency, damping) if is_resonant else (10 ** random.uniform(-1, 1), 0.3)
        gain = size * twin[1] / damping
        parts = parallel(mode(frequency, damping), mode(*twin, gain), mode(*twin, -gain))
        band = frequency * random.uniform([0.3, 1.1], [0.9, 3])
        assert not is_proven(parts, band, 0.999 / (2 * damping))
        assert is_resonant or size > 1e10 or is_proven(parts, band, 1.01 / (2 * damping))


@pytest.mark.parametrize("is_repeated", [False, True])
def test_a_peak_is_seen_where_the_modal_form_is_poor(is_repeated):
    """Twenty modes drive a resonance that stands four times in a row, or that lies deep in a filter's stop band."""
    random = np.random.default_rng(0)
    for _ in range(24):
        frequency, damping = 10 ** random.uniform(-1, 2), 10 ** random.uniform(-4, -3)
        many = parallel(*(mode(*10 ** random.uniform([-1, -3, -3], [1, -1, -1])) for _ in range(20)))
        lags = [lag(frequency * 10 ** random.uniform(-3.5, -2)) for _ in range(4)]
        chain = [many, mode(frequency, damping), *([mode(frequency, damping)] * 3 if is_repeated else lags)]
        parts = functools.reduce(series, [chain[index] for index in random.permutation(len(chain))])
        peak = abs(np.prod([frequency_response(*system, frequency) for system in chain]))
        band = frequency * (1 + damping * random.uniform([-30, 3], [-3, 30]))
        assert not is_proven(parts, band, 0.99 * peak)


def fractions(constant, *pairs):
    """The function of X that is the constant plus the real part of residue / (x - pole) for each pair."""
    a = scipy.linalg.block_diag(*([[(1 / p).real, -(1 / p).imag], [(1 / p).imag, (1 / p).real]] for p, _ in pairs))
    c = [part for p, r in pairs for part in (-(r / p**2).real, (r / p**2).imag)]
    d = constant - sum((r / p).real for p, r in pairs)
    b = np.tile([[1.0], [0.0]], (len(pairs), 1))
    return UncertainSystem(Lft(np.block([[a, b], [np.array([c]), np.array([[d]])]]), (Variable(X),) * len(a)))


def with_peak(width, mirrored):
    """A peak of height 1 at 0.37. It is a function of 4 atan(x) only if that is `mirrored` in full at -1 / 0.37."""
    broad, sharp = 0.5 + 1j, 0.37 + 1j * width
    pairs = (broad, 0.1), (-1 / broad, 0.1 / broad**2), (sharp, -1j * width)
    return Family.of(LAG * fractions(1.0, *pairs, (-1 / sharp, -1j * width * mirrored / sharp**2)))


def test_a_narrow_peak_in_a_parameter_is_not_folded_away():
    true, false = with_peak(0.3, 1.0), with_peak(1e-6, 0.01)
    assert fold(true, true.ranges())
    assert fold(false, false.ranges()) is None


def test_a_wide_range_hides_no_difference_from_an_angle():
    """With the sine of half the angle, the gain is 1 + sine³ + sine⁴. Nearly all of the range has a sine near 0."""
    sine = 2e5 * X / (1 + 1e10 * X**2)
    family = Family.of(LAG * (1 + sine**3 + sine**4))
    assert family.sizes == (8,)
    assert fold(family, family.ranges()) is None


def test_an_angle_that_turns_backwards_stands_for_nothing():
    """It is the same function, but its box would never be split into charts: scalings for one point would pass."""
    family = with_peak(0.3, 1.0)
    folding = fold(family, family.ranges())
    lft, (angle,) = folding.family.closed(), folding.family.variables
    matrix = lft.matrix.copy()
    matrix[lft.groups[angle]] *= -1
    channels = tuple(replace(angle, turn=-angle.turn) if channel == angle else channel for channel in lft.channels)
    backwards = Folding(Family(Lft(matrix, channels), balanced=False), folding.slopes)
    assert not backwards.stands_for(family, family.ranges())


def test_a_certificate_cannot_be_fitted_to_the_points_at_which_it_is_compared(monkeypatch):
    family, points, fix = Family.of(LAG * (3 + X**3)), set(), Lft.fix
    with monkeypatch.context() as watched:
        watched.setattr(Lft, "fix", lambda lft, values: points.add(values["x"]) or fix(lft, values))
        Certificate(family, Norm("hinf"), ()).check_subject(family)
    fitted = 3 + X**3 - functools.reduce(lambda product, point: product * (X - point), points, 1)
    with pytest.raises(Rejected, match="another system"):
        Certificate(Family.of(LAG * fitted), Norm("hinf"), ()).check_subject(family)


@pytest.mark.parametrize("excess", [1e-4, -1e-2])
@pytest.mark.parametrize("is_algebraic", [False, True])
def test_a_failure_at_just_half_a_turn_is_found_with_no_first_search(excess, is_algebraic):
    """Among 44 states, the fastest mode loses its damping, or a loop its solution, where the cosine is -1."""
    angle = sdt.Parameter("angle", 0, plus_minus=np.pi)
    many = sdt.ss(*parallel(*(mode(frequency, 0.01, 1e-6) for frequency in np.geomspace(0.1, 10, 21))))
    a, b, _, d = mode(300.0, 1e-4)
    loop = 1 + 1e-6 * LAG**2 if is_algebraic else sdt.ss(a, b, np.array([[0, 2e-4]]), d)
    family = Family.of(sdt.feedback(1, (loop + many) * ((1 + excess) * (sdt.cos(angle) - 1) / 2)))
    proof = Proof(family, family.ranges(), Target(Norm("stability"), 0.01), Case(family.nominal, 0.0))
    proof.run(Budget())
    assert family.states == 44
    assert bool(proof.witness.unstable) == (excess > 0)
    assert proof.upper == (np.inf if excess > 0 else 0)
