"""One proof of stability with a disk in every channel stands for gain, phase and disk margins, and for no more."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
from exact_arithmetic import mp
from roomy_loops import decided

import sdtlib as sdt
from sdtlib.bounding.screening import screen
from sdtlib.certificate.family import Family
from sdtlib.certificate.hybrid.check import check_loop_margin
from sdtlib.certificate.hybrid.covers import Covers
from sdtlib.certificate.margins.check import check_margin
from sdtlib.certificate.margins.kinds import implied_by_disks, with_disks
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.common.budget import Budget
from sdtlib.diagram.hybrid import CutRequirement
from sdtlib.io.certificates import load_certificates

SENSITIVITY = sdt.feedback(1, sdt.tf([sdt.Parameter("k", 2, percent=10)], [1, 3, 3, 1]))


def with_size(size, axis=(0.0, math.inf)):
    found = screen(Family.of(with_disks(SENSITIVITY, size)), [axis], 1.0, Budget(), needs_all=True)
    return [replace(each, size=size, role="disks") for each in found]


@pytest.mark.parametrize("size", [1e-9, 0.1, 0.7, 1.3, 1.999])
def test_the_implied_changes_lie_just_inside_the_disk(size):
    gain, phase = Fraction(implied_by_disks("gain", size)), mp.mpf(implied_by_disks("phase", size))
    for factor in (gain, 1 / gain, mp.expj(phase), mp.expj(-phase)):
        assert size - 1e-13 < abs(2 * (factor - 1) / (factor + 1)) <= size


def test_disks_are_proven_up_to_the_disk_margin_and_imply_less_than_the_true_margins():
    """The worst loop is 2.2 / (s + 1)³. Its phase is -180° where its gain is 2.2 / 8."""
    loop = 2.2 / (1j * np.linspace(0, 5, 5000) + 1) ** 3
    exact = 1 / np.abs(1 / (1 + loop) - 0.5).max()
    assert not with_size(1.01 * exact)
    found = with_size(0.97 * exact)
    assert check_margin(SENSITIVITY, "disk", False, found) == 0.97 * exact
    assert 2 < check_margin(SENSITIVITY, "gain", False, found) < 8 / 2.2
    assert 0.6 < check_margin(SENSITIVITY, "phase", True, found) < math.pi - 3 * math.acos(2.2 ** (-1 / 3))


@pytest.mark.parametrize(
    ("kind", "changes", "reason"),
    [
        ("delay", {}, "implies no delay margin"),
        ("modulus", {}, "implies no modulus margin"),
        ("gain", {"size": 2.0}, "implies no gain margin"),
        ("phase", {"size": -0.5}, "implies no phase margin"),
        ("disk", {"size": math.nan}, "implies no disk margin"),
        ("gain", {"factor": 0.5}, "not for all cases"),
        ("gain", {"norm": Norm("h2")}, "not for all cases"),
        ("gain", {"size": 1.5}, "another system|does not hold"),
        ("phase", {"pieces": ()}, "no piece covers"),
    ],
)
def test_a_certificate_for_disks_is_rejected_for_its_own_fault(kind, changes, reason):
    with pytest.raises(Rejected, match=reason):
        check_margin(SENSITIVITY, kind, False, [replace(with_size(0.5)[0], **changes)])


def test_a_continuous_loop_needs_its_disks_on_the_whole_axis():
    with pytest.raises(Rejected, match="no piece covers"):
        check_margin(SENSITIVITY, "gain", False, with_size(1.5, (10.0, math.inf)))


@pytest.fixture(params=["delayed", "sampled"])
def hybrid(request, tmp_path_factory):
    """The covers of a loop with two channels, and certificates for a gain margin of 2.5: disks, and each channel's."""
    folder = decided(request.param, tmp_path_factory.getbasetemp())
    loop = CutRequirement(sdt.load(folder / "model.yaml"), "wide").loop({})
    certificates = load_certificates(folder / "certificate.npz")["wide"]
    assert {"disks", "margin"} <= {each.role for each in certificates}
    return Covers(loop, True), certificates


def test_disks_and_the_proofs_of_single_channels_share_the_axis_and_each_is_needed(hybrid):
    covers, certificates = hybrid
    assert check_loop_margin(covers, "gain", False, certificates) == pytest.approx(2.5)
    for left_out in (each for each in certificates if each.role in ("disks", "margin")):
        with pytest.raises(Rejected, match="do not cover"):
            check_loop_margin(covers, "gain", False, [each for each in certificates if each is not left_out])
    with pytest.raises(Rejected, match="do not cover"):
        check_loop_margin(covers, "gain", True, certificates)


def test_disks_cannot_be_stretched_over_the_band_where_they_fail(hybrid):
    covers, certificates = hybrid
    first = next(each for each in certificates if each.role == "disks" and not each.family.axis[0])
    gap = next(each.family.axis for each in certificates if each.role == "margin")
    rest = [each for each in certificates if each.role != "margin" and each is not first]
    with pytest.raises(Rejected, match="no piece covers"):
        check_loop_margin(covers, "gain", False, [replace(first, family=first.family.on_axis((0.0, gap[1]))), *rest])


def test_disks_count_only_inside_their_zone_and_for_their_own_size(hybrid):
    covers, certificates = hybrid
    first = next(each for each in certificates if each.role == "disks")
    rest, (low, high) = [each for each in certificates if each is not first], first.family.axis
    for band in ([low, 0.99 * high], [low + 1e-9, high]):
        short = replace(first, settings=dict(first.settings) | {"band": np.array(band)})
        with pytest.raises(Rejected, match="outside its zone"):
            check_loop_margin(covers, "gain", False, [short, *rest])
    with pytest.raises(Rejected, match=r"another system|does not hold"):
        check_loop_margin(covers, "gain", False, [replace(first, size=1.9), *rest])


def test_disks_do_not_stand_for_a_change_between_the_continuous_signals_of_a_sampled_loop():
    blocks = {
        "law": sdt.SampledController(input="-y", period=0.1),
        "torque": sdt.Transfer(input="law - y + d", value=1),
        "y": sdt.Transfer(input="torque", value=1 / (sdt.s + 1)),
    }
    model = sdt.Model(blocks, inputs={"d": 1}, requirements={"r": sdt.Requirement(margin="phase", at="torque")})
    with pytest.raises(Rejected, match="acts alike on all aliases"):
        check_loop_margin(Covers(CutRequirement(model, "r").loop({}), True), "phase", False, with_size(0.5))


def test_the_sampled_loop_is_stable_with_any_factors_in_the_proven_disks(tmp_path_factory):
    folder = decided("sampled", tmp_path_factory.getbasetemp())
    size = min(each.size for each in load_certificates(folder / "certificate.npz")["gains"] if each.role == "disks")
    random = np.random.default_rng(0)
    a = np.diag([-1.0, -1, -1, -1, -1, -2]) + np.diag([1.0, 1, 0, 1, 1], 1)
    for k in random.choice([1.8, 2.2], 100):
        b = np.outer(np.eye(6)[2], [k, 0.5 * k]) + np.outer(np.eye(6)[5], [-0.9, 3])
        phi, gamma, c, *_ = scipy.signal.cont2discrete((a, b, np.eye(6)[[0, 3]], np.zeros((2, 2))), 0.1)
        disks = size * np.exp(2j * math.pi * random.random(2))
        assert np.abs(np.linalg.eigvals(phi - gamma * ((2 + disks) / (2 - disks)) @ c)).max() < 1
