"""Each condition of a certificate for a gain is needed: one that breaks only that condition is rejected for it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from exact_arithmetic import exact, holds

import sdtlib as sdt
from sdtlib.certificate import inequality
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.cover import uncovered_point
from sdtlib.certificate.family import Box, Family
from sdtlib.certificate.inequality import Multiplier
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Piece, Rejected, check_anchor, check_structure
from sdtlib.numerics.modal import enclose_parts

A, B = (sdt.Parameter(name, 0, plus_minus=1) for name in "ab")


def lag(pole=10.0, radius=1):
    delta = sdt.UncertainDynamics("delta", (2, 2))
    return Family.of(sdt.tf([1], [1, pole + radius * A + B]) * (1 + 0.1 * np.ones((1, 2)) * delta * np.ones((2, 1))))


@pytest.fixture(scope="module")
def certificate():
    return sdt.worst_case_gain(sdt.UncertainSystem(lag().closed()), tolerance=1).certificates[0]


def with_pieces(certificate, change):
    return replace(certificate, pieces=tuple(filter(None, map(change, certificate.pieces))))


def with_nodes(certificate, change):
    return with_pieces(certificate, lambda piece: replace(piece, nodes=tuple(map(change, piece.nodes))))


def nudged(matrix, row, column, amount=1e-9):
    matrix = matrix.astype(complex)
    matrix[row, column] += amount
    return matrix


PIECES = {
    "smaller uncertain dynamics": lambda piece: replace(piece, box=replace(piece.box, bound=0.99)),
    "scale of a piece is not positive": lambda piece: replace(piece, scale=-piece.scale),
    "scale of a piece .* structure": lambda piece: replace(piece, scale=piece.scale * [1, 1, 1, 1 + 1e-9]),
    "no nodes": lambda piece: replace(piece, nodes=()),
    "out of order": lambda piece: replace(piece, nodes=piece.nodes[::-1]),
    "no piece covers the frequencies from 0": lambda piece: replace(piece, limited=False),
    "no piece covers": lambda piece: replace(piece, box=Box(piece.box.low, piece.box.high - [1e-12, 0])),
}
NODES = [
    ("structure", lambda node: replace(node, d=nudged(nudged(node.d, 0, 1), 1, 0))),
    ("structure", lambda node: replace(node, d=nudged(node.d, 3, 3))),
    ("structure", lambda node: replace(node, d=nudged(node.d, 0, 0, 1e-9j))),
    ("structure", lambda node: replace(node, g=nudged(nudged(node.g, 2, 2), 3, 3))),
    ("signs", lambda node: replace(node, weight=0.0)),
    ("signs", lambda node: replace(node, level=-node.level)),
    ("signs", lambda node: replace(node, d=node.d * [-1, 1, 1, 1])),
    ("does not hold at", lambda node: replace(node, level=node.level / 3)),
]


@pytest.mark.parametrize("reason", PIECES)
def test_a_piece_is_rejected_for_its_own_fault(certificate, reason):
    with pytest.raises(Rejected, match=reason):
        with_pieces(certificate, PIECES[reason]).check()


@pytest.mark.parametrize(("reason", "change"), NODES)
def test_a_node_is_rejected_for_its_own_fault(certificate, reason, change):
    with pytest.raises(Rejected, match=reason):
        with_nodes(certificate, change).check()
    assert (certificate.is_valid(), with_nodes(certificate, change).is_valid()) == (True, False)


def test_scalings_with_more_channels_than_the_blocks_are_rejected():
    node = Multiplier(1.0, np.diag([1.0, 0]), np.zeros((2, 2)), 1.0, 1.0)
    with pytest.raises(Rejected, match="structure"):
        check_structure(Piece(Box(-np.ones(1), np.ones(1)), False, np.ones(1), (node,)), [1], [])


def test_stability_needs_the_whole_axis_also_where_the_gain_does_not_count(certificate):
    low = replace(certificate, norm=Norm("hinf", (0.0, 1e-6)))
    assert low.is_valid()
    with pytest.raises(Rejected, match="no piece covers"):
        with_pieces(low, lambda piece: piece.band[1] < math.inf and piece).check()


def fixed(system, frequencies, level):
    family = Family.of(system)
    nodes = tuple(Multiplier(frequency, np.zeros((0, 0)), np.zeros((0, 0)), 1.0, level) for frequency in frequencies)
    return Certificate(family, Norm("hinf"), (Piece(family.ranges(), True, np.zeros(0), nodes),))


def test_a_peak_between_good_nodes_and_an_unstable_system_are_rejected():
    assert fixed(sdt.tf([1], [1, 0.1, 1]), (0, 3, math.inf), 11).check() == 11
    with pytest.raises(Rejected, match="does not hold from 0 to 3"):
        fixed(sdt.tf([1], [1, 0.1, 1]), (0, 3, math.inf), 10).check()
    with pytest.raises(Rejected, match="unstable"):
        fixed(sdt.tf([1], [1, -0.1, 1]), (0, 3, math.inf), 11).check()
    with pytest.raises(Rejected, match="out of order"):
        fixed(sdt.tf([1], [1, 0.1, 1]), (0, math.inf), 11).check()


@pytest.mark.parametrize("ranges", [Box(np.full(2, 0.5), np.ones(2)), Box(-np.ones(2), np.ones(2), -1.0)])
def test_the_anchor_must_lie_in_the_ranges(ranges):
    with pytest.raises(Rejected, match="do not hold the nominal"):
        check_anchor(lag(), ranges)


def test_a_whole_turn_needs_scalings_that_hold_for_every_angle():
    family = Family.of(sdt.tf([1], [1, 3 + sdt.cos(sdt.Parameter("angle", 0, range=(-math.pi, math.pi)))]))
    node = Multiplier(0.0, np.eye(family.order), np.zeros((family.order,) * 2), 1.0, 1.0)
    with pytest.raises(Rejected, match="only part of a turn"):
        Certificate(family, Norm("stability"), (Piece(family.ranges(), False, np.ones(family.order), (node,)),)).check()


def test_a_certificate_is_about_one_system_and_its_ranges(certificate):
    with pytest.raises(Rejected, match="another system"):
        certificate.check_subject(lag(pole=10.001))
    with pytest.raises(Rejected, match="other parameters"):
        certificate.check_subject(lag(radius=0))


def test_a_receipt_holds_only_for_what_was_tested(certificate):
    assert all(piece.receipts for piece in certificate.pieces)
    with pytest.raises(Rejected, match="does not hold"):
        replace(certificate, family=lag(pole=2.1)).check()


def test_the_rounding_of_a_level_is_enclosed():
    form = Multiplier(1.0, np.zeros((0, 0)), np.zeros((0, 0)), 1.0, 3.0).form(1, 1)
    assert holds(form[0, 0], -1 / exact(9))


def test_a_node_holds_only_with_the_right_signs_and_a_positive_form():
    def node(d, g):
        return Multiplier(1.0, np.array([[d]]), np.array([[g]]), 1.0, 1.0)

    assert inequality.holds(np.array([[0.5]]), node(1.0, 0.0))
    assert not inequality.holds(np.array([[2.0]]), node(1.0, 0.0))
    assert not inequality.holds(np.array([[2.0]]), node(-1.0, 0.0))


def test_a_packed_multiplier_gives_back_its_scalings_and_nothing_else():
    d = np.eye(inequality.PACKED_ORDER)
    packed = inequality.packed(Multiplier(1.0, d, 2 * d, 1.0, 1.0))
    assert ((packed.d == d).all(), (packed.g == 2 * d).all(), hasattr(packed, "frame")) == (True, True, False)


@pytest.mark.parametrize("seed", range(10))
def test_boxes_from_halving_cover_and_none_can_be_spared(seed):
    random, boxes = np.random.default_rng(seed), [Box(np.zeros(3), np.ones(3))]
    for _ in range(12):
        boxes += boxes.pop(random.integers(len(boxes))).halves(random.integers(3))
    lows, highs = (np.array([getattr(each, end) for each in boxes]) for end in ("low", "high"))
    assert uncovered_point(np.zeros(3), np.ones(3), lows, highs) is None
    for index in range(len(boxes)):
        assert (
            uncovered_point(np.zeros(3), np.ones(3), np.delete(lows, index, 0), np.delete(highs, index, 0)) is not None
        )


@pytest.mark.parametrize("levels", [(0.4, 3.0), (3.0, 0.4)])
def test_a_receipt_holds_only_for_the_forms_at_both_of_its_ends(levels):
    def nodes(*own):
        return [
            Multiplier(w, np.zeros((0, 0)), np.zeros((0, 0)), 1.0, level)
            for w, level in zip((0.1, 1), own, strict=True)
        ]

    lag = enclose_parts((-np.eye(1), np.eye(1), np.eye(1), np.zeros((1, 1))))
    blends = inequality.Blends(lag)
    assert blends.proves(*nodes(3.0, 3.0))
    assert not inequality.Blends(lag, blends.receipts).proves(*nodes(*levels))
