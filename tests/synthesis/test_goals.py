import itertools
import json
import math

import control
import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt

s = sdt.s


@pytest.fixture
def mass():
    kp, kv, m = sdt.Tunable("kp", 0), sdt.Tunable("kv", 0), sdt.Parameter("m", 1, percent=20)
    return [[kp, kv]], sdt.ss([[0, 1], [-kp / m, -kv / m]], [0, 1], [[1, 0]])


@pytest.mark.parametrize("seed", range(4))
def test_static_output_feedback_stabilises_from_zero(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(5, 5)), random.normal(size=(5, 2)), random.normal(size=(2, 5))
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(5)
    opened = (a + b @ random.normal(size=(2, 2)) @ c for _ in range(100))
    plant = sdt.ss(next(m for m in opened if np.linalg.eigvals(m).real.max() > 0.5), b, c)
    loop = sdt.feedback(plant, sdt.tunable_matrix("K", np.zeros((2, 2))))
    result = sdt.tune(subject_to=sdt.Poles(loop, decay=0.1))
    assert result.met and loop.at(**result.values).poles().real.max() <= -0.1


def test_the_least_gains_for_a_decay(mass):
    gains, loop = mass
    result = sdt.tune(sdt.Hinf(gains), sdt.Poles(loop, decay=1, damping=0.7, frequency=5), restarts=0)
    assert result.met and result.values == approx({"kp": 1.6, "kv": 2.4}, rel=1e-3)


def test_the_least_rate_gain_for_a_damping():
    gain = sdt.Tunable("gain", 0.1)
    loop = sdt.tf([1], [1, gain, sdt.Parameter("k", 4, range=(1, 9))])
    result = sdt.tune(sdt.Hinf(gain), sdt.Poles(loop, damping=0.5), restarts=0)
    assert result.met and result.values["gain"] == approx(3, rel=1e-3)


def test_the_fastest_decay_within_a_frequency(mass):
    result = sdt.tune(sdt.Poles(mass[1], decay=1), sdt.Poles(mass[1], frequency=5), restarts=0)
    assert result.met and result.objective == approx(0.3, rel=1e-3)
    weak = sdt.feedback(1 / s, sdt.Tunable("gain", 1, range=(0, 3)))
    assert sdt.tune(subject_to=sdt.Poles(weak, decay=4)).met is False


@pytest.mark.parametrize("together", [False, True])
def test_the_least_gain_for_a_disk_margin(together):
    gain = sdt.Tunable("gain", 2.5)
    loop = sdt.append(gain / (s - sdt.Parameter("pole", 1, percent=50)), gain / (s - 1))
    result = sdt.tune(sdt.Hinf(gain), sdt.DiskMargin(loop, 1, together=together, name="disk"), restarts=0)
    assert result.met and result.values == approx({"gain": 4.5}, rel=1e-3)
    assert result.goals["disk"].lower >= 1


def test_bands_on_two_models_that_name_a_parameter_alike():
    gain = sdt.Tunable("gain", 1.0)
    plants = [sdt.tf([sdt.Parameter("b", b, percent=50)], [1, 0]) for b in (2, 1)]
    goals = [sdt.Hinf(sdt.feedback(1, plant * gain), 0.6, band=(0, 3)) for plant in plants]
    assert sdt.tune(sdt.Hinf(gain), goals, restarts=0).values["gain"] == approx(8, rel=1e-3)


@pytest.mark.parametrize("rank", [None, 1])
def test_a_schedule_follows_its_parameter(rank):
    speed = sdt.Parameter("speed", 2, range=(1, 5))
    gain = sdt.tunable_state_space("K", (1, 1), 0, schedule=speed, degree=2, rank=rank)
    result = sdt.tune(sdt.Hinf(sdt.concatenate([[gain - speed**2, 0.1]])), restarts=0, prove=False)
    assert gain.at(speed=4, **result.values).D.item() == approx(16, rel=1e-3)


def test_a_state_space_starts_as_the_system_given():
    start = control.ss([[-1, 2, 3], [-4, -1, 1], [1, 0, -5]], [[1, 0], [0, 1], [1, 1]], [[1, 2, 3]], 0)
    for form, strict in itertools.product(("full", "tridiagonal"), (False, True)):
        found = sdt.tunable_state_space("K", start, form=form, strictly_proper=strict, frequency=3, gain=2)
        assert found.at()(1j) == approx(start(1j))


def test_tuned_scalings_reach_mu_of_a_rank_one_problem():
    deltas = sdt.append(sdt.UncertainDynamics("a"), sdt.UncertainDynamics("b", (2, 1)))
    loop = sdt.feedback(np.outer([1, 100], [0.2, 0.003, 0.004]) * sdt.tf([1], [1, 1]), deltas)
    result = sdt.tune(sdt.Hinf(sdt.d_scaled(loop, performance=False, order=1)), restarts=0, prove=False)
    assert result.objective == approx(0.2 + 100 * 0.005, rel=1e-3)


@pytest.mark.parametrize(
    ("goal", "share", "met", "words"),
    [
        (sdt.Hinf, 1, None, "59.9 %"),
        (lambda scaled: sdt.Hinf(scaled, 2), 1, None, "59.9 %"),
        (lambda scaled: sdt.Hinf(scaled, 1), 0.5, True, "59.9 %"),
        (lambda scaled: sdt.Hinf(scaled, 1, band=(9, 10)), 1, None, "nothing"),
        (lambda scaled: sdt.Hinf(0.1 * scaled, 1), 1, None, "nothing"),
    ],
)
def test_a_scaled_goal_claims_only_the_ranges_that_it_covers(goal, share, met, words):
    """The pole is stable for 0.75 / 1.25 of its range."""
    system = sdt.tf([1], [1, sdt.Parameter("pole", 1, range=(-0.5, 2))])
    result = sdt.tune(goal(sdt.d_scaled(system, share=share, performance=False)), restarts=0)
    assert result.met is met and words in result.message


LOOP = """format: 1
parameters: {pole: {nominal: 1, percent: 50}}
inputs: {r: 1}
blocks:
  y: {type: transfer, input: u, value: 1 / (s - pole)}
  u: {type: tunable_controller, input: r - y, name: K, initial: 2}
  effort: {type: tunable_controller, input: r, name: K, initial: 2}
requirements:
  gain: {norm: hinf, from: r, to: effort, minimize: true}
  wanted: {%s, at: u}
"""


@pytest.mark.parametrize(
    ("wanted", "gain"),
    [
        ("margin: disk, limit: 1", 4.5),
        ("margin: modulus, limit: 0.5", 2.25),
        ("margin: gain, limit: 3", 4.5),
        ("poles: {decay: 2 rad/s}", 3.5),
    ],
)
def test_a_model_file_is_tuned_for_margins_and_poles(tmp_path, wanted, gain):
    (tmp_path / "loop.yaml").write_text(LOOP % wanted)
    model = sdt.load(tmp_path / "loop.yaml")
    result = sdt.run(model)
    assert result.met and result.history and result.values == approx({"K_D_0_0": gain}, rel=1e-3)
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted
    saved = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(saved | {"values": {"K_D_0_0": 0.9 * gain}}))
    assert "wanted" in sdt.check(model, tmp_path).rejections


def test_a_tunable_inertia_stays_physical():
    blocks = {
        "hub": sdt.RigidBody(mass=sdt.Tunable("mass", 5.0) - sdt.Parameter("fuel", 1, percent=50), inertia=[1, 1, 1])
    }
    blocks["weigh"] = sdt.Transfer(input="r", value=sdt.Tunable("mass", 5.0))
    light = sdt.Requirement(norm="hinf", inputs="r", outputs="weigh", minimize=True)
    with pytest.warns(sdt.ModelWarning, match="unphysical"):
        result = sdt.run(sdt.Model(blocks, inputs={"r": 1}, requirements={"light": light}))
    assert 1.5 <= result.values["mass"] < 1.501


def test_bad_input(mass):
    for call in (
        lambda: sdt.Poles(mass[1]),
        lambda: sdt.Poles(mass[1], damping=1),
        lambda: sdt.Poles(mass[1] * sdt.UncertainDynamics("d"), decay=1),
        lambda: sdt.DiskMargin(),
        lambda: sdt.tunable_matrix("K", [[math.nan]]),
        lambda: sdt.tunable_state_space("K", (1, 1), -1),
        lambda: sdt.d_scaled(mass[1], keep=["m"]),
    ):
        with pytest.raises(sdt.ModelError):
            call()
