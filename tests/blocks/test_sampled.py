"""The law that a sampled controller runs, against python-control, SciPy and closed forms."""

import math

import control
import numpy as np
import pytest
import scipy.signal

import sdtlib as sdt
from sdtlib import s, z
from sdtlib.lft.variables import STATE

T = 0.1
POINTS = np.exp(1j * np.array([0.003, 0.2, 1.1, 2.9]))


def block(value, **keys):
    return sdt.SampledController(**{"input": "r", "value": value, "period": T} | keys)


def model_of(law, channels=1):
    return sdt.Model({"law": law}, inputs={"r": channels})


def as_control(lft):
    assert not lft.variables
    return control.ss(*lft.parts, T)


def running(law, channels=1, **values):
    return as_control(law.true_form().discrete(channels, values))


def random_system(random, states, outputs=1, inputs=1):
    a = 3 * random.normal(size=(states, states)) - 6 * np.eye(states)
    sizes = [(states, inputs), (outputs, states), (outputs, inputs)]
    return control.ss(a, *(random.normal(size=size) for size in sizes))


def load(tmp_path, text):
    (tmp_path / "model.yaml").write_text("format: 1\ninputs: {r: 1}\n" + text)
    return sdt.load(tmp_path / "model.yaml")


@pytest.mark.parametrize(("method", "theirs"), [("tustin", "bilinear"), ("zoh", "zoh"), ("backward", "backward_diff")])
def test_each_rule_agrees_with_scipy(method, theirs):
    random = np.random.default_rng(0)
    for _ in range(10):
        system = random_system(random, *random.integers(1, 5, 3))
        expected = control.ss(*scipy.signal.cont2discrete((system.A, system.B, system.C, system.D), T, theirs))
        assert running(block(system, method=method), system.ninputs)(POINTS) == pytest.approx(
            expected(POINTS), rel=1e-9
        )


def test_prewarping_keeps_a_notch_in_place():
    notch = control.tf([1, 0.012 * 21.5, 21.5**2], [1, 0.6 * 21.5, 21.5**2])
    law = running(block(notch, prewarp="21.5 rad/s"))
    assert law(np.exp(21.5j * T)) == pytest.approx(0.02)
    assert law(POINTS) == pytest.approx(notch.sample(T, "tustin", prewarp_frequency=21.5)(POINTS))


def test_the_matched_rule_moves_each_root_and_keeps_the_gain_at_rest():
    random = np.random.default_rng(1)

    def roots(count):
        pairs = random.uniform(-8, -0.1, count // 2) + 1j * random.uniform(0.1, 25, count // 2) * (
            random.random() < 0.7
        )
        return np.r_[pairs, pairs.conj() * np.where(pairs.imag, 1, 1.5), random.uniform(-9, 3, count % 2)]

    for _ in range(25):
        zeros, poles = roots(random.integers(0, 5)), roots(random.integers(1, 5))
        system = control.zpk(zeros, poles, 2.0)
        excess, points = len(poles) - len(zeros), np.r_[1, POINTS]
        above = np.polyval(np.atleast_1d(np.poly(np.exp(zeros * T))), points) * (points + 1) ** max(excess, 0)
        shape = above / np.polyval(np.poly(np.exp(poles * T)), points) / points ** max(-excess, 0)
        assert running(block(system, method="matched"))(points) == pytest.approx(shape / shape[0] * system(0), rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, lambda q: 2 + 3 * (q - 1) / (T * q)),
        ({"method": "backward"}, lambda q: 2 + 3 * (q - 1) / (T * q)),
        ({"method": "tustin"}, lambda q: 2 + 3 * 2 / T * (q - 1) / (q + 1)),
        ({"prewarp": 5}, lambda q: 2 + 3 * 5 / math.tan(5 * T / 2) * (q - 1) / (q + 1)),
        ({"method": "matched"}, lambda q: 2 * (1 - math.exp(-T / 1.5) / q) / (1 - math.exp(-T / 1.5))),
    ],
)
def test_an_ideal_pd(keys, expected):
    kp, kd = sdt.Tunable("kp", 1), sdt.Tunable("kd", 0)
    for value in (2 + 3 * s, "2 + 3*s", control.tf([3, 2], [1]), kp + kd * s):
        law = running(block(value, **keys), kp=2, kd=3)
        assert law.nstates == 1
        assert law(POINTS) == pytest.approx(expected(POINTS))


def test_an_ideal_pd_settles_a_rigid_body_and_tustins_form_of_it_warns():
    def loop(**keys):
        law = sdt.SampledController(input="r - y", value="1 + 2*s", period=T, **keys)
        return sdt.Model({"law": law, "y": sdt.Transfer(input="law", value="1/s^2")}, inputs={"r": 1})

    assert sdt.simulate(loop(), 30, {"r": 1}, "law")["law"][-20:] == pytest.approx(0, abs=1e-6)
    with pytest.warns(sdt.ModelWarning, match="pole at z = -1"):
        ringing = loop(method="tustin")
    assert abs(sdt.simulate(ringing, 30, {"r": 1}, "law")["law"][-1]) > 10


@pytest.mark.parametrize("method", ["tustin", "zoh", "matched", "backward"])
@pytest.mark.parametrize(
    "value", [(2 + 0.3 / s + 3 * s) / (0.1 * s + 1), (s + 1) * (s + 2) / s**2, 2 + 0.3 / s + 3 * s]
)
def test_an_integrator_stays_at_exactly_one(value, method):
    if method == "zoh" and value.formula.is_Add:
        with pytest.raises(sdt.ModelError, match=r"law.method: the law has more zeros than poles"):
            model_of(block(value, method=method))
        return
    law = running(block(value, method=method))
    assert np.linalg.det(law.A - np.eye(2)) == 0
    assert law(np.exp(1e-4j * T)) == pytest.approx(complex(value.formula.subs("s", 1e-4j)), rel=1e-4)


@pytest.mark.parametrize("method", ["tustin", "zoh", "backward"])
def test_quantities_that_are_not_given_stay_as_variables(method):
    k, a = sdt.Parameter("k", 2, percent=50), sdt.Tunable("a", 1.0)
    pole = 4 if method == "zoh" else 2 * k
    form = block(k * (s + a) / (s + pole) + a / s + (0 if method == "zoh" else k * s), method=method).true_form()
    kept = form.discrete(2, {"a": 3, "other": 1})
    assert [variable.name for variable in kept.variables] == ["k"]
    expected = as_control(form.discrete(2, {"a": 3, "k": 2.7}))
    assert as_control(kept.fix({"k": 2.7}))(POINTS) == pytest.approx(expected(POINTS))


def test_quantities_that_cannot_stay_are_named():
    k = sdt.Parameter("k", 0.1, percent=50)
    for law in (
        block(1 / (s + k), method="zoh"),
        block((s + k) / (s + 1), method="matched"),
        block(1 / (s + 1), period=k),
        block(1 / (s + 1), prewarp=k),
    ):
        with pytest.raises(sdt.InvalidValueError, match="depends on k"):
            law.true_form().discrete(1, {})
        assert running(law, k=0.12).nstates == 1


def test_a_law_in_z_in_all_its_spellings(tmp_path):
    lead = control.tf([1, -0.9], [1, -0.5], T)
    unspecified = control.tf([1, -0.9], [1, -0.5], True)
    values = [(z - 0.9) / (z - 0.5), "(1 - 0.9*z^-1)/(1 - 0.5/z)", lead, control.ss(lead), sdt.tf(lead)]
    laws = [block(value) for value in (*values, unspecified, control.ss(unspecified))]
    text = "blocks: {law: {type: sampled_controller, input: r, period: 100 ms, value: (z - 0.9)/(z - 0.5)}}"
    for law in (*laws, load(tmp_path, text).blocks["law"]):
        assert running(law)(POINTS) == pytest.approx(lead(POINTS))
    assert unspecified.dt is True
    sampled = sdt.discretize(sdt.tf([1], [1, 1]), T, "zoh")
    assert running(block(sampled), 3)(POINTS)[2, 2] == pytest.approx(sampled(POINTS))


def test_matrices_and_diagonals_in_z_keep_their_quantities():
    k, pole = sdt.Tunable("k", 1.0), sdt.Parameter("pole", 0.8, percent=10)
    matrix = block([[k * z / (z - 1), 2], [1 / (z - pole), z**-3]]).true_form().discrete(2, {"k": 4})
    q = POINTS[1]
    assert as_control(matrix.fix({"pole": 0.75}))(q) == pytest.approx(
        np.array([[4 * q / (q - 1), 2], [1 / (q - 0.75), q**-3]])
    )
    assert running(block([k / z, 3]), 2, k=5)(q) == pytest.approx(np.diag([5 / q, 3]))
    assert running(block(sdt.tf([k], [1, -pole], dt=T)), k=2, pole=0.85)(q) == pytest.approx(2 / (q - 0.85))


def test_a_polynomial_in_z_keeps_its_integrator_and_its_slow_poles():
    for value in ("1/(z^2 - 1.9*z + 0.9)", control.tf([1], [1, -1.9, 0.9], T)):
        assert 1 in running(block(value)).poles()
    slow = running(block("1e-12/(z^4 - 3.996*z^3 + 5.988006*z^2 - 3.988011996*z + 0.996005996001)"))
    assert slow.dcgain() == pytest.approx(1, rel=1e-9)


def test_z_may_be_a_parameter_or_pass_through_an_argument(tmp_path):
    law = "blocks: {law: {type: sampled_controller, input: r, period: 0.1, value: 1/(z + 1)}}"
    model = load(tmp_path, "parameters: {z: {nominal: 3, percent: 10}}\n" + law)
    assert running(model.blocks["law"], z=3)(POINTS) == pytest.approx(0.25)
    text = """
subsystems:
  computer:
    arguments: {law: {kind: transfer}}
    inputs: {input: 1}
    blocks: {output: {type: sampled_controller, input: input, period: 0.1, value: 2*law}}
blocks: {unit: {type: computer, input: r, law: 1/z}}"""
    assert running(load(tmp_path, text).signal_blocks["unit.output"])(POINTS) == pytest.approx(2 / POINTS)
    with pytest.raises(sdt.ModelError, match=r"law\.value: .* only the value of a sampled_controller"):
        load(tmp_path, "blocks: {law: {type: transfer, input: r, value: 1/z}}")


@pytest.mark.parametrize(
    ("value", "keys", "words"),
    [
        (control.tf([1], [1, 0], 0.2), {}, "value: the system has dt = 0.2 s, and the block's period is 0.1 s"),
        (control.tf([1], [1, 0], T), {"period": sdt.Parameter("T", T, percent=1)}, "period is T, which may differ"),
        (z, {}, "value: .* not causal"),
        (control.tf([1, 0], [1], T), {}, "value: .* not causal"),
        (control.tf([[[1, 0], [1]]], [[[1], [1]]], T), {}, "value: .* not causal"),
        ([1 / z, 1 / s], {}, "value: cannot mix time bases"),
        ("1/(z + s)", {}, "value: .*s or z, but not both"),
        (1 / z, {"method": "zoh"}, "method: the law is in z already"),
        (1 / z, {"prewarp": 1}, "prewarp: the law is in z already"),
        (1 / s, {"period": "0.1*z"}, "period: .* depends on z"),
        (1 / s, {"prewarp": 32}, "prewarp: .* Nyquist"),
        (1 / s, {"prewarp": sdt.Parameter("w", 30, percent=10)}, "prewarp: .* Nyquist"),
        (1 / s, {"prewarp": 1, "method": "zoh"}, "prewarp: only the method 'tustin'"),
        (1 / s, {"method": "euler"}, "method: "),
        ([[1 / s], [1]], {"method": "matched"}, "method: .* no matrix"),
        (1 / (s - 1e5), {"method": "zoh"}, "overflows"),
        (1 / (s**2 + (20 * math.pi) ** 2), {"method": "matched"}, "folds to zero frequency"),
    ],
)
def test_bad_laws_are_refused(value, keys, words):
    with pytest.raises(sdt.ModelError, match=words):
        model_of(block(value, **keys), 2 if "mix" in words else 1)


LEAD, PID = (1 + 3 * s) / (1 + 0.5 * s), 2 + 0.3 / s + 3 * s
LAWS = [
    (LEAD, {}),
    (LEAD, {"prewarp": 1}),
    (LEAD, {"method": "zoh"}),
    (1 / (s + 1), {"method": "zoh"}),
    (LEAD / (s + 1), {"method": "matched"}),
    (LEAD, {"method": "backward"}),
    (PID, {}),
    (PID, {"method": "matched"}),
    (PID, {"method": "tustin"}),
    ((z - 0.9) / (z - 0.5) + 0.1 / (z - 1), {}),
    ((z - 0.9) / (z + 1), {}),
    (z**-2, {}),
]


@pytest.mark.filterwarnings("ignore:.*rings for ever", "ignore:the step of")
@pytest.mark.parametrize(("value", "keys"), LAWS)
@pytest.mark.filterwarnings("ignore:this system has a continuous stand-in")
def test_the_simulation_runs_the_law_and_the_stand_in_is_close_to_it(value, keys):
    law = block(value, delay=T, **keys)
    model, discrete = model_of(law), running(law)
    run = sdt.simulate(model, 3, {"r": lambda t: 1 + np.sin(7 * t)}, "law", step=T / 2)
    expected = control.forced_response(discrete, U=run["r"][::2]).outputs
    assert run["law"][2::2] == pytest.approx(expected[:-1], abs=1e-11)
    stand_in = model.system("r", "law").at()
    assert stand_in(0.5j) == pytest.approx(discrete(np.exp(0.5j * T)) * np.exp(-0.5j * 1.5 * T), rel=0.005)
    assert stand_in.poles().real.max() < 1e-12


@pytest.mark.filterwarnings("ignore:this system has a continuous stand-in")
def test_a_law_in_z_can_be_tuned():
    k = sdt.Tunable("k", 0.3)
    blocks = {"law": block(k * z / (z - 1), input="r - y"), "y": sdt.Transfer(input="law", value="1/(s + 1)")}
    error = 1 - sdt.Model(blocks, inputs={"r": 1}).system("r", "y")
    result = sdt.tune(minimize=[sdt.Hinf(error * sdt.tf([1], [1, 0.01]))], subject_to=[sdt.Hinf(error, limit=1.3)])
    loop = control.tf([result.values["k"], 0], [1, -1], T) * control.tf([1], [1, 1]).sample(T)
    peak = np.abs(1 / (1 + loop(np.exp(1j * np.linspace(0.01, 3, 3000))))).max()
    assert peak == pytest.approx(1.3, rel=0.01)


@pytest.mark.parametrize("kind", ["z", "tustin", "zoh"])
def test_a_scheduled_gain_is_read_at_each_sample(kind):
    k = sdt.Parameter("k", 1, range=(0, 4))
    laws = {"z": block(1 / (z - k / 5)), "tustin": block(1 / (s + k)), "zoh": block(k / (s + 1), method="zoh")}
    run = sdt.simulate(model_of(laws[kind]), 2, {"r": 1}, "law", values={"k": sdt.Ramp(0, 4)}, step=T)
    expected, state = [], 0.0
    for gain in run["k"]:
        if kind == "tustin":
            rate = (1 - gain * state) / (1 + gain * T / 2)
            output, state = state + T / 2 * rate, state + T * rate
        elif kind == "z":
            output, state = state, gain / 5 * state + 1
        else:  # Whether the gain acts before the lag or after it is the realisation's choice.
            form = laws[kind].true_form().discrete(1, {}).opened(STATE).fix({"k": gain}).nominal
            state, output = form @ [state, 1]
        expected.append(output)
    assert run["law"] == pytest.approx(expected, abs=1e-12)


def test_a_pole_that_is_scheduled_under_a_hold_is_refused():
    model = model_of(block(1 / (s + sdt.Parameter("k", 1, range=(0, 4))), method="zoh"))
    with pytest.raises(sdt.InvalidValueError, match=r"law: .* a pole depends on k"):
        sdt.simulate(model, 2, {"r": 1}, values={"k": sdt.Ramp(0, 4)})


def test_uncertain_dynamics_in_a_law_run_in_tustins_form():
    model, lag = model_of(block(1 + 0.5 * sdt.UncertainDynamics("delta"))), control.tf([1], [1, 1])
    run = sdt.simulate(model, 1, {"r": 1}, "law", values={"delta": lag}, step=T)
    assert run["law"] == pytest.approx(control.step_response((1 + 0.5 * lag).sample(T, "tustin"), run.times).outputs)


def test_a_law_with_no_direct_term_may_read_its_own_result():
    blocks = {"next": block(0.5, input="r + state"), "state": block(1 / z, input="next")}
    run = sdt.simulate(sdt.Model(blocks, inputs={"r": 1}), 0.4, {"r": 2}, "next", step=T / 2)
    assert run["next"][::2] == pytest.approx([1, 1.5, 1.75, 1.875, 1.9375])


def test_a_model_that_gives_no_rule_keeps_the_digest_of_its_saved_results():
    assert (
        model_of(block("(1 + 3*s)/(1 + 0.5*s)", delay=0.02)).digest
        == "412ad4e0e5bf725d99c189cf0241c01bcf7a4d4ed8fde4b008fc87b9b3a4156d"
    )
    assert len({model_of(block(LEAD, **keys)).digest for keys in ({}, {"method": "zoh"}, {"prewarp": 1})}) == 3
