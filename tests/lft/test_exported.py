"""Whatever takes a system takes its exported LFT too."""

import doctest
import inspect
import math

import matplotlib.pyplot as plt
import pytest

import sdtlib as sdt

ARGUMENTS = {"system", "plant", "loop", "controller", "subject", "family"}
TAKE_A_SYSTEM = [
    name
    for name in sdt.__all__
    if inspect.isfunction(function := getattr(sdt, name)) and ARGUMENTS & set(inspect.signature(function).parameters)
]
K = sdt.Parameter("k", 2, range=(1, 5))
LAG = sdt.tf([1], [1, K], inputs="force", outputs="speed")


def exported(value):
    if isinstance(value, list):
        return [exported(entry) for entry in value]
    if isinstance(value, dict):
        return {key: exported(entry) for key, entry in value.items()}
    return value.export() if isinstance(value, sdt.UncertainSystem) else value


@pytest.mark.parametrize("name", sorted({*TAKE_A_SYSTEM, "feedback", "append", "concatenate"} - {"save_c"}))
def test_the_documented_example_gives_its_result_with_an_exported_lft(name, monkeypatch, tmp_path):
    function, forms = getattr(sdt, name), []

    def with_exports(*arguments, **keywords):
        forms.append(repr(arguments := exported(list(arguments))))
        return function(*arguments, **keywords)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sdt, name, with_exports)
    names = vars(inspect.getmodule(function)) | {name: with_exports}
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
    assert "NormalizedLft" in forms[0]
    plt.close("all")


def test_tuning_takes_exported_goals():
    gain = sdt.Tunable("gain", 1, range=(0.1, 10))
    error = sdt.feedback(LAG, gain)
    found = sdt.tune(sdt.Hinf(sdt.tf(gain).export()), sdt.Hinf(error.export(), 0.25), restarts=0)
    assert found.values["gain"] == pytest.approx(3, rel=1e-3)  # The peak is 1 / (k + gain), and k can be 1.


def test_arithmetic_and_blocks_take_it_with_its_names_and_its_period():
    form = LAG.export()
    assert (LAG + form).at(k=4).dcgain() == (K * form).at(k=1).dcgain() / 2 == pytest.approx(0.5)
    assert sdt.tf(form).input_labels == ["force"]
    model = sdt.Model({"lag": sdt.Transfer(input="u", value=form)}, inputs={"u": 1})
    assert model.system("u", "lag").at(k=4).dcgain() == pytest.approx(0.25)
    discrete = sdt.tf(1 / (sdt.z - K / 10), dt=0.1).export()
    assert sdt.worst_case_gain(discrete).lower == pytest.approx(2)
    for mixed in (lambda: LAG * discrete, lambda: sdt.lpv_gain(discrete)):
        with pytest.raises(sdt.ModelError, match="discrete"):
            mixed()


@pytest.mark.parametrize("route", ["memory", "npz", "mat"])
def test_a_parameter_that_was_taken_for_constant_stays_so(route, tmp_path):
    """The derivative of k x has a term in the rate of k, which this system leaves out."""
    system, path = sdt.s * (K * sdt.tf([1], [1, 1, K])), tmp_path / f"system.{route}"
    if route != "memory":
        getattr(sdt, f"save_{route}")(path, system)
    again = system.export() if route == "memory" else getattr(sdt, f"load_{route}")(path)
    with pytest.raises(sdt.ModelError, match="constant"):
        sdt.lpv_gain(again, rates={"k": math.inf})
