"""Open loops and their crossovers, against closed forms and python-control."""

import math

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import sdtlib as sdt
from sdtlib import s

GAIN = sdt.Parameter("k", 1, percent=50)


def closed(blocks, channels=1):
    return sdt.Model(blocks, inputs={"r": channels})


def listed(found, kind):
    return np.array([(each.frequency, each.margin) for each in found if each.kind == kind]).reshape(-1, 2)


def flexible_loop(random):
    loop = control.tf([4, 1], [0.3, 1, 0, 0]) * control.tf([1, 0.02], [1, 0]) * random.uniform(0.03, 0.3)
    for frequency in random.uniform(1, 20, 2):
        zero, damping = frequency * random.uniform(0.7, 1.3), 10 ** random.uniform(-3.5, -2)
        loop *= control.tf([zero**-2, 2 * damping / zero, 1], [frequency**-2, 2 * damping / frequency, 1])
    return loop


@pytest.mark.parametrize("seed", range(10))
def test_the_crossovers_of_a_flexible_loop_are_the_roots_of_its_polynomials(seed):
    loop = flexible_loop(np.random.default_rng(seed))
    gains, phases, _, at_gains, at_phases, _ = control.stability_margins(loop, returnall=True)
    expected = np.column_stack([at_gains, gains])[(gains > 1e-4) & (gains < 1e4)]
    model = closed({"y": sdt.Transfer(input="r - y", value=sdt.tf(loop))})
    for found in sdt.crossovers(loop), sdt.crossovers(sdt.open_loop(model, "y")):
        assert listed(found, "gain") == approx(expected, rel=1e-5)
        assert listed(found, "phase") == approx(np.column_stack([at_phases, np.radians(phases)]), rel=1e-5)
        assert found.stable == (control.feedback(loop).poles().real.max() < 0)


def test_a_resonance_that_only_just_crosses_is_found():
    damping = 0.013
    peak = 1 / (2 * damping * math.sqrt(1 - damping**2))
    mode = sdt.tf(1 / (s**2 + 2 * damping * s + 1)) / peak
    assert [len(listed(sdt.crossovers(mode * size), "phase")) for size in (1 - 1e-6, 1 + 1e-6)] == [0, 2]


def test_a_gain_may_have_to_fall_at_zero_frequency():
    found = sdt.crossovers(sdt.tf(3 / (s - 1)))
    assert (found[0].frequency, found[0].signed, found.stable) == (0, approx(-20 * math.log10(3)), True)
    assert "unstable" in str(sdt.crossovers(sdt.tf(0.5 / (s - 1))))


def test_a_true_delay_crosses_once_in_each_turn():
    blocks = {"late": sdt.Delay(input="r - y", time=0.5, order=1), "y": sdt.Transfer(input="late", value=GAIN / s)}
    loop = sdt.open_loop(closed(blocks), "y")
    found, frequencies = sdt.crossovers(loop, {"k": 1.4}), np.array([0.1, 3, 500])
    assert listed(found, "phase") == approx(np.array([[1.4, math.pi / 2 - 0.7]]))
    turns = (math.pi / 2 + math.tau * np.arange(7)) / 0.5
    assert listed(found, "gain") == approx(np.column_stack([turns, turns / 1.4]))
    assert loop.response(frequencies)[:, 0] == approx(np.exp(-0.5j * frequencies) / (1j * frequencies))


def sampled_model(period=0.4):
    law = sdt.SampledController(input="r - y", value=(sdt.z - 0.8) / (sdt.z - 0.1), period=period)
    return closed({"law": law, "y": sdt.Transfer(input="law", value=2 * GAIN / (s * (s + 0.5)))})


@pytest.mark.parametrize("signal", ["law", "y"])
def test_a_sampled_loop_has_the_margins_of_its_discretisation_wherever_it_is_broken(signal):
    exact = control.c2d(control.tf([2.6], [1, 0.5, 0]), 0.4) * control.tf([1, -0.8], [1, -0.1], 0.4)
    gain, phase, _, at_gain, at_phase, _ = control.stability_margins(exact, method="poly")
    loop = sdt.open_loop(sampled_model(), signal, {"k": 1.3})
    for found in sdt.crossovers(loop), sdt.crossovers(exact):
        assert listed(found, "gain")[0] == approx([at_gain, gain], rel=1e-6)
        assert listed(found, "phase")[0] == approx([at_phase, math.radians(phase)], rel=1e-6)
    if signal == "law":
        assert loop.response([0.3, 7])[:, 0] == approx(exact(np.exp(0.4j * np.array([0.3, 7]))))
        assert listed(sdt.crossovers(loop), "gain")[-1] == approx([math.pi / 0.4, -1 / exact(-1).real])


def test_each_channel_is_opened_with_the_others_closed():
    plant = [[2 / (s + 1), 1 / (s + 2)], [-1 / (s + 3), 4 * GAIN / (s + 1) ** 2]]
    loop = sdt.open_loop(closed({"y": sdt.Transfer(input="r - y", value=plant)}, 2), "y")
    (a, b), (c, d) = whole = sdt.tf(plant).at()(2j)
    expected = [a - b * c / (1 + d), d - b * c / (1 + a)]
    assert loop.response([2])[0] == approx(expected)
    assert [each.system.at()(2j) for each in loop] == approx(expected)
    assert loop.system.at()(2j) == approx(whole)
    assert loop[-1].channels == ("y[1]",)
    assert listed(sdt.crossovers(loop), "phase") == approx(listed(sdt.crossovers(sdt.tf(plant)), "phase"))


def test_the_charts_show_the_true_loop_its_template_and_its_frequencies():
    loop, limits = sdt.open_loop(sampled_model(), "law"), {"gain": "6 dB", "phase": "30 deg"}
    axes = sdt.plot_nichols(loop, limits=limits, hertz=True, samples=2, axes=Figure().add_subplot())
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert lines["limit 6 dB, 30 deg"][[0, 1, 3, 4]] == approx(np.array([[-210, 0], [-150, 0], [-180, -6], [-180, 6]]))
    assert len(axes.texts) > 3
    for mark in axes.texts:
        value = loop.response([math.tau * float(mark.get_text().removesuffix(" Hz"))]).item()
        assert mark.xy == approx((np.angle(value, deg=True) % 360 - 360, 20 * math.log10(abs(value))))
    gains, phases = sdt.plot_bode(loop, limits=limits, samples=2, axes=Figure().subplots(2))
    (frequencies, gain), (_, phase) = gains.lines[0].get_data(), phases.lines[0].get_data()
    assert 10 ** (gain / 20) * np.exp(1j * np.radians(phase)) == approx(loop.response(frequencies)[:, 0])
    assert [text.get_text() for text in phases.texts] == [f"{sdt.crossovers(loop)[0].signed:+.1f} deg"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sdt.open_loop(sampled_model(), "lwa"), "Did you mean 'law'"),
        (lambda: sdt.open_loop(sampled_model(), "law", {"K": 1}), "Did you mean 'k'"),
        (lambda: sdt.open_loop(sampled_model(), "law")[1], "no channel 1"),
        (lambda: sdt.open_loop(sampled_model(), "law").response([1j]), "finite real"),
        (lambda: sdt.crossovers(sdt.tf(GAIN / s), {"q": 1}), "unknown"),
        (lambda: sdt.crossovers(sdt.tf([[1 / s, 1 / s]])), "as many outputs as inputs"),
        (lambda: sdt.plot_bode(sdt.tf([[1 / s, 0], [0, 1 / s]])), "one loop"),
        (lambda: sdt.plot_nichols(sdt.tf(1 / s), limits={"delay": 1}), "template"),
        (lambda: sdt.plot_nichols(sdt.tf(1 / s), limits={"phase": 30}), "write 30 deg"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        call()
