"""The ranking of parameters for each kind of requirement, against closed forms."""

import math

import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib import s
from sdtlib.analysis.mu import influence
from sdtlib.common.budget import OutOfTime

GAIN, LAG = sdt.Parameter("k", 1, percent=20), sdt.Parameter("lag", "200 ms", percent=50)
POLE = sdt.Parameter("pole", 2, percent=50)


def ranked(blocks, **keys):
    model = sdt.Model(blocks, inputs={"u": 1}, requirements={"it": sdt.Requirement(**keys)})
    return model, sdt.verify(model, tolerance=0.5)


def test_a_phase_margin_with_a_true_delay():
    blocks = {"late": sdt.Delay(input="u - y", time=LAG, order=1), "y": sdt.Transfer(input="late", value=GAIN / s)}
    model, result = ranked(blocks, margin="phase", at="y", limit="30 deg")
    found = sdt.rank_parameters(model, "it", result)
    assert (found.worst, found.nominal) == approx((math.pi / 2 - 0.36, math.pi / 2 - 0.2), rel=1e-5)
    assert list(found.without) == ["lag", "k"]
    assert list(found.without.values()) == approx([math.pi / 2 - 0.24, math.pi / 2 - 0.3], rel=1e-5)
    assert "lag  76.25 deg" in str(found)
    with pytest.warns(sdt.ModelWarning, match="time limit"):
        cut = sdt.rank_parameters(model, "it", result, time_limit=0)
    assert set(cut.unranked) == {"k", "lag"}
    assert "time limit" in str(cut)


@pytest.mark.parametrize("signal", ["law", "y"])
def test_a_gain_margin_of_a_sampled_loop(signal):
    law = sdt.SampledController(input="u - y", value=GAIN, period=0.5)
    model, result = ranked({"law": law, "y": sdt.Transfer(input="law", value=1 / (s + POLE))}, margin="gain", at=signal)
    found = sdt.rank_parameters(model, "it", result)
    assert found.without == approx({"pole": 2 / math.tanh(0.5) / 1.2, "k": 1 / math.tanh(0.25)}, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"norm": "h2", "inputs": "u", "outputs": "y"}, {"pole": 1.2 / 2, "k": 0.5**0.5}),
        ({"response": "settling", "inputs": "u", "outputs": "y"}, {"pole": math.log(50) / 2, "k": math.log(50)}),
        ({"poles": {"decay": 0.5}, "at": "y"}, {"pole": 0.25, "k": 0.5}),
    ],
)
def test_a_norm_a_settling_time_and_a_pole_region(keys, expected):
    model, result = ranked({"y": sdt.Transfer(input="u", value=GAIN / (s + POLE))}, **keys)
    assert sdt.rank_parameters(model, "it", result).without == approx(expected, rel=1e-4)


def test_a_stability_margin_and_an_unstable_case():
    # The pole is 2 - f + 1 - 0.2 f at the factor f, and 2 - f + 1 with the gain nominal.
    model, result = ranked({"y": sdt.Transfer(input="u - y", value=GAIN / (s + POLE))}, margin="stability", at="y")
    found = sdt.rank_parameters(model, "it", result)
    assert (found.worst, found.without) == (approx(2.5), {"pole": math.inf, "k": approx(3)})
    blocks = {"y": sdt.Transfer(input="u + y", value=1.4 * GAIN / (s + POLE))}
    model, result = ranked(blocks, norm="hinf", inputs="u", outputs="y")
    found = sdt.rank_parameters(model, "it", result)
    assert (found.worst, list(found.without), found.without["k"]) == (None, ["pole", "k"], None)
    with pytest.raises(sdt.ModelError, match="another model"):
        sdt.rank_parameters(ranked(blocks, norm="h2", inputs="u", outputs="y")[0], "it", result)


@pytest.mark.parametrize("of", ["worst_case_gain", "stability_margin"])
def test_a_sensitivity_that_is_cut_short_is_rough_and_says_so(of, monkeypatch):
    def out_of_time(task):
        raise OutOfTime

    system = sdt.feedback(GAIN / (s + POLE))
    whole = sdt.sensitivity(system, of)
    monkeypatch.setattr(influence, "_narrow_search", out_of_time)
    with pytest.warns(sdt.ModelWarning, match="time limit left 2 rough"):
        rough = sdt.sensitivity(system, of)
    assert rough.estimates == approx(whole.estimates, rel=0.1)
    assert (rough.rough, whole.rough) == (("pole", "k"), ())
    with pytest.warns(sdt.ModelWarning, match="2 not ranked"):
        assert "nan" not in str(sdt.sensitivity(system, of, time_limit=0))
