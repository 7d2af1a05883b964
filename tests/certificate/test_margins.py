"""Each condition of a certificate for a loop's margin is needed."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.margins.worst import worst_margin
from sdtlib.certificate.family import Box, Family
from sdtlib.certificate.full_block import FullBlock
from sdtlib.certificate.inequality import Multiplier
from sdtlib.certificate.margins import kinds
from sdtlib.certificate.margins.arcs import Arcs, check_arcs
from sdtlib.certificate.margins.check import check_margin, reciprocal_above, reciprocal_below
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.certificate.sliding import Wall
from sdtlib.common.budget import Budget

LOOP = sdt.tf([sdt.Parameter("gain", 2, percent=10)], [1, 2, 1])
SENSITIVITY = sdt.feedback(1, LOOP)


@pytest.fixture(scope="module")
def found():
    return {
        kind: worst_margin(SENSITIVITY, kind, together=False, budget=Budget(), tolerance=0.5).certificates[0]
        for kind in ("phase", "modulus")
    }


def shifted(piece, low=0.0, high=0.0):
    return replace(piece, box=Box(piece.box.low + low, piece.box.high + high))


BLOCK = FullBlock(np.arange(1), np.diag([-2.0, 1.0]))
PIECES = [
    ("not about a phase shift", lambda piece: replace(piece, box=Box(piece.box.low[1:], piece.box.high[1:]))),
    ("outside the band", lambda piece: replace(piece, nodes=())),
    ("outside the band", lambda piece: shifted(piece, low=np.array([0, 0, 1e-9]))),
    ("invalid box", lambda piece: shifted(piece, high=np.array([0, -9, 0]))),
    ("scale of a piece", lambda piece: replace(piece, scale=-piece.scale)),
    ("does not hold", lambda piece: shifted(piece, low=np.array([-1.9, -1, 0]), high=np.array([30, 1, 0]))),
    ("no piece covers", lambda piece: shifted(piece, high=np.array([0, -1e-12, 0]))),
    ("has a full block", lambda piece: replace(piece, nodes=(replace(piece.nodes[0], full_blocks=(BLOCK,)),))),
    ("no piece covers", lambda piece: replace(piece, walls=(Wall(0, 2.0, 0.0, True),))),
]


@pytest.mark.parametrize(("reason", "change"), PIECES)
def test_a_piece_of_arcs_is_rejected_for_its_own_fault(found, reason, change):
    certificate = found["phase"]
    assert check_margin(SENSITIVITY, "phase", False, [certificate]) == certificate.size
    with pytest.raises(Rejected, match=reason):
        check_margin(SENSITIVITY, "phase", False, [replace(certificate, pieces=tuple(map(change, certificate.pieces)))])


@pytest.mark.parametrize("size", [0.0, 3.2])
def test_a_phase_margin_lies_between_zero_and_half_a_turn(found, size):
    with pytest.raises(Rejected, match="not a phase margin"):
        check_arcs(found["phase"].family, "phase", size, found["phase"].pieces)


def test_arcs_need_a_stable_loop():
    with pytest.raises(Rejected, match="unstable"):
        check_arcs(Family.of(sdt.feedback(1, -LOOP)), "phase", 0.1, [])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"size": 0.0}, "claims no margin"),
        ({"factor": 0.5}, "claims no margin"),
        ({"norm": Norm("hinf", (0.0, 1.0))}, "claims no margin"),
        ({"norm": Norm("stability")}, "another norm"),
    ],
)
def test_a_margin_is_for_all_cases_and_frequencies(found, changes, reason):
    with pytest.raises(Rejected, match=reason):
        check_margin(SENSITIVITY, "modulus", False, [replace(found["modulus"], **changes)])


def test_each_loop_needs_its_certificate(found):
    with pytest.raises(Rejected, match="each opening"):
        check_margin(sdt.append(SENSITIVITY, SENSITIVITY), "modulus", False, [found["modulus"]])


def test_reciprocals_are_rounded_outwards():
    for gain in range(3, 30):
        assert Fraction(reciprocal_below(gain)) <= Fraction(1, gain) <= Fraction(reciprocal_above(gain))


@pytest.mark.parametrize(("low", "high"), [(-1.0, 1.0), (0.5, 1.0)])
def test_an_arc_holds_both_its_ends_with_room_for_rounding(low, high):
    arcs = Arcs(Family.of(sdt.tf(0.5)), "phase", 1.0, Box(np.array([low, 0]), np.array([high, math.inf])))
    for lag in (low, high):
        z, w = arcs.frame @ [np.exp(-1j * lag), np.exp(-1j * lag) - 1]
        assert 1 - 1e-9 < abs(w / z) < 1 - 1e-13


def test_the_rounding_of_a_frame_reaches_the_form(coarse_rounding):
    arcs = Arcs(Family.of(sdt.tf(0.5)), "phase", 1.0, Box(np.array([-1.0, 0]), np.array([1.0, math.inf])))
    form = arcs.framed(Multiplier(1.0, np.eye(1), np.zeros((1, 1)), 1.0, 1.0)).form(1, 1)
    assert form.radius.max() > 0.025 * form.modulus.max()


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: kinds.read_kind("gian"), "Did you mean 'gain'"),
        (lambda: kinds.read_kind(np.array(["gain"])), "unknown kind"),
        (lambda: kinds.read_square(np.ones((1, 2)), "a loop"), "as many outputs"),
        (lambda: kinds.auxiliary(SENSITIVITY, "gain", 0.5, None), "factor above 1"),
    ],
)
def test_what_is_no_margin_is_refused(call, reason):
    with pytest.raises(sdt.ModelError, match=reason):
        call()
