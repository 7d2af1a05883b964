import numpy as np
import pytest

import sdtlib as sdt


def attitude_loop():
    drive = sdt.Subsystem(
        blocks={"clip": sdt.Saturation(input="input", limit=[1, 2, 3])},
        inputs={"input": 3},
        signals={"output": "clip"},
        input="law",
    )
    blocks = {
        "hub": sdt.RigidBody(mass=10, inertia=[sdt.Parameter("j", 4, percent=10), 5, 6]),
        "law": sdt.SampledController(input="-hub.attitude", value="(1 + 3*s)/(1 + 0.1*s)", period=0.1, delay=0.02),
        "drive": drive,
    }
    return sdt.Model(blocks, signals={"hub.torque": "drive"})


@pytest.mark.filterwarnings("ignore:this system has a continuous stand-in")
def test_blocks_that_are_cut_out_can_be_put_back():
    model = attitude_loop()
    cut = model.system_without(["drive.clip", "law"], "hub.torque", "hub.attitude")
    assert cut.input_labels[3::3] == ["drive.clip.output[0]", "law.output[0]"]
    assert cut.output_labels[3::3] == ["drive.clip.input[0]", "law.input[0]"]
    back = sdt.lft(cut, sdt.append(np.eye(3), sdt.UncertainSystem(model.blocks["law"].transfer(3))))
    whole = model.system("hub.torque", "hub.attitude")
    assert back.at(j=4.3)(0.7j) == pytest.approx(whole.at(j=4.3)(0.7j), abs=1e-10)


@pytest.mark.filterwarnings("ignore:this system has a continuous stand-in")
def test_the_linear_form_of_a_sampled_controller_has_half_a_period_of_delay():
    blocks = {"held": sdt.SampledController(input="u", period=0.1, delay=0.02, order=4)}
    response = sdt.Model(blocks, inputs={"u": 1}).system("u", "held").at()(3j)
    assert response == pytest.approx(np.exp(-3j * 0.07))


@pytest.mark.parametrize(("names", "words"), [("hub", "signal block"), (["law", "law"], "twice")])
def test_only_signal_blocks_are_cut_and_each_once(names, words):
    with pytest.raises(sdt.ModelError, match=words):
        attitude_loop().system_without(names)
