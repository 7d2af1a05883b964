"""A piece with walls proves what lies between them, and no more."""

import math
from dataclasses import replace

import numpy as np
import pytest
from exact_arithmetic import exact, extremes, holds, inverse
from walled_proof import ABOVE, BELOW, FAMILY, LEVEL, PEAK_BELOW, P, certificate, piece, with_first, with_walls

import sdtlib as sdt
from sdtlib.certificate import sliding
from sdtlib.certificate.family import Box, Family, channels_as_signals
from sdtlib.certificate.inequality import Blends, Multiplier
from sdtlib.certificate.pieces import Piece, Rejected, check_cover, check_pieces
from sdtlib.certificate.sliding import Wall, along_walls
from sdtlib.numerics.enclosure import Enclosure, solve
from sdtlib.numerics.modal import enclose_parts

pytestmark = pytest.mark.filterwarnings("error")

# Three parameters, of which the last has two channels. Only the sizes of this family are used.
A, B, C = (sdt.Parameter(name, 2, range=(1, 3)) for name in "abc")
THREE = Family.of(sdt.tf([1], [1, A]) * sdt.tf([1], [1, B]) * sdt.tf([1], [1, C]) * sdt.tf([1], [2, C]))
BOX = Box(np.array([1.0, 1.1, 1.3]), np.array([3.0, 2.2, 2.9]))
WALLS = (Wall(2, 0.7, 0.1, False), Wall(0, 1.9, -0.3, True), Wall(2, 1.4, 0.3, False), Wall(2, 1.5, 0.7, True))


def response_between(parts, frequency):
    """Close w = middle z + half v around the response of the box, at 400 bits. The last wall of a side counts."""
    a, b, c, d = parts
    w = exact(frequency)
    response = c @ inverse(1j * w * exact(np.eye(len(a))) - a) @ b + d
    at = [exact(wall.offset) + exact(wall.slope) * w for wall in WALLS]
    middle, half = exact(np.zeros(5)), exact(np.ones(5))
    for index, channels, low, high in (0, [0], exact(1.0), at[1]), (2, [2, 3], at[2], at[3]):
        middle[channels] = ((low + high) / 2 - exact(BOX.center[index])) / exact(BOX.radius[index])
        half[channels] = (high - low) / 2 / exact(BOX.radius[index])
    return response @ inverse(exact(np.eye(5)) - middle[:, None] * response) * half


@pytest.mark.parametrize("uncertain", [None, 0, 1, 2, 3])
def test_the_system_between_walls_encloses_that_of_the_box_at_each_frequency(uncertain):
    random = np.random.default_rng(0)
    parts = [Enclosure(random.normal(size=shape) / 2) for shape in ((3, 3), (3, 5), (5, 3), (5, 5))]
    if uncertain is not None:
        parts[uncertain] = parts[uncertain].widened(1e-9)
    (a, b, c, d), corner = along_walls(tuple(parts), THREE, BOX, WALLS)
    for frequency in (0.0, 0.9, 40.0):
        place = Enclosure(frequency) / (Enclosure(frequency) + corner)
        found = c @ solve(place * (1j * np.eye(len(a))) - a, b) + d
        assert found.radius.max() < 1e-4
        for member in zip(*(extremes(part, 3) for part in parts), strict=True):
            assert holds(found, response_between(member, frequency))


@pytest.mark.parametrize("uncertain", [None, 0, 1, 2, 3])
def test_each_matrix_between_walls_is_enclosed_by_itself(uncertain, monkeypatch):
    """In the response, the radii of one matrix would hide the loss of another's. Here w = (1 + 4ω) (z + v) / 4."""
    parts = [Enclosure([[value]]) for value in (-0.7, 0.3, 1.1, 0.6)]
    if uncertain is not None:
        parts[uncertain] = parts[uncertain].widened(1e-6)
    monkeypatch.setattr(sliding, "modal_basis", lambda a: np.eye(2))
    walls = Wall(0, 2.0, 0.0, False), Wall(0, 2.5, 2.0, True)
    found, corner = along_walls(tuple(parts), FAMILY, FAMILY.ranges(), walls)
    for member in zip(*(extremes(part, 2) for part in parts), strict=True):
        a, b, c, d = (each.item() for each in member)
        fixed, moving = np.array([[-a, -b], [-c / 4, 1 - d / 4]]), np.array([[1j, 0], [-c, -d]])
        divided, source, sensed = inverse(corner * moving - fixed), exact([[0], [0.25]]), np.array([[c, d]])
        motion, through = divided @ fixed, divided @ source * (4 * corner - 1)
        expected = -1j * motion, 1j * (divided @ source - motion @ through), sensed, sensed @ through
        assert all(map(holds, found, expected))


def test_the_middle_and_the_width_between_walls_are_enclosed():
    box, walls = Box(np.array([0.1]), np.array([0.7])), (Wall(0, -1e8 / 3, 0.1, False), Wall(0, 1e8 / 3 + 1, 0.3, True))
    middle, half = sliding._lines(box, walls, np.zeros(1, int))
    low, high = (exact([wall.offset, wall.slope]) for wall in walls)
    assert holds(middle.reshape(2), ((low + high) / 2 - exact([box.center[0], 0])) / exact(box.radius))
    assert holds(half.reshape(2), (high - low) / 2 / exact(box.radius))


def test_a_level_between_walls_is_proven_only_above_the_peak_there():
    assert certificate().check() == LEVEL
    with pytest.raises(Rejected, match="does not hold"):
        certificate(0.995 * PEAK_BELOW).check()


def test_a_peak_between_two_nodes_is_seen():
    """The gain is 1.2 at the first node and 1.13 at the second."""
    with pytest.raises(Rejected, match="does not hold from 0 to 1 "):
        check_pieces(FAMILY, FAMILY.ranges(), [piece((BELOW,), 0.99 * PEAK_BELOW, (0.0, 1.0))], None)


@pytest.mark.parametrize(
    "walls",
    [
        [(), ()],
        [(ABOVE,), (BELOW,)],
        [(replace(wall, offset=1.3),) for wall in (BELOW, ABOVE)],
        [(replace(wall, slope=0.6),) for wall in (BELOW, ABOVE)],
    ],
)
def test_scalings_do_not_pass_for_other_walls(walls):
    with pytest.raises(Rejected, match="does not hold"):
        with_walls(certificate(), *walls).check()


def test_a_wall_that_is_not_the_last_still_limits_what_its_piece_covers():
    outer, inner = replace(BELOW, offset=2.0), replace(BELOW, offset=1.1)
    assert certificate(below=(outer, BELOW)).check() == LEVEL
    for changes in {"below": (inner, BELOW)}, {"above": (replace(ABOVE, offset=1.3), ABOVE)}:
        with pytest.raises(Rejected, match="no piece covers"):
            certificate(**changes).check()


def test_the_gain_needs_a_level_on_both_sides_of_a_wall():
    proof = certificate()
    nodes = tuple(replace(node, d=np.ones((1, 1))) for node in proof.pieces[0].nodes)
    with pytest.raises(Rejected, match="no piece covers"):
        with_first(proof, limited=False, nodes=nodes).check()


def test_walls_cover_only_if_they_meet():
    box, nodes = Box(np.zeros(2), np.ones(2)), tuple(Multiplier(w, np.eye(2), np.eye(2), 1, 1) for w in (0.0, 1.0))

    def pieces(*walls):
        return [Piece(box, True, np.ones(2), nodes, walls=(Wall(*wall),)) for wall in [(0, 0.1, 0.5, True), *walls]]

    check_cover(box, (0, 1), pieces((0, 0.1, 0.5, False)))
    beyond = [(0, np.nextafter(0.1, 1), 0.5, False), (0, 0.1, np.nextafter(0.5, 1), False)]
    for others in [], *([wall] for wall in [*beyond, (0, 0.1, 0.5, True), (1, 0.1, 0.5, False)]):
        with pytest.raises(Rejected, match="no piece covers"):
            check_cover(box, (0, 1), pieces(*others))


def test_the_cover_reaches_to_any_distance_from_a_wall():
    box, nodes = Box(np.zeros(1), np.ones(1)), tuple(Multiplier(w, np.eye(1), np.eye(1), 1, 1) for w in (0.0, 1e9))
    for wall in Wall(0, -1e8, 1.0, False), Wall(0, 1e8, -1.0, True):
        with pytest.raises(Rejected, match="no piece covers"):
            check_cover(box, (0, 1e9), [Piece(box, True, np.ones(1), nodes, walls=(wall,))])


@pytest.mark.parametrize("change", [{"index": 1}, {"index": -1}, {"offset": math.nan}, {"slope": math.inf}])
def test_a_wall_is_finite_and_on_a_parameter(change):
    with pytest.raises(Rejected, match="a wall where none can be"):
        with_walls(certificate(), (replace(BELOW, **change),)).check()


@pytest.mark.parametrize(
    ("system", "top"),
    [
        (P * sdt.tf([1], [1, 1]), math.inf),
        (sdt.tf([P], [1]), 1.0),
        (sdt.cos(sdt.Parameter("angle", 0.2, range=(0.1, 0.3))) * sdt.tf([1], [1, 1]), 1.0),
    ],
    ids=["infinite band", "no states", "angle"],
)
def test_walls_need_a_finite_band_states_and_a_plain_parameter(system, top):
    family = Family.of(system)
    nodes = tuple(Multiplier(w, np.eye(family.order), 0 * np.eye(family.order), 1, 1) for w in (0.5, top))
    walled = Piece(family.ranges(), False, np.ones(family.order), nodes, walls=(BELOW,))
    with pytest.raises(Rejected, match="a wall where none can be"):
        check_pieces(family, family.ranges(), [walled], None)


@pytest.mark.parametrize(
    "changes",
    [
        {"box": Box(np.full(1, 2.0), np.full(1, 2.0))},
        {"walls": (Wall(0, 1e308, 0.0, True), Wall(0, 1e308, 0.0, False))},
        {"walls": (Wall(0, -1e200, 1e-100, True),)},
    ],
    ids=["no width", "far walls", "far corner"],
)
def test_walls_whose_equations_overflow_are_rejected_quietly(changes):
    with pytest.raises(Rejected, match="ill-posed"):
        with_first(certificate(), **changes).check()


def test_a_receipt_holds_only_for_its_own_corner():
    """The gain of 1 / (s + 1) is 0.74 at 0.9, where the corner 0.1 puts 1 rad/s, and 0.996 where the corner 10 does."""
    parts = enclose_parts((-np.eye(1), np.eye(1), np.eye(1), np.zeros((1, 1))))
    node = Multiplier(1.0, np.zeros((0, 0)), np.zeros((0, 0)), 1.0, 0.8)
    blends = Blends(parts, corner=0.1)
    assert blends.proves(node, node) and not Blends(parts, blends.receipts, corner=10.0).proves(node, node)


@pytest.mark.parametrize("wall", [Wall(0, 2.0, 1.0, True), Wall(0, 1.5, 0.0, True), Wall(0, 2.5, 0.1, True)])
def test_the_corner_is_positive_for_any_wall(wall):
    box = FAMILY.ranges()
    assert 0 < along_walls(channels_as_signals(FAMILY, box, True), FAMILY, box, (wall,))[1] < math.inf
