"""The second checker, and the reader of the first, on a certificate with walls that is made by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from saved_results import arithmetic, second_bound, stored
from walled_proof import ABOVE, BELOW, LEVEL, PEAK_BELOW, P, certificate, piece, with_first, with_walls

import sdtlib as sdt
from sdtlib.certificate.family import Box, Family
from sdtlib.io.certificates import load_certificates, pack_certificates


def with_family(system):
    proof, family = certificate(), Family.of(system)
    return replace(proof, family=family, pieces=tuple(replace(each, box=family.ranges()) for each in proof.pieces))


@pytest.mark.parametrize("below", [(BELOW,), (replace(BELOW, offset=2.0), BELOW)])
def test_walls_are_stored_in_their_order_and_confirmed(below, tmp_path):
    proof = certificate(below=below)
    (tmp_path / "proof.npz").write_bytes(pack_certificates({"peak": [proof]}))
    (loaded,) = load_certificates(tmp_path / "proof.npz")["peak"]
    assert [each.walls for each in loaded.pieces] == [below, (ABOVE,), ()]
    assert second_bound(stored(proof)) == LEVEL


DAMAGED = {
    "a level below the peak": (lambda: certificate(0.995 * PEAK_BELOW), "not proven positive"),
    "a peak between nodes": (
        lambda: with_first(certificate(), nodes=piece((BELOW,), 0.99 * PEAK_BELOW, (0.0, 1.0, 4.0)).nodes),
        "not proven positive from 0 to 1 ",
    ),
    "a level below the first node": (
        lambda: replace(certificate(), pieces=(piece((BELOW,), 1.25, (0.3,)), *certificate().pieces)),
        "not proven positive at 0.3 ",
    ),
    "no walls": (lambda: with_walls(certificate(), (), ()), "not proven positive"),
    "sides swapped": (lambda: with_walls(certificate(), (ABOVE,), (BELOW,)), "not proven positive"),
    "an earlier upper wall": (lambda: certificate(below=(replace(BELOW, offset=1.1), BELOW)), "leave a gap"),
    "an earlier lower wall": (lambda: certificate(above=(replace(ABOVE, offset=1.3), ABOVE)), "leave a gap"),
    "another slope": (lambda: certificate(above=(replace(ABOVE, slope=0.41),)), "leave a gap"),
    "one side only": (lambda: replace(certificate(), pieces=certificate().pieces[::2]), "leave a gap"),
    "the other side only": (lambda: replace(certificate(), pieces=certificate().pieces[1:]), "leave a gap"),
    "an infinite band": (
        lambda: replace(certificate(), pieces=(piece((BELOW,), LEVEL, (4.0, math.inf)), *certificate().pieces)),
        "a node at infinity",
    ),
    "no width": (
        lambda: replace(
            certificate(),
            pieces=(replace(piece((BELOW,), LEVEL), box=Box(np.full(1, 2.0), np.full(1, 2.0))), *certificate().pieces),
        ),
        "piece 0",
    ),
    "no states": (lambda: with_family(sdt.tf([P], [1])), "no states has walls"),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_damaged_walls_are_rejected(damage):
    make, reason = DAMAGED[damage]
    with pytest.raises(arithmetic.Rejected, match=reason):
        second_bound(stored(make()))


def test_a_wall_on_an_angle_is_not_understood():
    angle = sdt.Parameter("angle", 0.2, range=(0.1, 0.3))
    with pytest.raises(arithmetic.Unconfirmed, match="no plain parameter"):
        second_bound(stored(with_family(sdt.cos(angle) * sdt.tf([1], [1, 1]))) | {"0.0.scale": np.ones((3, 2))})


@pytest.mark.parametrize(
    ("column", "value"), [(0, -1), (0, 0.5), (0, 3), (1, 0.5), (1, math.inf), (4, 2), (4, 0.5), (4, math.nan)]
)
def test_neither_checker_guesses_what_a_row_means(column, value, tmp_path):
    arrays = stored(certificate())
    arrays["0.0.walls"][0, column] = value
    np.savez(tmp_path / "proof.npz", **arrays)
    with pytest.raises(arithmetic.Unconfirmed, match=r"a wall is on no piece|NaN or infinity"):
        second_bound(arrays)
    with pytest.raises(sdt.ModelError):
        load_certificates(tmp_path / "proof.npz")
