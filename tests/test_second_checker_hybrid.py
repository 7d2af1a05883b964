"""The second checker confirms results with delays and samplers, and rejects them after each kind of damage."""

import importlib
import math

import numpy as np
import pytest
from flint import acb, arb, ctx
from saved_results import REMOVE, arithmetic, run_checker, saved_requirements, times, with_entry

loop = importlib.import_module("checker.loop")

REQUIREMENTS = """
requirements:
  peak: {norm: hinf, from: d, to: u, tolerance: 0.1}
  rms: {norm: h2, from: d, to: plant, tolerance: 0.5}
  stability: {margin: stability, at: CUT, tolerance: 0.2}
  gain: {margin: gain, at: CUT, tolerance: 0.1}
  phase: {margin: phase, at: CUT, tolerance: 0.1}
  delay: {margin: delay, at: CUT, tolerance: 0.1}
  modulus: {margin: modulus, at: CUT, tolerance: 0.1}
  disk: {margin: disk, at: CUT, tolerance: 0.1}
"""
MODELS = {
    "delayed": """
parameters: {k: {nominal: 2, range: [1.5, 2.5]}, lag: {nominal: 0.3, range: [0.28, 0.32]}}
inputs: {d: 1}
blocks:
  late: {type: delay, input: u, time: lag}
  plant: {type: transfer, input: late, value: k / (s + 1)^2}
signals: {u: d - plant}
"""
    + REQUIREMENTS.replace("CUT", "u"),
    "sampled": """
parameters: {k: {nominal: 2, range: [1.8, 2.2]}}
inputs: {d: 1}
blocks:
  law: {type: sampled_controller, input: -plant, value: (s + 2) / (s + 3), period: 0.2, delay: 0.05}
  plant: {type: transfer, input: u, value: k / (s + 1)^2}
signals: {u: d + law}
"""
    + REQUIREMENTS.replace("CUT", "law"),
    "between": """
inputs: {d: 1}
blocks:
  law: {type: sampled_controller, input: -plant, value: 0.5, period: 0.2, delay: 0.1}
  plant: {type: transfer, input: u, value: 2 / (s + 1)^3}
signals: {u: d + law - 0.3*plant}
requirements:
  gain: {margin: gain, at: u, tolerance: 0.1}
  delay: {margin: delay, at: u, tolerance: 0.1}
""",
    "aliased": """
parameters: {g: {nominal: 1, range: [0.9, 1.1]}}
inputs: {d: 1}
blocks:
  law: {type: sampled_controller, input: -plant - mode, value: 1, period: 0.4, delay: 0.1 / g + 0.01 * g^2}
  plant: {type: transfer, input: u, value: 1 / (s + 1)^2}
  mode: {type: transfer, input: u, value: 20 / (s^2 + 1.5*s + 144)}
signals: {u: d + law}
requirements:
  gain: {margin: gain, at: law, tolerance: 0.2}
""",
    "rates": """
inputs: {d: 1}
blocks:
  slow: {type: sampled_controller, input: -plant, value: 0.5 / (s + 1), period: 0.3}
  fast: {type: sampled_controller, input: -plant, value: 0.5, period: 0.2, delay: 0.1}
  plant: {type: transfer, input: u, value: 2 / (s + 1)^2}
signals: {u: d + slow + fast}
requirements:
  peak: {norm: hinf, from: d, to: u}
  rms: {norm: h2, from: d, to: plant}
  gain: {margin: gain, at: fast}
""",
    "shared": """
parameters: {k: {nominal: 2, range: [1.8, 2.2]}}
inputs: {d: 1}
blocks:
  law: {type: sampled_controller, input: -plant, value: 0.5, period: 0.2}
  plant: {type: transfer, input: u, value: k / (s + 1)^2}
signals: {u: d + law}
requirements:
  poles: {poles: {decay: 0.01}, at: law}
  infinite: {norm: h2, from: d, to: u, pointing: rpe, window: 1}
  mean: {norm: hinf, from: d, to: u, pointing: mpe, window: 1, tolerance: 0.5}
""",
    "idle": """
parameters: {k: {nominal: 2, range: [1.8, 2.2]}}
inputs: {d: 1, unused: 1}
blocks:
  law: {type: sampled_controller, input: -plant, value: 0.5, period: 0.2}
  motor: {type: transfer, input: unused, value: 1e4 / (s + 5)}
  plant: {type: transfer, input: u + motor, value: k / (s + 1)^2}
signals: {u: d + law}
requirements:
  steady: {norm: hinf, from: d, to: plant, band: [0, 0], output_scale: 1e-3}
  tone: {norm: hinf, from: d, to: plant, band: [1, 1], input_scale: 300}
  rms: {norm: h2, from: d, to: plant, tolerance: 0.2}
  gain: {margin: gain, at: law, tolerance: 0.2}
""",
    "pair": """
inputs: {d: 2}
blocks:
  law: {type: sampled_controller, input: -y, period: 0.1}
  first: {type: transfer, input: "u[0] + 0.5*u[1]", value: 2 / (s + 1)^2}
  second: {type: transfer, input: "u[1] - 0.8*u[0]", value: 3 / (s + 1) / (s + 2)}
signals: {y: [first, second], u: d + law}
requirements:
  modulus: {margin: modulus, at: u, together: true, tolerance: 0.1}
  phase: {margin: phase, at: u, tolerance: 0.1}
""",
}
KINDS = ("peak", "rms", "stability", "gain", "phase", "delay", "modulus", "disk")
PROVEN = [f"{model}.{kind}" for model in ("delayed", "sampled") for kind in KINDS]
PROVEN += ["between.gain", "between.delay", "aliased.gain", "pair.modulus", "pair.phase"]
PROVEN += ["idle.steady", "idle.tone", "idle.rms", "idle.gain"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return saved_requirements(MODELS, tmp_path_factory)


@pytest.fixture
def check(tmp_path, capsys):
    return lambda requirement: run_checker(requirement.write(tmp_path), capsys)


@pytest.mark.parametrize("path", [*PROVEN, "rates.peak", "rates.rms", "rates.gain"])
def test_each_kind_is_confirmed(saved, check, path):
    status, output = check(saved(path))
    assert status == 0 and ": confirmed: stable" in output, output


@pytest.mark.parametrize("path", ["shared.infinite", "shared.mean"])
def test_a_shared_proof_is_stored_with_the_states_of_each_requirements_weights(saved, check, path):
    status, output = check(saved(path))
    assert status == 0 and ": confirmed: stable" in output, output


@pytest.mark.parametrize("path", ["delayed.peak", "delayed.rms", "sampled.peak", "sampled.rms", "rates.peak"])
def test_a_norm_cannot_be_lowered_nor_its_witness_raised(saved, check, path):
    requirement = saved(path)
    requirement.entry["upper"] = requirement.entry["lower"]
    assert "REJECTED: the certificate proves" in check(requirement)[1]
    requirement.entry.update(upper=None, lower=requirement.entry["lower"] * 1.00001)
    assert "REJECTED: the witness attains" in check(requirement)[1]


@pytest.mark.parametrize("path", ["delayed.delay", "sampled.stability", "sampled.disk", "between.gain", "rates.gain"])
def test_a_margin_cannot_be_raised(saved, check, path):
    requirement = saved(path)
    requirement.entry["lower"] *= 1.01
    assert "REJECTED: the certificate proves" in check(requirement)[1]


@pytest.mark.parametrize("path", [path for path in PROVEN[:16] if path != "delayed.stability"])
def test_a_moved_witness_is_rejected(saved, check, path):
    requirement = saved(path)
    requirement.entry["worst"]["k"] = 2.0
    assert "REJECTED: the witness" in check(requirement)[1]


@pytest.mark.parametrize(
    ("path", "role", "index", "reason"),
    [
        ("delayed.peak", "gain", 0, "the zones 'gain' leave a gap"),
        ("delayed.gain", "margin", -1, "the zones 'margin' leave a gap"),
        ("delayed.rms", "h2", -1, "the zones 'h2' leave a gap"),
        ("sampled.peak", "folded gain", -1, "the zones 'folded gain' leave a gap"),
        ("pair.phase", "margin", -1, "the zones 'margin' leave a gap"),
        ("sampled.gain", "loop", 0, "the envelope 'loop'"),
        ("sampled.gain", "loop", -1, "the envelope 'loop'"),
        ("sampled.peak", "spill", 0, "the envelope 'spill'"),
        ("sampled.peak", "direct", 0, "the envelope 'direct' leaves out a signal"),
        ("sampled.peak", "fold", 0, "the envelope 'fold'"),
        ("sampled.rms", "fold", -1, "the envelope 'fold'"),
        ("sampled.rms", "direct h2", 0, "it needs one 'direct h2'"),
    ],
)
def test_no_zone_and_no_step_can_be_left_out(saved, check, path, role, index, reason):
    requirement = saved(path)
    requirement.remove(requirement.with_role(role)[index])
    status, output = check(requirement)
    assert status == 1 and "REJECTED" in output and reason in output, output


def test_an_uncertain_loop_needs_its_zones(saved, check):
    requirement = saved("sampled.stability")
    for certificate in requirement.with_role("stability") + requirement.with_role("loop"):
        requirement.remove(certificate)
    assert "needs zones" in check(requirement)[1]


def scaled_column(index, factor):
    return lambda matrix: with_entry((..., index), matrix[:, index] * factor)(matrix)


@pytest.mark.parametrize(
    ("path", "role", "target", "value", "reason"),
    [
        ("sampled.gain", "margin", "cover.right", times(0.8), "'right' is too small"),
        ("sampled.gain", "margin", "cover.left", times(0.999), "below the envelope's rows"),
        ("sampled.peak", "gain", "cover.spill", times(0.8), "'spill' is too small"),
        ("sampled.peak", "folded gain", "cover.noise", times(0.8), "is too small for the envelope"),
        ("sampled.rms", "h2", "cover.noise", times(0.8), "'noise' is too small"),
        ("sampled.peak", "folded gain", "cover.boost", np.array(1.0), "the boost is not above 1"),
        ("sampled.gain", "loop", "level", times(0.5), "the form is not proven positive"),
        ("sampled.gain", "loop", "cover.corners", np.zeros(0), "must have corners"),
        ("sampled.gain", "law", "matrix", scaled_column(-1, 100), "the nominal loop is not proven stable"),
        ("rates.gain", "law", "matrix", scaled_column(-1, 100), "the nominal loop is not proven stable"),
        ("delayed.gain", "times", "matrix", times(10), "the nominal loop is not proven stable"),
        ("delayed.gain", "margin", "axis", times(0.9), "is for another band"),
        ("delayed.gain", "margin", "size", times(1.01), "do not range from 1 / size to size"),
        ("sampled.stability", "plant", "size", times(1.01), "is not for the stated ranges"),
        ("delayed.rms", "h2", "h2.0.correction", lambda gains: gains + 1e-30, "on a band has a correction"),
        ("delayed.rms", "h2", "h2.0.frequencies", times(0.99), "the nodes do not run from 0"),
        ("between.gain", "margin", "cover.change", np.array(1.0), "does not match the stored loop's path"),
        # Each proof holds, but is about another loop.
        ("sampled.gain", "law", "matrix", scaled_column(-1, 1.01), "does not match the stored loop"),
        ("sampled.stability", "law", "matrix", scaled_column(-1, 1.01), "does not match the stored loop"),
        ("sampled.phase", "times", "matrix", with_entry(0, 0.06), "does not match the stored loop"),
        ("sampled.phase", "margin", "cover.right", times(2), "does not match the stored loop"),
        ("sampled.phase", "loop", "cover.rows", times(0.5), "does not match the stored loop's path"),
        ("aliased.gain", "margin", "cover.aliases", lambda kept: np.append(kept, 9), "does not match the stored loop"),
        ("aliased.gain", "times", "matrix", scaled_column(0, 1.5), "does not match the stored loop"),
        ("delayed.peak", "times", "matrix", scaled_column(0, 1.5), "does not match the stored loop"),
        ("delayed.stability", "times", "matrix", scaled_column(-1, 1.1), "does not match the stored loop"),
    ],
)
def test_a_damaged_number_is_rejected(saved, check, path, role, target, value, reason):
    requirement = saved(path)
    requirement.prefix = requirement.with_role(role)[0]["prefix"]
    requirement.change(target, value)
    status, output = check(requirement)
    assert status == 1 and "REJECTED" in output and reason in output, output


def test_a_cover_must_have_the_ranges_of_the_loop(saved, check):
    requirement = saved("sampled.gain")
    requirement.with_role("plant")[0]["variables"][0]["block"]["range"][1] = 2.3
    assert "k does not have the loop's range" in check(requirement)[1]


def test_an_h2_piece_may_not_split_an_arc(saved, check):
    requirement = saved("delayed.rms")
    count, first = int(requirement["h2.pieces"]), f"{requirement.prefix}h2.0."
    copied = {name: array.copy() for name, array in requirement.arrays.items() if name.startswith(first)}
    requirement.arrays |= {name.replace("h2.0.", f"h2.{count}."): array for name, array in copied.items()}
    requirement.change("h2.pieces", count + 1)
    requirement["h2.0.high"][0] = requirement[f"h2.{count}.low"][0] = 0
    assert "splits the arc (late)" in check(requirement)[1]


def test_a_full_change_is_not_made_at_holds_with_unlike_gains(saved, check):
    """The loop is the same, but the second channel of the cut is in units ten times smaller."""
    requirement = saved("pair.modulus")
    requirement.prefix = requirement.with_role("plant")[0]["prefix"]
    requirement["matrix"][-1] *= 10
    requirement["matrix"][:, -1] /= 10
    assert "cannot be made at the holds" in check(requirement)[1]


@pytest.mark.parametrize(
    ("target", "value", "reason"),
    [
        ("result/timed", REMOVE, "'timed' and the roles do not go together"),
        ("result/timed", ["law", "other"], "do not fit together"),
        ("certificates/0/role", "other", "are not those of a gain margin"),
        ("cover.aliases", np.array([0.5]), "does not hold counts"),
        ("cover.channel", np.array(1.0), "is not a channel of the cut"),
        ("cover.other", np.array(1.0), "is unknown"),
    ],
)
def test_what_is_not_understood_is_not_confirmed(saved, check, target, value, reason):
    requirement = saved("sampled.gain")
    requirement.change(target, value)
    status, output = check(requirement)
    assert status == 1 and "NOT CONFIRMED" in output and reason in output, output


@pytest.mark.parametrize("lag", [0.1, 5, 40])
def test_an_approximant_is_exact_to_rounding_and_never_amplifies(lag):
    with ctx.workprec(arithmetic.CASE_BITS):
        delay = loop.approximants([0.5], 2 * lag)
        assert abs(delay.at(acb(0, 2 * lag))[0, 0] - acb(0, -lag).exp()) < 2.0**-52
        assert all(abs(delay.at(acb(0, frequency))[0, 0]) < 1 for frequency in (lag, 10 * lag, 1e6))


def test_balls_of_doubles_never_pass_a_pencil_that_is_singular_on_the_way():
    random = np.random.default_rng(0)
    for gap in [1e-3, 1e-9, 1e-14, 1e-16, 1e-18, 0, -1e-18, -1e-16, -1e-14, -1e-9] * 5:
        left, right = (arithmetic.balls(random.standard_normal((6, 6, 2)) @ [1, 1j]) for _ in range(2))
        with ctx.workprec(arithmetic.BITS):
            ends = [
                arithmetic.in_doubles(left * arithmetic.diagonal([last, 1, 2, 3, 4, 5]) * right) for last in (1, gap)
            ]
        passed = arithmetic.never_singular_in_doubles(*ends)
        assert not passed if gap <= 0 else passed or gap < 1e-9
    wide = arithmetic.in_doubles(arithmetic.diagonal([arb(1, 1.5), math.pi]))
    assert not arithmetic.never_singular_in_doubles(wide, wide)
