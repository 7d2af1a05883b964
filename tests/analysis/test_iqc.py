import json
import math

import numpy as np
import pytest
import scipy.linalg

import sdtlib as sdt
from sdtlib.analysis.iqc import delays
from sdtlib.analysis.iqc.axis import Inequality
from sdtlib.analysis.iqc.constraints import _kernels
from sdtlib.analysis.iqc.forms import Multipliers
from sdtlib.analysis.iqc.signals import Network
from sdtlib.cli import main
from sdtlib.common.budget import Budget

s = sdt.s
LAG = sdt.tf(-1 / (s + 1) ** 3)


def test_a_varying_parameter_does_not_commute_with_the_states():
    d = sdt.Parameter("d", 0, range=(-1, 1))
    system = sdt.ss(-np.eye(2), [[1], [d]], [[d, -1]])
    fast = sdt.iqc_gain(system, rates={"d": math.inf})
    assert fast.lower < 1e-12 and 1 <= fast.upper < 1.01
    # The output is (d' u / (s + 1)) / (s + 1), whose gain is the rate while d is a slow ramp.
    assert 0.09 < sdt.iqc_gain(system, rates={"d": 0.1}, poles=[-1]).upper < 0.102
    assert sdt.iqc_gain(system, poles=[-1]).upper < 0.01


def test_the_bound_falls_to_the_worst_case_gain_with_the_rate():
    k = sdt.Parameter("k", 1.1, range=(0.5, 1.5))
    system = sdt.ss([[0, 1], [-k, -0.2]], [[0], [1]], [[1, 0]])
    frozen = sdt.worst_case_gain(system)
    quick, slow = (sdt.iqc_gain(system, rates={"k": rate}, tolerance=0.02).upper for rate in (0.02, 1e-4))
    assert frozen.lower <= slow <= 1.025 * frozen.lower < quick < math.inf
    pumped = sdt.iqc_gain(system, rates={"k": math.inf})  # Parametric resonance makes it unstable.
    assert pumped.upper == math.inf and pumped.stable is None and "no multiplier" in pumped.reason


def test_a_turning_angle_against_the_norm_of_the_sampled_operator():
    angle = sdt.Parameter("angle", 0.2, range=(-1, 1))
    system = sdt.ss([[-1]], [[sdt.cos(angle)]], [[sdt.sin(angle)]])
    upper = sdt.iqc_gain(system, rates={"angle": 2.0}, poles=[-1]).upper
    time = np.arange(0, 20, 0.1)
    kernel = 0.1 * (np.tril(np.exp(time - time[:, None])) - np.eye(len(time)) / 2)
    for swing in (0.1, 0.5, 1.0):
        path = 1 - 2 * swing * np.abs((time / (2 * swing)) % 1 - 0.5) * 2
        assert np.linalg.norm(np.sin(path)[:, None] * kernel * np.cos(path), 2) < upper < 0.7


def test_a_known_delay_and_a_loop_with_nothing_to_constrain():
    bounds = sdt.iqc_gain(np.ones((2, 1)) * sdt.tf(1 / s) * np.array([[1, -1]]), sdt.DelayConstraint(1.0), poles=[-1])
    x = 1j * np.linspace(1, 2, 2001)
    peak = np.abs(1 / (x + np.exp(-x))).max()
    assert bounds.lower == pytest.approx(peak, rel=1e-5) and peak < bounds.upper < 1.03 * peak
    assert sdt.iqc_gain(sdt.Model({"y": sdt.Transfer(input="u - y", value="1/s")}, inputs={"u": 1})).stable


def test_uncertain_dynamics_give_the_worst_case_gain():
    plant = sdt.tf([[2 / (s + 1) ** 2, 1 / (s + 2)]]) + 0.3 * sdt.UncertainDynamics("e", (1, 2))
    system = sdt.feedback(plant, np.array([[1.0], [0.5]]))
    frozen = sdt.worst_case_gain(system)
    assert frozen.lower <= sdt.iqc_gain(system, tolerance=0.02).upper < 1.04 * frozen.upper


def test_the_circle_criterion_and_what_zames_falb_adds():
    # The least real part of 1/(s+1)³ is -1/4, and its gain margin is 8.
    assert sdt.iqc_gain(LAG, sdt.SectorConstraint(0, 3.98)).stable
    assert sdt.iqc_gain(LAG, sdt.SectorConstraint(0, 4.02)).stable is None
    assert sdt.iqc_gain(7 * LAG, sdt.SaturationConstraint()).stable
    assert sdt.iqc_gain(LAG, sdt.SectorConstraint(0, 6, slopes=(0, 6))).stable
    assert sdt.iqc_gain(LAG, sdt.SectorConstraint(0, 8.1, slopes=(0, 8.1))).stable is False


def test_the_delay_margin_of_an_integrator_is_half_pi():
    assert sdt.iqc_gain(sdt.tf(-1 / s), sdt.DelayConstraint((0, 1.55))).stable
    beyond = sdt.iqc_gain(sdt.tf(-1 / s), sdt.DelayConstraint((0, 1.58), name="lag"))
    assert beyond.stable is False and beyond.worst["lag"] > math.pi / 2
    # A sawtooth delay destabilises it from 3/2 on.
    assert not sdt.iqc_gain(sdt.tf(-1 / s), sdt.DelayConstraint((0, 1.51), rate=math.inf), poles=[-1]).stable


def test_the_filters_cover_what_they_stand_for():
    x = np.geomspace(0.05, 1e3, 3000)
    center, error, spread = (sdt.UncertainSystem(f).at()(1j * x) for f in (delays.CENTER, delays.ERROR, delays.SPREAD))
    assert (np.abs(np.exp(-1j * x) - center) <= np.abs(error)).all()
    assert (2 * np.sin(np.minimum(x, np.pi) / 2) <= np.abs(spread)).all()
    for kernel in _kernels((-0.5 + 2j,), signed=True):
        a, b, c, _ = kernel.parts
        poles, vectors = np.linalg.eig(a)
        response = (c @ vectors) @ (np.linalg.solve(vectors, b) * np.exp(np.outer(poles, np.arange(5e-4, 40, 1e-3))))
        assert np.abs(response).sum(axis=1) * 1e-3 == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("fast", [1, 1e6])
def test_the_proof_finds_a_narrow_peak_with_no_grid(fast):
    u = Network().inputs(1)
    y = u.filtered(2e-5 * s / (s**2 + 2e-5 * s + 0.09)) + 1e-9 * u.filtered(fast / (s + fast))
    inequality = Inequality(Multipliers([]).weights(1)(u), y)
    assert inequality.unproven_frequencies(np.array([0.999]), Budget())[0] == pytest.approx(0.3, abs=1e-5)
    assert not inequality.unproven_frequencies(np.array([1.001]), Budget())


def simulated_gain(a, b, c, varied, rate, delay_rate, random, step=0.02, runs=60, steps=2500):
    """x' = (a + d varied) x + b (u, sat(c[1] x) delayed); the output is c[0] x. Inputs are held over each step."""
    time = step * np.arange(steps)[:, None]

    def wave(largest_rate):  # From -1 to 1
        turning = np.sin(random.uniform(0.05, 4, runs) * time + random.uniform(0, 7, runs))
        if math.isinf(largest_rate):
            return np.sign(turning)
        return np.sin(largest_rate * random.uniform(0, 1, runs) * time + random.uniform(0, 7, runs))

    d, lag = wave(rate), 0.2 * (1 + wave(delay_rate / 0.2)) / step
    u = np.sin(random.uniform(0, 3, runs) * time + 1.5) * np.geomspace(0.1, 30, runs)
    exact = scipy.linalg.expm(step * np.block([[a, np.eye(3)], [np.zeros((3, 6))]]))[:3]
    x, past, energy = np.zeros((3, runs)), np.zeros((steps + 30, runs)), 0
    for k in range(steps):
        y, past[k] = c @ x
        command = np.clip(past[k - np.round(lag[k]).astype(int), np.arange(runs)], -1, 1)
        x = exact @ np.vstack([x, d[k] * (varied @ x) + b @ np.array([u[k], command])])
        energy += y**2
    return np.sqrt(energy / np.sum(u**2, axis=0)).max()


@pytest.mark.parametrize(("seed", "rate", "delay_rate"), [(0, math.inf, math.inf), (1, 0.5, 0.5), (2, math.inf, 0)])
def test_no_simulated_gain_exceeds_the_bound(seed, rate, delay_rate):
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(3, 3)), random.normal(size=(3, 2)) * [1, 0.3], random.normal(size=(2, 3))
    a, varied = a - a.T - np.eye(3), 0.2 * random.normal(size=(3, 2)) @ random.normal(size=(2, 3))
    d = sdt.Parameter("d", 0, range=(-1, 1))
    rows = [[a[i, j] + d * varied[i, j] for j in range(3)] for i in range(3)]
    # Inputs: u, the saturation's output, the delay's output. Outputs: y, then what those two read.
    system = sdt.ss(rows, np.c_[b, np.zeros(3)], np.r_[c[:1], np.zeros((1, 3)), c[1:]], np.diag([0, 1], 1))
    operators = [sdt.SaturationConstraint(), sdt.DelayConstraint((0, 0.4), rate=delay_rate)]
    bounds = sdt.iqc_gain(system, operators, rates={"d": rate}, poles=[-2], tolerance=0.03)
    simulated = simulated_gain(a, b, c, varied, rate, delay_rate, random)
    assert simulated <= bounds.upper < 2.5 * simulated
    assert 0 < bounds.lower <= bounds.upper


def test_hypotheses_that_fail_are_named():
    assert "algebraic" in sdt.iqc_gain(sdt.tf(-0.5 * s / (s + 1)), sdt.SectorConstraint(0, 1)).reason
    assert "rate below 1" in sdt.iqc_gain(sdt.tf(0.1 * s / (s + 1)), sdt.DelayConstraint((0, 1), rate=2)).reason
    assert sdt.iqc_gain(sdt.tf(0.3 * s / (s + 1)), sdt.DelayConstraint((0, 1), rate=0.5), poles=[]).stable
    assert "time ran out" in sdt.iqc_gain(LAG, sdt.SaturationConstraint(), time_limit=0).reason
    unstable = sdt.tf(-2 / (s - 1))  # It is stable only while the gain stays above 1/2.
    assert not sdt.iqc_gain(unstable, sdt.SaturationConstraint(), poles=[-1]).stable
    assert "1.666667 times" in sdt.iqc_gain(unstable, sdt.SaturationConstraint(depth=0.4)).assumptions[0]


def test_a_parameter_that_was_differentiated_as_a_constant_cannot_vary():
    d = sdt.Parameter("d", 1, range=(0.5, 1.5))
    system = s * sdt.ss([[-1]], [[1]], [[d]])  # Its output lacks the term in the rate of d.
    inner = sdt.Subsystem(blocks={"output": sdt.Transfer(input="input", value=system)}, inputs={"input": 1}, input="u")
    model = sdt.Model({"y": inner}, inputs={"u": 1})
    for call in (
        lambda: sdt.iqc_gain(system, rates={"d": 1}),
        lambda: sdt.iqc_gain(system, sdt.DelayConstraint(d), rates={"d": 1}),
        lambda: sdt.iqc_gain(model, inputs="u", outputs="y", rates={"d": 1}, ranges={"d": (1, 1.2)}),
        lambda: sdt.simulate(system, 1, 1, values={"d": sdt.Ramp(0.5, 1.5)}),
        lambda: sdt.simulate(model, 1, {"u": 1}, "y", values={"d": np.cos}),
    ):
        with pytest.raises(sdt.ModelError, match="cannot vary"):
            call()
    assert 1.5 <= sdt.iqc_gain(system, rates={"d": 0}).upper < 1.52


def test_no_signal_passes_both_a_dead_zone_and_a_saturation_whole():
    blocks = {
        "zone": sdt.DeadZone(input="u - y", threshold=10),
        "clip": sdt.Saturation(input="zone", limit=0.1),
        "y": sdt.Transfer(input="clip", value=20 / (s + 1) ** 3),
    }
    # At gains of 1 the loop is unstable. But the two pass at most a hundredth of a signal, so it truly is stable.
    bounds = sdt.iqc_gain(sdt.Model(blocks, inputs={"u": 1}), inputs="u", outputs="y", poles=[])
    assert bounds.stable is None and bounds.lower == 0
    alone = sdt.Model(blocks | {"clip": sdt.Transfer(input="zone", value=1)}, inputs={"u": 1})
    assert sdt.iqc_gain(alone, poles=[]).stable is False


def test_a_mode_that_no_signal_reaches_must_be_stable_too():
    k = sdt.Parameter("k", 1.1, range=(0.5, 1.5))
    system = sdt.ss([[0, 1, 0], [-k, -0.2, 0], [0, 0, -1]], [[0], [0], [1]], [[0, 0, 1]])
    model = sdt.Model({"y": sdt.Transfer(input="u", value=system)}, inputs={"u": 1})
    for subject in (system, model):
        assert sdt.iqc_gain(subject, rates={"k": math.inf}).stable is None


def test_what_a_rate_leaves_out_is_stated():
    angle, inertia = sdt.Parameter("angle", 0, range=(-math.pi, math.pi)), sdt.Parameter("inertia", 1, percent=10)
    turning = sdt.ss([[-2 + sdt.cos(angle)]], [[1]], [[1]])
    assert "past an end" in sdt.iqc_gain(turning, rates={"angle": 1}, poles=[]).assumptions[0]
    assert not sdt.iqc_gain(turning, rates={"angle": math.inf}).assumptions
    hub = sdt.RigidBody(mass=1, inertia=[1, 1, inertia])
    model = sdt.Model({"hub": hub}, signals={"hub.torque": "-hub.attitude - hub.angular_rate"})
    bounds = sdt.iqc_gain(model, rates={"inertia": math.inf})
    assert bounds.stable and bounds.assumptions == ("with no terms in the rate of inertia in the structure",)


class SmallGain(sdt.QuadraticConstraint):
    def multiplier(self, z, w, unknowns):
        x = unknowns.positive(1)
        return x(z) - x(w)


def test_a_users_multiplier_gives_the_small_gain_bound():
    bounds = sdt.iqc_gain(np.ones((2, 1)) * sdt.tf(0.5 / (s + 1)) * np.ones((1, 2)), SmallGain())
    assert bounds.worst is None and 1 <= bounds.upper < 1.01
    assert "not stable" in sdt.iqc_gain(sdt.tf(1 / (s - 1)), SmallGain()).reason


@pytest.mark.parametrize(
    "call",
    [
        lambda: sdt.iqc_gain(LAG, rates={"k": 1}),
        lambda: sdt.iqc_gain(LAG * sdt.Parameter("k", 1, percent=1), rates={"k": -1}),
        lambda: sdt.iqc_gain(LAG, poles=[1]),
        lambda: sdt.iqc_gain(LAG, sdt.SaturationConstraint(2)),
        lambda: sdt.iqc_gain(LAG, depth=0.5),
        lambda: sdt.SaturationConstraint(depth=2),
        lambda: sdt.SectorConstraint(0, 2, slopes=(0, 1)),
        lambda: sdt.DelayConstraint(-1),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(sdt.ModelError):
        call()


MODEL = """
format: 1
parameters:
  pole: {nominal: 1 rad/s, range: [0.8 rad/s, 2 rad/s]}
  lag: {nominal: 0.1 s, range: [0.05 s, 0.2 s]}
inputs: {push: 1}
blocks:
  late: {type: delay, input: -y, time: lag}
  clip: {type: saturation, input: late, limit: 1}
  y: {type: state_space, input: push + clip, A: [[-pole]], B: [[1]], C: [[1]]}
requirements:
  calm: {norm: hinf, from: push, to: y, output_scale: 2, limit: 1}
"""


def test_the_command_and_its_statuses(tmp_path, capsys):
    (file := tmp_path / "loop.yaml").write_text(MODEL)

    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main(["iqc", str(file), "--tolerance", "0.2", *more])
        return stop.value.code, capsys.readouterr().out

    narrow = ["--range", "pole=1 rad/s,2 rad/s", "--set", "lag=100 ms", "--rate", "pole=1 Hz/s", "--json"]
    status, text = run("--requirement", "calm", "--depth", "0", *narrow)
    found = json.loads(text)
    assert status == 0 and found["lower"] == pytest.approx(0.25) and 0.25 <= found["upper"] < 0.35
    assert len(found["assumptions"]) == 3
    assert run("--from", "push", "--to", "y", "--limit", "0.1", "--time-limit", "0")[0] == 1
    assert run("--requirement", "calm", "--time-limit", "0")[0] == 3
    assert run("--rate", "pole=1 kg")[0] == run("--rate", "nope=1")[0] == run("--from", "push")[0] == 2
    status, text = run("--rate", "lag=inf")
    assert status == 0 and "Stability is proven" in text
