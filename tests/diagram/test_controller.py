"""The controller that is taken out of a model, against closed forms and against the model's own simulation."""

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib import s, z

T = 0.1
POINT = np.exp(0.7j)
KP, KD = sdt.Tunable("Kp", 1.0), sdt.Tunable("Kd", 0.0)


def sampled(input, value=1.0, **keys):
    return sdt.SampledController(**{"input": input, "value": value, "period": T} | keys)


def diagram(signals=None, **blocks):
    return sdt.Model(blocks, inputs={"a": 1, "b": 1}, signals=signals)


@pytest.fixture(scope="module")
def satellite():
    blocks = {
        "hub": sdt.RigidBody(mass=10, inertia=[sdt.Parameter("J", 3, percent=10), 4, 5]),
        "gyro": sdt.Gyro(input="hub.angular_rate", noise_density=1e-6, bandwidth=50),
        "integral": sdt.Transfer(input="hub.attitude", value=KP * (1 + 0.1 / s)),
        "law": sdt.Transfer(input="-integral - Kd*gyro", value=5 / (s + 5)),
    }
    return sdt.Model(blocks, inputs={"push": 3}, signals={"hub.torque": "law + push"}, quantities=[KD], name="demo")


def test_a_continuous_controller_closes_the_models_own_loop(satellite):
    values = {"Kp": 2, "Kd": 6}
    controller = satellite.controller(["hub.attitude", "gyro"], "hub.torque", values)
    assert (controller.period, controller.system.nstates, controller.values) == (0, 6, values)
    assert controller.inputs == tuple(satellite.channels(["hub.attitude", "gyro"]))
    assert controller.system.input_labels[0] == "hub_origin_attitude[0]"
    assert "taken as zero: push" in str(controller)
    w = 0.8j
    body = np.diag(1 / np.array([3, 4, 5])) / w**2
    loop = controller.system(w) @ np.vstack([body, body * w * 50 / (w + 50)])
    assert body @ np.linalg.inv(np.eye(3) - loop) == pytest.approx(
        satellite.system("push", "hub.attitude").at(**values)(w)
    )


def test_one_axis_and_one_block(satellite):
    axis = satellite.controller(["hub.attitude[1]", "gyro[1]"], "law[1]", {"Kd": 6}).system
    assert axis.nstates == 2
    assert axis(2j) == pytest.approx(-5 / (2j + 5) * np.array([[1 + 0.1 / 2j, 6]]))
    alone = satellite.controller(block="law")
    assert alone.inputs == ("law.input[0]", "law.input[1]", "law.input[2]")
    assert alone.system(2j) == pytest.approx(5 / (2j + 5) * np.eye(3))


@pytest.mark.parametrize(("method", "theirs"), [("tustin", "tustin"), ("zoh", "zoh"), ("backward", "backward_diff")])
def test_a_continuous_path_is_sampled_by_the_rule_that_is_asked_for(satellite, method, theirs):
    ends = ["hub.attitude", "gyro"], "law", {"Kd": 6}
    controller = satellite.controller(*ends, method=method, period="100 ms")
    assert controller.system.dt == T
    assert controller.system(POINT) == pytest.approx(satellite.controller(*ends).system.sample(T, theirs)(POINT))


@pytest.mark.parametrize("delay", [0, 0.05, 0.1, 0.15, 3 * 0.1])
def test_a_network_of_sampled_blocks_gives_what_the_simulation_does(delay):
    model = diagram(
        {"error": "a - 0.3*memory"},
        first=sampled("error", (s + 1) / (s + 3), delay=delay),
        memory=sampled("first + b", 0.5 / (z - 0.4)),
        mix=sdt.Transfer(input=["first", "memory"], value=[[1, 2], [0, -1]]),
        last=sampled("mix", 1 + 0.2 * s, delay=0.05),
    )
    run = sdt.simulate(model, 3, {"a": sdt.WhiteNoise(), "b": sdt.WhiteNoise()}, ["last", "first"], step=T / 2)
    controller = model.controller(["a", "b"], ["last", "first"])
    assert (controller.period, controller.delays) == (T, (0.05, 0.05, delay))
    outputs = control.forced_response(controller.system, U=np.array([run["a"][::2], run["b"][::2]])).outputs
    assert run["last"][1::2] == pytest.approx(outputs[:2, :30].T, abs=1e-12)
    late = run["first"][round(delay / 0.05) :: 2]
    assert late == pytest.approx(outputs[2, : len(late)], abs=1e-12)


def test_a_mixed_path_needs_a_rule():
    model = diagram(filter=sdt.Transfer(input="a", value=1 / (s + 1)), law=sampled("filter + b", 2 / z, delay=0.02))
    with pytest.raises(sdt.InvalidValueError, match="through filter in continuous time, beside the sampled law"):
        model.controller(["a", "b"], "law")
    controller = model.controller(["a", "b"], "law", method="tustin", prewarp=7)
    assert controller.system(POINT) == pytest.approx(2 / POINT * np.array([[1 / (7j + 1), 1]]))
    assert "continuous in the model: filter, sampled by the method tustin with prewarp at 7 rad/s" in controller.notes
    assert model.controller(["filter", "b"], "law").system.nstates == 1


def test_what_is_not_exact_is_said():
    with pytest.warns(sdt.ModelWarning, match=r"to u\[0\] around the sampled blocks"):
        bypassed = diagram({"u": "law + 3*a"}, law=sampled("a", 1 / z)).controller("a", "u")
    assert bypassed.system(POINT) == pytest.approx(3 + 1 / POINT)
    scheduled = diagram(law=sampled("a", sdt.Parameter("speed", 2, range=(1, 3)) / z))
    with pytest.warns(sdt.ModelWarning, match="depends on speed"):
        assert scheduled.controller(block="law").values == {"speed": 2}
    clipped = diagram(clip=sdt.Saturation(input="2*a", limit=1), law=sampled("clip", 1 / z))
    assert clipped.controller("a", "law", linear="clip").system(POINT) == pytest.approx(2 / POINT)


def test_an_uncertain_delay_between_blocks_is_said_to_be_fixed():
    latency = sdt.Parameter("latency", 0.08, range=(0.05, 0.15))
    model = diagram(first=sampled("a", delay=latency), law=sampled("first"))
    with pytest.warns(sdt.ModelWarning, match="depends on latency"):
        assert model.controller("a", "law").system(POINT) == pytest.approx(1 / POINT)
    assert model.controller("a", "law", {"latency": "120 ms"}).system(POINT) == pytest.approx(POINT**-2)


def test_a_subsystem_serves_as_a_block():
    unit = sdt.Subsystem(blocks={"output": sampled("2*input", 1 / z)}, inputs={"input": 1}, input="a - b")
    assert diagram(unit=unit).controller(block="unit").system(POINT) == pytest.approx(2 / POINT)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either a block, or both"),
        ({"inputs": "gyro", "outputs": "law", "block": "law"}, "either a block, or both"),
        ({"block": "lw"}, "Did you mean 'law'"),
        ({"block": "hub"}, "unknown signal block"),
        ({"inputs": "hub.attitude", "outputs": "law"}, r"measurement hub.origin.angular_rate\[0\], through gyro"),
        ({"inputs": "law", "outputs": "gyro"}, "no signal block or sum leads from law to gyro"),
        ({"inputs": ["law", "law[0]"], "outputs": "hub.torque"}, "named twice"),
        ({"block": "law", "values": {"Ki": 1}}, "unknown parameter or tunable"),
        ({"block": "law", "values": [1]}, "mapping"),
        ({"block": "law", "period": 0.1}, "Choose the `method`"),
        ({"block": "law", "method": "zoh"}, "needs the period"),
        ({"block": "law", "method": "euler", "period": 1}, "must be one of"),
        ({"block": "law", "method": "zoh", "period": "1 kg"}, "period: wrong unit"),
        ({"block": "law", "prewarp": 1}, "only the method 'tustin'"),
        ({"block": "law", "method": "tustin", "period": 1, "prewarp": 4}, "Nyquist"),
        ({"block": "law", "linear": "lw"}, "linear: unknown signal block"),
    ],
)
def test_bad_requests_are_refused(satellite, arguments, words):
    with pytest.raises(sdt.ModelError, match=words):
        satellite.controller(**arguments)


@pytest.mark.parametrize(
    ("other", "law", "arguments", "words"),
    [
        (sampled("a", period=0.2), sampled("other"), {}, "law has 0.1 s, other has 0.2 s"),
        (sampled("a"), sampled("other"), {"period": 0.2}, "one period"),
        (sampled("a"), sampled("other"), {"method": "zoh"}, "nothing on the path is continuous"),
        (sdt.Saturation(input="a", limit=1), sampled("other"), {}, "other: a linear controller cannot"),
        (sdt.Delay(input="a", time=1), sampled("other"), {}, "other: a linear controller cannot"),
        (sampled("a + 0.5*law"), sampled("other"), {}, "its own result"),
        (sampled("a", delay=1e6), sampled("other"), {}, "other.delay: it is over 1000 periods"),
        (sampled("a"), sampled("other", period=KP), {"values": {"Kp": -1}}, "law: the period must be positive"),
        (sampled("a", delay=0.02), sampled("a"), {"outputs": "both"}, "different times: law after 0 s, other after"),
    ],
)
def test_paths_that_have_no_one_controller_are_refused(other, law, arguments, words):
    model = diagram({"both": "other + law"}, other=other, law=law)
    with pytest.raises(sdt.ModelError, match=words):
        model.controller(**{"inputs": "a", "outputs": "law"} | arguments)
