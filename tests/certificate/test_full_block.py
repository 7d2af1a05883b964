"""Full-block multipliers: what they prove, and what both checkers make of damaged ones."""

import math
from dataclasses import replace

import numpy as np
import pytest
from coupled_proof import FAMILY, LEVEL, WORST, attempt, certificate
from saved_results import second_bound, stored

import sdtlib as sdt
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.family import Family
from sdtlib.certificate.full_block import FullBlock
from sdtlib.certificate.inequality import Multiplier, holds, packed
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Piece, Rejected
from sdtlib.io.certificates import load_certificates


def loaded(arrays, folder):
    np.savez(folder / "proof.npz", **arrays)
    return load_certificates(folder / "proof.npz")["peak"][0]


def test_a_full_block_proves_the_true_gain_where_d_and_g_need_root_two_more():
    assert attempt(1.001 * WORST).is_feasible and not attempt(0.999 * WORST).is_feasible
    assert attempt(2.01, ()).is_feasible and not attempt(1.99, ()).is_feasible


def test_both_checkers_confirm_a_stored_full_block(tmp_path):
    assert loaded(stored(certificate()), tmp_path).check() == LEVEL == second_bound(stored(certificate()))


@pytest.mark.parametrize("seed", range(6))
def test_a_valid_block_is_negative_inside_the_ranges_too(seed):
    random, owners, accepted = np.random.default_rng(seed), np.array([0, 2, 1, 1, 0]), 0
    channels = random.permutation(5)[:4]
    for size in np.linspace(0.01, 0.25, 40):
        noise = size * (random.normal(size=(8, 8)) + 1j * random.normal(size=(8, 8)))
        block = FullBlock(channels, np.diag([-2.0] * 4 + [0.5] * 4) + noise + noise.conj().T)
        values = np.vstack([random.uniform(-1, 1, (40, 3)), random.choice([-1, 1], (40, 3))])[:, owners[channels]]
        frames = [np.vstack([np.eye(4), np.diag(each)]) for each in values]
        if block.is_valid(owners):
            accepted += 1
            assert max(np.linalg.eigvalsh(frame.T @ block.matrix @ frame)[-1] for frame in frames) < 0
    assert 0 < accepted < 40


def at_one_vertex():
    """Negative unless a = b = 1: it adds the square of the sum of z + w over a channel of each."""
    row = np.array([1.0, 0, 1, 0, 1, 0, 1, 0])
    other = np.array([1.0, 0, 0, 0, 1, 0, 0, 0]), np.array([0, 0, 1.0, 0, 0, 0, 1, 0])
    return np.diag([-2.0] * 4 + [1.0] * 4) + 0.4 * (np.outer(row, row) - sum(np.outer(each, each) for each in other))


def with_matrix(matrix):
    return lambda node: replace(node, full_blocks=(FullBlock(np.arange(4), np.asarray(matrix, complex)),))


def with_block(**changes):
    return lambda node: replace(node, full_blocks=(replace(node.full_blocks[0], **changes),))


def skewed(node):
    return with_block(matrix=node.full_blocks[0].matrix + 1e-12 * np.eye(8, k=1))(node)


CORNER = np.diag([1e-9, 0, 0, 0])
DAMAGED = {
    "a level below the gain": (lambda node: replace(node, level=0.99 * WORST), "does not hold", "not proven positive"),
    "no block": (lambda node: replace(node, full_blocks=()), "does not hold", "not proven positive"),
    "positive at 0": (with_matrix(np.diag([1.0] * 4 + [-2.0] * 4)), "no multiplier", "convex"),
    "concave in one": (with_matrix(np.diag([-2.0] * 4 + [1, 1, 1, -1e-9])), "no multiplier", "convex"),
    "positive at one vertex": (with_matrix(at_one_vertex()), "no multiplier", "at a vertex"),
    "zero at the vertices": (with_matrix(np.diag([-1.0] * 4 + [1.0] * 4)), "no multiplier", "at a vertex"),
    "not Hermitian": (skewed, "no multiplier", "not Hermitian"),
    "twice": (lambda node: replace(node, full_blocks=2 * node.full_blocks), "shares a channel", "shares a channel"),
    "beside D": (lambda node: replace(node, d=node.d + CORNER), "shares a channel", "shares a channel"),
    "beside G": (lambda node: replace(node, g=node.g + CORNER), "shares a channel", "shares a channel"),
    "on a signal": (with_block(channels=np.array([0, 1, 2, 4])), "parameters alone", "parameters alone"),
    "counted from the end": (with_block(channels=np.array([0, 1, 2, -1])), "parameters alone", "parameters alone"),
}


@pytest.mark.parametrize(("damage", "first", "second"), DAMAGED.values(), ids=DAMAGED)
def test_both_checkers_reject_a_damaged_block(damage, first, second):
    proof = certificate(damage(attempt(LEVEL).multiplier))
    with pytest.raises(Rejected, match=first):
        proof.check()
    with pytest.raises(Exception, match=second):
        second_bound(stored(proof))


def test_a_vertex_that_is_negative_only_within_rounding_is_not_accepted():
    assert FullBlock(np.arange(1), np.array([[-1 - 1e-12, 0], [0, 1.0]])).is_valid(np.arange(1))
    assert not FullBlock(np.arange(1), np.array([[-1 - 4e-16, 0], [0, 1.0]])).is_valid(np.arange(1))


def test_a_node_holds_only_if_its_blocks_are_known_to_be_valid():
    response, node, owners = FAMILY.over(FAMILY.ranges()).matrix, attempt(LEVEL).multiplier, np.array([0, 0, 1, 1])
    assert holds(response, node, owners) and not holds(response, node)
    assert not holds(response, with_matrix(1e9 * np.eye(8))(node), owners)


def test_a_block_of_the_wrong_size_or_with_no_channels_is_not_valid():
    assert not FullBlock(np.arange(2), np.diag([-2.0, 1.0])).is_valid(np.arange(2))
    assert not FullBlock(np.arange(0), np.zeros((0, 0))).is_valid(np.arange(2))


def static_proof(family, block):
    """For a sum of small terms, which any multiplier of about this size proves."""
    zeros = np.zeros((family.order,) * 2, complex)
    node = Multiplier(0.0, zeros, zeros, 1e6, 1e3, full_blocks=(block,))
    return Certificate(family, Norm("hinf"), (Piece(family.ranges(), True, np.ones(family.order), (node,)),))


@pytest.mark.parametrize("count", [8, 9])
def test_no_more_than_eight_parameters_may_share_a_block(count):
    family = Family.of(sdt.tf(sum(sdt.Parameter(f"p{index}", 0, plus_minus=1) for index in range(count))))
    proof = static_proof(family, FullBlock(np.arange(count), np.diag([-2e3] * count + [1e3] * count) + 0j))
    if count == 8:
        assert proof.check() == 1e3 == second_bound(stored(proof))
        return
    with pytest.raises(Rejected, match="no multiplier"):
        proof.check()
    with pytest.raises(Exception, match="more than 8"):
        second_bound(stored(proof))


def test_a_block_holds_for_only_part_of_a_turn():
    family = Family.of(sdt.tf(sdt.sin(sdt.Parameter("angle", 0, range=(-math.pi, math.pi)))))
    width = family.order
    proof = static_proof(family, FullBlock(np.arange(width), np.diag([-2.0] * width + [1.0] * width) + 0j))
    with pytest.raises(Rejected, match="part of a turn"):
        proof.check()
    with pytest.raises(Exception, match="whole turn"):
        second_bound(stored(proof))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("node", np.zeros(0, int)),
        ("width", 4),
        ("width", [[4]]),
        ("entries", ["1"] * 64),
        ("node", [1]),
        ("node", [-1]),
        ("node", [0, 0]),
        ("width", [3]),
        ("width", [0]),
        ("channels", [0.0, 1, 2, 3]),
    ],
)
def test_arrays_that_do_not_fit_are_refused_by_both_readers(name, value, tmp_path):
    arrays = stored(certificate()) | {f"0.0.full.{name}": np.array(value)}
    with pytest.raises(sdt.FileError, match="full"):
        loaded(arrays, tmp_path)
    with pytest.raises(Exception, match="full"):
        second_bound(arrays)


def test_packing_keeps_the_full_blocks():
    zeros, blocks = np.zeros((50, 50), complex), attempt(LEVEL).multiplier.full_blocks
    node = Multiplier(0.0, zeros, zeros, 1.0, 2.0, full_blocks=blocks)
    assert FAMILY.order == 4 and node.form(51, 51).center[51, 51] == blocks[0].matrix[4, 4]
    assert np.array_equal(packed(node).form(51, 51).center, node.form(51, 51).center)
