"""Each condition on the certificates of a hybrid loop rejects a true proof that is spoilt in that one respect."""

import functools
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.certificate.hybrid.check import (
    check_loop_margin,
    check_norm,
    check_stability,
    combined,
    descriptions,
    is_stability_proven,
    largest_margin,
)
from sdtlib.certificate.hybrid.covers import Covers
from sdtlib.certificate.hybrid.envelopes import Envelope, Weights
from sdtlib.certificate.hybrid.zones import least_zone
from sdtlib.certificate.norms import Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.common.errors import UnsupportedError
from sdtlib.diagram.hybrid import CutRequirement
from sdtlib.io.certificates import load_certificates

s = sdt.s
GAIN = {"norm": "hinf", "inputs": "d", "outputs": "y", "limit": 9}
PEAK, H2 = Norm("hinf"), Norm("h2")


def sampled(keys=GAIN, gain=1.0, plant=1 / (s + 1), **law):
    controller = sdt.SampledController(input="y", value=-gain, period=0.1, **law)
    blocks = {"law": controller, "y": sdt.Transfer(input="law + d", value=plant)}
    return sdt.Model(blocks, inputs={"d": 1}, requirements={"r": sdt.Requirement(**keys)})


def delayed(keys=GAIN, time=0.1, gain=1.0):
    blocks = {"late": sdt.Delay(input="-y", time=time), "y": sdt.Transfer(input="late + d", value=gain / (s + 1))}
    return sdt.Model(blocks, inputs={"d": 1}, requirements={"r": sdt.Requirement(**keys)})


def loop_of(model):
    return CutRequirement(model, "r").loop({})


MODELS = {
    "gain": sampled,
    "h2": lambda: sampled(GAIN | {"norm": "h2"}),
    "stability": lambda: sampled({"margin": "stability", "at": "law", "limit": 1}, sdt.Parameter("k", 1, percent=10)),
    "delay at a hold": lambda: sampled({"margin": "delay", "at": "law", "limit": 0.05}, 5.0),
    "uncertain delay": lambda: delayed(GAIN | {"norm": "h2"}, sdt.Parameter("t", 0.1, percent=10)),
}


def certificates_of(model):
    with tempfile.TemporaryDirectory() as folder:
        sdt.save_result(folder, sdt.verify(model, tolerance=0.3))
        return load_certificates(Path(folder, "certificate.npz"))["r"]


@functools.cache
def proof(name):
    loop, certificates = loop_of(model := MODELS[name]()), certificates_of(model)
    return loop.widened(certificates[0].size) if name == "stability" else loop, certificates


def changed(certificates, role, /, **fields):
    return [replace(each, **fields) if each.role == role else each for each in certificates]


def with_settings(certificates, role, **settings):
    def spoilt(own):
        return dict(own) | {key: np.array(new(own[key]) if callable(new) else new) for key, new in settings.items()}

    return [replace(each, settings=spoilt(each.settings)) if each.role == role else each for each in certificates]


def without(certificates, role):
    return [each for each in certificates if each.role != role]


def only(certificates, role):
    return [each for each in certificates if each.role == role]


def test_the_proofs_hold_as_they_are():
    assert 0.5 <= check_norm(Covers(proof("gain")[0]), PEAK, proof("gain")[1]) < 0.7
    assert 0.5 <= check_norm(Covers(proof("h2")[0]), H2, proof("h2")[1]) < 0.7
    assert 0.5 <= check_norm(Covers(proof("uncertain delay")[0]), H2, proof("uncertain delay")[1]) < 0.7
    assert is_stability_proven(*proof("stability"))
    assert not is_stability_proven(proof("stability")[0], [])


@pytest.mark.parametrize(
    ("role", "settings", "reason"),
    [
        ("gain", {"band": [1.0, 1.0]}, "invalid band"),
        ("gain", {"aliases": [1, 1]}, "invalid aliases"),
        ("gain", {"aliases": [0]}, "invalid aliases"),
        ("gain", {"band": lambda band: np.maximum(band, 1e-9)}, "do not cover"),
        ("gain", {"band": lambda band: np.minimum(band, math.pi / 0.1)}, "do not cover"),
        ("gain", {"left": lambda own: 0.999 * own}, "aliases may be larger"),
        ("gain", {"right": lambda own: 0.999 * own}, "aliases may be larger"),
        ("gain", {"right": [math.inf]}, "aliases may be larger"),
        ("gain", {"right": [math.nan]}, "aliases may be larger"),
        ("gain", {"right": [1.0, 1.0]}, "aliases may be larger"),
        ("gain", {"spill": lambda own: 0.999 * own}, "aliases may be larger"),
        ("gain", {"right": lambda own: 2 * own}, "another system"),
        ("folded gain", {"noise": lambda own: 0.999 * own}, "aliases may be larger"),
        ("folded gain", {"boost": 0.999}, "aliases may be larger"),
        ("folded gain", {"boost": math.inf}, "aliases may be larger"),
        ("loop", {"corners": [-1.0]}, "units of a bound"),
        ("loop", {"corners": [1e200], "rows": [1e200]}, "units of a bound"),
        ("loop", {"rows": [1e-200]}, "units of a bound"),
        ("loop", {"columns": [math.nan]}, "units of a bound"),
        ("loop", {"rows": [0.0]}, "leaves out one of its signals"),
        ("spill", {"columns": [0.0]}, "leaves out one of its signals"),
        ("loop", {"rows": lambda own: own / 3}, "another system"),
    ],
)
def test_no_stored_number_is_taken_on_trust(role, settings, reason):
    loop, certificates = proof("gain")
    with pytest.raises(Rejected, match=reason):
        check_norm(Covers(loop), PEAK, with_settings(certificates, role, **settings))


@pytest.mark.parametrize("role", ["loop", "spill", "fold", "direct", "gain", "folded gain"])
def test_each_part_of_a_peak_gain_is_needed(role):
    loop, certificates = proof("gain")
    with pytest.raises(Rejected, match="do not cover" if "gain" in role else "is missing"):
        check_norm(Covers(loop), PEAK, without(certificates, role))


@pytest.mark.parametrize("role", ["loop", "spill", "fold", "direct", "gain", "folded gain"])
def test_the_pieces_of_each_part_are_checked(role):
    loop, certificates = proof("gain")
    with pytest.raises(Rejected, match="no piece covers"):
        check_norm(Covers(loop), PEAK, changed(certificates, role, pieces=()))


def test_an_h2_norm_needs_the_part_that_passes_the_plant_directly():
    loop, certificates = proof("h2")
    assert check_norm(Covers(loop), H2, without(certificates, "direct h2")) == math.inf
    with pytest.raises(Rejected, match="aliases may be larger"):
        check_norm(Covers(loop), H2, with_settings(certificates, "h2", noise=lambda own: 0.999 * own))


def test_zones_leave_no_gap():
    loop, certificates = proof("gain")
    first, top = only(certificates, "gain")[:1], Covers(loop).top
    apart = [*with_settings(first, "gain", band=[0, 1.0]), *with_settings(first, "gain", band=[1.001, top])]
    with pytest.raises(Rejected, match="do not cover"):
        check_norm(Covers(loop), PEAK, without(certificates, "gain") + apart)


def test_the_steps_of_an_envelope_are_in_order_and_a_gap_has_no_level():
    loop, certificates = proof("gain")
    rest, steps, above = without(certificates, "loop"), only(certificates, "loop"), Covers(loop).above
    with pytest.raises(Rejected, match="out of order"):
        check_norm(Covers(loop), PEAK, rest + steps + steps)
    parts = [replace(steps[0], norm=Norm("hinf", band)) for band in ((above, 33.0), (33.1, steps[0].norm.band[1]))]
    with pytest.raises(Rejected, match="aliases may be larger"):
        check_norm(Covers(loop), PEAK, rest + parts + steps[1:])


def test_a_certificate_is_about_the_stated_ranges_and_the_whole_band():
    loop, certificates = proof("gain")
    with pytest.raises(Rejected, match="stated ranges"):
        check_norm(Covers(loop), PEAK, changed(certificates, "gain", factor=0.5))
    with pytest.raises(Rejected, match="another norm or band"):
        check_norm(Covers(loop), PEAK, changed(certificates, "gain", norm=Norm("hinf", (1.0, 2.0))))


def test_an_envelope_falls_with_frequency_exactly_where_its_use_needs_that():
    loop, certificates = proof("gain")
    falling = only(proof("h2")[1], "fold")  # Here y is both sampled and the output, so two paths are the same.
    with pytest.raises(Rejected, match="does not fall"):
        check_norm(Covers(loop), PEAK, without(certificates, "fold") + falling)
    with pytest.raises(Rejected, match="is missing"):
        check_norm(Covers(loop), PEAK, without(certificates, "direct") + changed(falling, "fold", role="direct"))
    with pytest.raises(UnsupportedError, match="white noise"):
        Covers(loop_of(sampled(plant=s / (s + 1), delay=0.1))).weighted("fold", Weights(*np.ones((3, 1))))


def test_the_plant_needs_an_envelope_even_if_no_held_value_reaches_a_sampler():
    blocks = {"law": sdt.SampledController(input="d", period=0.1), "y": sdt.Transfer(input="law", value=1 / (s + 1))}
    covers = Covers(loop_of(sdt.Model(blocks, inputs={"d": 1}, requirements={"r": sdt.Requirement(**GAIN)})))
    with pytest.raises(Rejected, match="is missing"):
        least_zone(covers, {}, "stability", (0.0, covers.top), ())
    short = Envelope(Weights(np.ones(1), np.zeros(1), np.zeros(1)), np.array([covers.above, 40.0]), np.ones(1))
    assert least_zone(covers, {"loop": short}, "stability", (0.0, covers.top), ()).right == math.inf


def test_a_piece_of_an_h2_norm_holds_for_the_whole_arc():
    loop, certificates = proof("uncertain delay")
    for key, end in (("0.low", -0.5), ("0.high", 0.5)):
        first = replace(certificates[0], h2=dict(certificates[0].h2) | {key: np.array([end])})
        with pytest.raises(Rejected, match="part of an uncertain delay"):
            check_norm(Covers(loop), H2, [first, *certificates[1:]])


def test_stability_needs_the_zones_and_the_description():
    loop, certificates = proof("stability")
    spoilt = {
        "no piece covers": changed(certificates, "stability", pieces=()),
        "says nothing of the others": without(certificates, "stability"),
        "other delays or samplers": without(certificates, "times"),
        "or samplers than": with_settings(certificates, "law", reads=[2.0]),
        "another system": without(certificates, "times") + only(descriptions(loop_of(sampled(delay=0.01))), "times"),
    }
    for reason, each in spoilt.items():
        with pytest.raises(Rejected, match=reason):
            is_stability_proven(loop, each)


def test_one_case_stands_for_all_only_if_nothing_is_uncertain_or_delayed():
    stable, unstable, late = (loop_of(model) for model in (sampled(gain=20.0), sampled(gain=20.1), delayed()))
    assert is_stability_proven(stable, descriptions(stable))
    with pytest.raises(Rejected, match="nominal loop is unstable"):
        is_stability_proven(unstable, descriptions(unstable))
    with pytest.raises(Rejected, match="says nothing of the others"):
        is_stability_proven(late, descriptions(late))


def test_zones_prove_nothing_of_a_loop_whose_nominal_case_is_unstable():
    with pytest.raises(Rejected, match="nominal loop is unstable"):
        check_stability(Covers(loop_of(sampled(gain=20.1))), proof("stability")[1])
    # The gain that a delay of 0.1 s allows is 16.35, and a lag of first order would allow any.
    first = proof("uncertain delay")[1][:1]
    zones = [with_settings(first, "h2", band=band)[0] for band in ([0, 50.0], [50.0, math.inf])]
    with pytest.raises(Rejected, match="nominal loop is unstable"):
        check_norm(Covers(loop_of(delayed(gain=16.4))), H2, zones)


def test_a_delay_margin_needs_covers_that_allow_for_it():
    loop, certificates = proof("delay at a hold")
    size = certificates[0].size
    assert 0.05 < check_loop_margin(Covers(loop, True, 1.0, size), "delay", False, certificates) == size < 0.32
    with pytest.raises(Rejected, match="which held value"):
        check_loop_margin(Covers(loop, True, 1.0, -size), "delay", False, certificates)
    direct = loop_of(sampled({"margin": "delay", "at": "law", "limit": 0.05}, plant=0.1 + 1 / (s + 1), delay=0.05))
    with pytest.raises(Rejected, match="which held value"):
        check_loop_margin(Covers(direct, True, 1.0, size), "delay", False, [])
    with pytest.raises(Rejected, match="acts on the aliases"):
        check_loop_margin(
            Covers(loop, True, 1.0, size / 2), "delay", False, with_settings(certificates, "margin", aliases=[1])
        )


def test_a_cut_between_continuous_signals_keeps_no_alias_and_limits_the_margin():
    blocks = {
        "law": sdt.SampledController(input="-y", period=0.1),
        "torque": sdt.Transfer(input="law - y + d", value=1),
    }
    blocks["y"] = sdt.Transfer(input="torque", value=1 / (s + 1))
    requirement = sdt.Requirement(margin="phase", at="torque", limit=0.5)
    model = sdt.Model(blocks, inputs={"d": 1}, requirements={"r": requirement})
    covers, certificates = Covers(loop_of(model), True), certificates_of(model)
    assert 0.5 < check_loop_margin(covers, "phase", False, certificates) < 2.1
    with pytest.raises(Rejected, match="acts on the aliases"):
        check_loop_margin(covers, "phase", False, with_settings(certificates, "margin", aliases=[1]))
    covers = Covers(loop_of(model), True, 0.99)
    with pytest.raises(Rejected, match="another system"):
        check_loop_margin(covers, "phase", False, certificates)


def test_the_largest_margin_is_that_whose_changes_have_the_allowed_gain():
    gain, modulus, disk = (largest_margin(kind, 3.0) for kind in ("gain", "modulus", "disk"))
    assert [gain, 1 / (1 - modulus), (1 + disk / 2) / (1 - disk / 2)] == pytest.approx([3, 3, 3])
    with pytest.raises(Rejected, match="with no change"):
        largest_margin("phase", 0.99)


def test_a_modulus_margin_of_all_channels_is_of_the_cut_and_not_of_the_holds():
    """The loop at the torques is the same for any gains of the actuators, but that at the holds is not."""
    blocks = {
        "law": sdt.SampledController(input="-y", value=[1, 100], period=0.01),
        "torque": sdt.Transfer(input="law", value=[1, 0.01]),
        "y": sdt.Transfer(input="torque", value=sdt.ss(np.zeros((2, 2)), [[1, 0.5], [0, 1]], np.eye(2), 0)),
    }
    model = sdt.Model(
        blocks, requirements={"r": sdt.Requirement(margin="modulus", at="torque", together=True, limit=0.97)}
    )
    z = np.exp(1j * np.geomspace(1e-3, math.pi, 400))[:, None, None]
    sensitivity = np.linalg.inv(np.eye(2) + 0.01 * np.array([[1, 0.5], [0, 1]]) / (z - 1))
    exact = 1 / np.linalg.norm(sensitivity, 2, axis=(1, 2)).max()
    found = sdt.verify(model, tolerance=0.05).requirements["r"]
    assert (found.status, found.upper) == ("violated", pytest.approx(exact, rel=1e-3))
    assert 0.9 < found.lower <= exact
    with pytest.raises(Rejected, match="mixes the channels"):
        check_loop_margin(Covers(loop_of(model), True), "modulus", True, [])


@pytest.mark.parametrize("boost", [1.01, 1.5, 30.0])
def test_the_combined_bound_holds_for_parts_that_add_in_phase(boost):
    direct, rest = 2.0, 0.5
    for alias in np.r_[np.geomspace(1e-3, 1e3, 13), direct / (boost**2 - 1)]:
        assert combined(direct, [boost * alias, rest], boost) >= math.hypot(direct + alias, rest) * (1 - 1e-14)
    assert combined(direct, [boost * alias], boost) == pytest.approx(direct + alias)
    assert combined(direct, [1.0], 1.0) == math.inf
