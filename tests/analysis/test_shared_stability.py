"""One proof that a sampled loop has no pole serves several requirements, in units that suit the test of a band."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.hybrid import prover
from sdtlib.analysis.hybrid.units import in_units_of, with_quiet_sources
from sdtlib.certificate.family import Family
from sdtlib.common.budget import Budget
from sdtlib.lft.core import Lft
from sdtlib.lft.variables import STATE
from sdtlib.numerics.linear import rescale
from sdtlib.study.setup import Setup

s, GAIN = sdt.s, sdt.Parameter("k", 1.1, range=(1.0, 1.2))


def integrator(gain, **requirements):
    blocks = {
        "x": sdt.Transfer(input="law + w", value=1 / s),
        "law": sdt.SampledController(input="-x", value=gain, period=0.1),
    }
    asked = {name: sdt.Requirement(inputs="w", outputs="x", **keys) for name, keys in requirements.items()}
    return sdt.Model(blocks, inputs={"w": 1}, requirements=asked)


def test_gains_at_single_frequencies_and_a_response_share_one_proof(monkeypatch, tmp_path):
    made, make = [], prover._proof_of_no_poles
    monkeypatch.setattr(prover, "_proof_of_no_poles", lambda *arguments: made.append(1) or make(*arguments))
    steady, tone = {"norm": "hinf", "band": [0, 0], "output_scale": 1e-3}, {"norm": "hinf", "band": [0.05, 0.05]}
    model = integrator(GAIN, steady=steady, tone=tone, late={"response": "settling"})
    result = sdt.verify(model)
    found = result.requirements
    nodes = [
        {id(piece.nodes[0]) for piece in each.certificates[0].pieces if not piece.limited} for each in found.values()
    ]
    assert len(made) == 1 and nodes[0] == nodes[1] == nodes[2] != set()
    assert found["steady"].lower == pytest.approx(1e3) and 1e3 <= found["steady"].upper < 1.011e3
    assert found["tone"].upper == pytest.approx(1 / abs(0.05j + np.exp(-0.05j * 0.05)), rel=0.011)
    sdt.save_result(tmp_path, result)
    assert sdt.check(model, tmp_path).accepted


def test_a_steady_gain_is_not_met_if_a_pole_crosses_at_another_frequency():
    """With no search to find it, the pole at z = -1 for a gain of 2 / T is left to the shared proof."""
    model = integrator(sdt.Parameter("k", 5, range=(1, 20.5)), steady={"norm": "hinf", "band": [0, 0], "limit": 9})
    setup = Setup(model, {}, None, 0)
    (job,) = setup.jobs({})
    job.decide(Budget(20))
    assert job.met is False and job.bounds().worst["k"] >= 20


def test_units_are_matched_exactly_or_not_at_all():
    family = Family.of(sdt.feedback(sdt.tf(GAIN / (s**2 + s + 3)), 1))
    lft, size = family.lft, family.order + family.states

    def bare(matrix):
        return Family(Lft(matrix, lft.channels)[:0, :0], balanced=False)

    scaled = rescale(lft.matrix, np.exp2([3.0, -7.0, 11.0]))
    same = in_units_of(family, bare(scaled))
    assert np.array_equal(same.lft.matrix[:size, :size], scaled[:size, :size])
    assert sdt.UncertainSystem(same.lft).at(k=1.2)(2j) == pytest.approx(1.2 / (-4 + 2j + 3 + 1.2))
    assert in_units_of(family, bare(scaled * (1 + 1e-12))) is None
    assert in_units_of(family, bare(scaled).on_axis((0, 1))) is None


def test_a_state_that_nothing_drives_no_longer_outweighs_the_others():
    """A ring of 20 like lags is balanced as it stands. A further state acts on one of them with a gain of 1e9."""
    matrix = np.zeros((22, 22))
    matrix[:21, :21] = -2 * np.eye(21)
    matrix[:20, :20] += np.roll(np.eye(20), 1, axis=0)
    matrix[0, 20], matrix[0, 21], matrix[21, 0] = 1e9, 1, 1
    family = Family(Lft(matrix, (STATE,) * 21))
    quiet = with_quiet_sources(family)
    before, after = (np.linalg.cond(np.linalg.eig(each.lft.matrix[:20, :20])[1]) for each in (family, quiet))
    assert after < before / 100
    assert sdt.UncertainSystem(quiet.lft).at()(0.1j) == pytest.approx(1 / (0.1j + 2 - (0.1j + 2) ** -19), rel=1e-12)
