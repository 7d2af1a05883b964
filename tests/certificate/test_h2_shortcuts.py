"""Two quick bounds on an H2 norm: one majorant for a whole turn of an angle, and a peak gain for a band."""

import math
from dataclasses import replace

import numpy as np
import pytest
from roomy_loops import decided

import sdtlib as sdt
from sdtlib.analysis.h2 import methods
from sdtlib.certificate.family import Family
from sdtlib.certificate.h2.check import check_h2
from sdtlib.certificate.h2.plant import H2Plant
from sdtlib.certificate.h2.spectrum import weighted_system
from sdtlib.certificate.hybrid.check import check_norm, h2_from_peak
from sdtlib.certificate.hybrid.covers import Covers
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.diagram.hybrid import CutRequirement
from sdtlib.io.certificates import load_certificates

H2 = Norm("h2")


def turning(reach=math.pi, phase=0.0, pole=3.0):
    """Return (3 - c)² / 4 / (s + pole + c), for c = cos(angle - phase). The angle acts at the input and the output."""
    angle = sdt.Parameter("angle", 0, range=(-reach, reach))
    cosine = math.cos(phase) * sdt.cos(angle) + math.sin(phase) * sdt.sin(angle)
    return sdt.ss([[-pole - cosine]], [[(3 - cosine) / 4]], [[3 - cosine]])


@pytest.fixture(autouse=True)
def only_majorants(monkeypatch):
    monkeypatch.setattr(methods, "_CHEAP_UNKNOWNS", 0)
    monkeypatch.setattr(methods, "_MOST_UNKNOWNS", 0)


def proven(system, arrays):
    family = Family.of(system)
    return check_h2(family, family.ranges(), arrays)


@pytest.mark.parametrize("phase", [0.0, 1.0, math.pi / 2, 3.0])
def test_one_piece_bounds_a_whole_turn_wherever_its_worst_angle_is(phase):
    """The norm is 4 / √(2 · 2) where c is -1. With a phase of 0, that is where the piece's coordinate is infinite."""
    arrays = sdt.worst_case_h2(turning(phase=phase), tolerance=0.3).certificates[0].h2
    assert (arrays["pieces"], arrays["0.high"] - arrays["0.low"]) == (1, 2 * math.pi)
    assert 2 <= proven(turning(phase=phase), arrays) < 2.6


def test_the_channels_that_a_whole_turn_uses_a_second_time_have_no_d_either():
    family = Family.of(turning())
    arrays = sdt.worst_case_h2(turning(), tolerance=0.3).certificates[0].h2
    plant = H2Plant.of(family, family.ranges(), bool(arrays["0.transposed"]))
    assert len(weighted_system(plant, 1.0, np.zeros((1, 1)))[1]) > plant.order
    for entry in range(arrays["0.d"].shape[1]):
        d = arrays["0.d"].copy()
        d[-1, entry] = 1e-30
        with pytest.raises(ValueError, match="not zero on a whole turn"):
            proven(turning(), arrays | {"0.d": d})
    for key, value in (("0.enriched", np.array(1.0)), ("0.storage", np.ones(1))):
        with pytest.raises(ValueError, match="only a plain majorant"):
            proven(turning(), arrays | {key: value})


def test_a_piece_for_half_a_turn_does_not_pass_for_the_whole_one():
    """Both have the same chart, and so the same inequalities."""
    half = sdt.worst_case_h2(turning(math.pi / 2), tolerance=0.3).certificates[0].h2
    assert proven(turning(math.pi / 2), half) < 2
    with pytest.raises(ValueError, match="not zero on a whole turn"):
        proven(turning(), half | {"0.low": np.array([-math.pi]), "0.high": np.array([math.pi])})


def test_a_pole_on_the_axis_at_only_the_infinite_coordinate_leaves_no_bound():
    family = Family.of(turning(pole=1.0))
    arrays = sdt.worst_case_h2(turning(), tolerance=0.3).certificates[0].h2
    with pytest.raises(ValueError, match="does not hold"):
        proven(turning(pole=1.0), arrays | {"model": family.lft.matrix, "0.weight": 1e9 * arrays["0.weight"]})
    assert sdt.worst_case_h2(turning(pole=1.0), tolerance=0.3).upper == math.inf


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 2), (3, 3)])
def test_the_bound_from_a_peak_is_exact_if_all_singular_values_are_at_the_peak(shape):
    allpass = sdt.tf([1, -1], [1, 1]) * (1 + 0.1 * sdt.UncertainDynamics("delta"))
    system = np.eye(shape[0], 3) @ sdt.append(allpass, allpass, allpass) @ np.eye(3, shape[1])
    exact = math.sqrt(np.sum((1.1 * np.eye(*shape)) ** 2) * (7 - 2) / math.pi)
    assert exact < h2_from_peak(1.1, Family.of(system, axis=(2.0, 7.0))) < exact * (1 + 1e-13)


def test_a_peak_bounds_no_variance_up_to_infinity_unless_it_is_zero():
    family = Family.of(sdt.tf([1], [1, 1]), axis=(2.0, math.inf))
    assert (h2_from_peak(1e-9, family), h2_from_peak(0.0, family)) == (math.inf, 0.0)


def test_a_step_counts_with_its_proven_level_on_its_whole_zone(tmp_path_factory):
    folder = decided("sampled", tmp_path_factory.getbasetemp())
    covers = Covers(CutRequirement(sdt.load(folder / "model.yaml"), "rms").loop({}))
    certificates = load_certificates(folder / "certificate.npz")["rms"]
    step = next(each for each in certificates if each.role == "h2" and each.norm.kind == "hinf")
    rest, (low, high) = [each for each in certificates if each is not step], step.norm.band

    def with_levels(factor):
        nodes = [tuple(replace(node, level=factor * node.level) for node in piece.nodes) for piece in step.pieces]
        return replace(
            step, pieces=tuple(replace(piece, nodes=own) for piece, own in zip(step.pieces, nodes, strict=True))
        )

    bound, doubled = (check_norm(covers, H2, [each, *rest]) for each in (step, with_levels(2)))
    rank = min(step.family.lft.shape) - step.family.extra
    assert doubled**2 - bound**2 == pytest.approx(3 * rank * step.check() ** 2 * (high - low) / math.pi)
    spoilt = {
        "does not hold": with_levels(0.1),
        "another norm or band": replace(step, norm=Norm("hinf", (low, (low + high) / 2))),
        "no piece covers": replace(step, pieces=()),
    }
    for reason, each in spoilt.items():
        with pytest.raises(Rejected, match=reason):
            check_norm(covers, H2, [each, *rest])
