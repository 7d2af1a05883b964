"""Each nonlinear block against a closed form, an ODE solver or the linear simulator, and what proofs say of it."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.report.tables import conclusion


def alone(block, size=1, **signals):
    return sdt.Model({"y": block}, inputs={"r": size}, signals={f"y.{key}": text for key, text in signals.items()})


def test_a_rate_limiter_ramps_from_its_initial_output_and_then_follows():
    run = sdt.simulate(alone(sdt.RateLimiter(input="r", limit=2)), 4, {"r": sdt.Ramp(5, 7)}, initial={"y": -1})
    assert run["y"] == pytest.approx(np.minimum(-1 + 2 * run.times, 5 + run.times / 2), abs=1e-12)


def test_a_quantizer_rounds_and_a_switch_takes_its_other_branch():
    wave = {"r": [sdt.Sine(1.0), sdt.Sine(1.7, 2)]}
    run = sdt.simulate(alone(sdt.Quantizer(input="r", step=[0.3, 0.5]), 2), 9, wave, "y")
    assert run["y"] == pytest.approx(np.round(run["r"] / [0.3, 0.5]) * [0.3, 0.5], abs=1e-12)
    switch = sdt.Switch(input="r[0]", threshold=1.2, condition_channels=2)
    run = sdt.simulate(alone(switch, 2, otherwise="3*r[1]", condition="r"), 9, wave, "y")
    expected = np.where(np.linalg.norm(run["r"], axis=1) > 1.2, 3 * run["r[1]"], run["r[0]"])
    assert run["y"] == pytest.approx(expected, abs=1e-12)


def test_a_wheel_keeps_to_its_limits_and_dry_friction_slows_it():
    limits = {"max_torque": 0.2, "max_speed": 40, "dry_friction": 0.05}
    blocks = {"wheel": sdt.ReactionWheel(mass=1, inertia=[0.06, 0.1], **limits)}
    model = sdt.Model(blocks, [["ground", "wheel"]])
    arguments = model, 160, {"wheel.motor_torque": sdt.TimeTable([0, 50, 50], [3, 3, 0])}
    run = sdt.simulate(*arguments, ["wheel.speed", "wheel.motor_torque"], step=0.5)
    expected = np.minimum(np.minimum(1.5 * run.times, 40), np.maximum(40 - 0.5 * (run.times - 50), 0))
    assert run["wheel.speed"] == pytest.approx(expected, abs=0.06) and run["wheel.speed"].max() <= 40
    assert run["wheel.motor_torque"][[10, 80]] == pytest.approx([0.2, 0.05])
    assert sdt.simulate(*arguments, "wheel.speed", linear="wheel")["wheel.speed"][-1] == pytest.approx(1500)


@pytest.mark.parametrize("is_own_limit", [True, False])
def test_anti_windup_agrees_with_its_equations(is_own_limit):
    gains = {"input": "r - y", "proportional": 2, "integral": 1.5}
    if is_own_limit:
        blocks, signals, time = {"u": sdt.Pid(limit=0.5, **gains)}, {}, 2 / 1.5
    else:
        blocks = {"pid": sdt.Pid(tracking_time=0.7, **gains), "u": sdt.Saturation(input="pid", limit=0.5)}
        signals, time = {"pid.excess": "pid - u"}, 0.7
    model = sdt.Model(blocks | {"y": sdt.Transfer(input="u", value="1/s")}, inputs={"r": 1}, signals=signals)
    run = sdt.simulate(model, 20, {"r": 4}, "y")

    def rates(_, state):
        asked = 2 * (4 - state[0]) + state[1]
        return [given := np.clip(asked, -0.5, 0.5), 1.5 * (4 - state[0]) + (given - asked) / time]

    expected = solve_ivp(rates, (0, 20), [0, 0], t_eval=run.times, rtol=1e-10, atol=1e-10).y[0]
    assert run["y"] == pytest.approx(expected, abs=2e-4)
    assert model.system("r", "y").at()(1j) == pytest.approx((2j + 1.5) / (-1 + 2j + 1.5))


@pytest.mark.parametrize(("profile", "top", "span"), [("bang_bang", None, 20), ("smooth", 0.05, 30)])
def test_a_slew_goes_from_rest_to_rest_within_its_limits(profile, top, span):
    inertia, axis = np.array([[9, 1, 0], [1, 7, 2], [0, 2, 5.0]]), np.array([2, -1, 2]) / 3
    model = alone(sdt.Slew(input="r", max_acceleration=0.01, max_rate=top, profile=profile, inertia=inertia), 3)
    origin = np.array([0.3, 0.9, -0.4])
    target = (Rotation.from_rotvec(origin) * Rotation.from_rotvec(axis)).as_rotvec()
    command = sdt.TimeTable([0, 2, 2], [origin, origin, target])
    run = sdt.simulate(model, 40, {"r": command}, "y", initial={"y[0:3]": origin}, step=0.01)
    attitude, rate, torque = np.hsplit(run["y"], 3)
    turned = (Rotation.from_rotvec(origin).inv() * Rotation.from_rotvec(attitude)).as_rotvec()
    acceleration = np.linalg.solve(inertia, (torque - np.cross(rate, rate @ inertia)).T).T
    assert turned == pytest.approx(cumulative_trapezoid(rate, run.times, axis=0, initial=0), abs=1e-6)
    assert rate == pytest.approx(cumulative_trapezoid(acceleration, run.times, axis=0, initial=0), abs=2e-4)
    assert (acceleration @ axis).max() == pytest.approx(0.01) and (rate @ axis).max() == pytest.approx(top or 0.1)
    assert np.ptp(run.times[rate @ axis > 1e-14]) == pytest.approx(span, abs=0.03)
    assert attitude[-1] == pytest.approx(target)


def test_a_function_in_a_loop_agrees_with_an_ode_solver():
    blocks = {
        "force": sdt.Nonlinear(input=["x", "v"], function=lambda u: (1 - u[0] ** 2) * u[1] - u[0], gain=[[-1, 1]]),
        "v": sdt.Transfer(input="force + r", value="1/s"),
        "x": sdt.Transfer(input="v", value="1/s"),
    }
    run = sdt.simulate(sdt.Model(blocks, inputs={"r": 1}), 15, outputs="x", initial={"x": 0.5})
    found = solve_ivp(
        lambda _, u: [u[1], (1 - u[0] ** 2) * u[1] - u[0]], (0, 15), [0.5, 0], t_eval=run.times, rtol=1e-10, atol=1e-12
    )
    assert run["x"] == pytest.approx(found.y[0], abs=1e-6)


@pytest.mark.parametrize(
    ("function", "error", "cause"),
    [
        (lambda u: [1, 2], sdt.ModelError, "y: for the input .* must give 1 finite number"),
        (lambda u: np.log(u - 5), sdt.ModelError, "finite number"),
        (lambda u: {}["lost"], KeyError, "lost"),
    ],
)
def test_a_function_that_fails_ends_the_run(function, error, cause):
    with pytest.raises(error, match=cause):
        sdt.simulate(alone(sdt.Nonlinear(input="r", function=function, gain=1)), 1, {"r": 1})


def test_an_algebraic_loop_through_a_nonlinear_block_is_refused():
    with pytest.raises(sdt.ModelError, match="y would have to read its own output"):
        sdt.simulate(alone(sdt.Quantizer(input="r - 0.5*y", step=1)), 1, {"r": 1})


@pytest.mark.parametrize("seed", range(6))
def test_delays_samplers_and_limits_act_as_in_the_linear_simulator(seed):
    random = np.random.default_rng(seed)
    wait, law = [0, 0.04, 0.137][seed % 3], ["0.6 + 0.1/s", "0.3 / (z - 0.5)"][seed % 2]
    blocks = {
        "late": sdt.Delay(input="y", time=random.uniform(0.05, 0.3)),
        "slow": sdt.SampledController(input="r - late", value=law, period=0.2, delay=wait),
        "fast": sdt.SampledController(input="slow + 0.01*noise", value="8 / (s + 8)", period=0.1),
        "clip": sdt.Saturation(input="fast", limit=0.4),
        "same": sdt.RateLimiter(input="y", limit=1e6),
        "y": sdt.Transfer(input="clip", value="3 / (s * (s + 3))"),
    }
    arguments = sdt.Model(blocks, inputs={"r": 1, "noise": 1}), 12, {"r": sdt.Step(2, 1), "noise": sdt.WhiteNoise()}
    runs = [sdt.simulate(*arguments, ["y", "late", "fast"], step=0.005, linear=kept) for kept in ((), "same")]
    assert runs[0].values == pytest.approx(runs[1].values, abs=1e-5)


def test_verify_lists_what_its_proof_leaves_out_and_quadratic_constraints_refuse_it():
    blocks = {
        "clip": sdt.Saturation(input="r - wheel.speed", limit=1),
        "wheel": sdt.ReactionWheel(mass=1, inertia=[0.6, 1], max_speed=9),
    }
    peak = sdt.Requirement(norm="hinf", inputs="r", outputs="wheel.speed", limit=2)
    sections = {"inputs": {"r": 1}, "signals": {"wheel.motor_torque": "clip"}, "requirements": {"peak": peak}}
    result = sdt.verify(model := sdt.Model(blocks, [["ground", "wheel"]], **sections))
    assert result.met and result.as_json()["left_out"] == {"clip": "the limit", "wheel": "the limit of speed"}
    assert "The proofs leave out the limit of clip; the limit of speed of wheel." in conclusion(result)
    with pytest.raises(sdt.ModelError, match="wheel: no quadratic constraint covers the limit of speed"):
        sdt.iqc_gain(model, requirement="peak")
