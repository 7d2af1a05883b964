"""The structured solver against a generic one, and the test between nodes against a dense grid."""

import numpy as np
import pytest
from generic_lmi import generic_bound
from pytest import approx
from random_systems import resonant_loop

from sdtlib.bounding.scalings import gain_bound, prove_level
from sdtlib.certificate.family import Family, channels_as_signals
from sdtlib.certificate.inequality import failing_share
from sdtlib.numerics.bands import between
from sdtlib.numerics.frozen import frequency_response
from sdtlib.numerics.modal import centers
from sdtlib.numerics.positivity import graph_basis


@pytest.mark.parametrize("sizes", [(1,), (1, 1, 1), (3, 1, 2), (5,)])
def test_bound_agrees_with_clarabel(sizes):
    random = np.random.default_rng(sum(sizes))
    shape = (sum(sizes) + 2, sum(sizes) + 3)
    matrix = (random.normal(size=shape) + 1j * random.normal(size=shape)) * 0.3 / np.sqrt(sum(sizes))
    bound = gain_bound(matrix, sizes)
    assert bound == approx(generic_bound(matrix, sizes), rel=1e-4)
    assert prove_level(matrix, sizes, 0.0, 1.001 * bound, None).multiplier
    assert not prove_level(matrix, sizes, 0.0, 0.999 * bound, None).multiplier


def test_a_blend_is_accepted_only_if_it_holds_everywhere():
    accepted = refused = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        family = Family.of(resonant_loop(seed, damping=10.0 ** -(2 + seed % 4))[0])
        parts = centers(channels_as_signals(family, family.charted(family.ranges(0.02))[0], limited=True))
        resonances = np.abs(np.linalg.eigvals(parts[0]))
        for _ in range(6):
            ends = random.choice(resonances) * np.sort(np.exp(random.normal(size=2) * random.choice([0.05, 1])))
            responses = [frequency_response(*parts, frequency) for frequency in ends]
            level = 2 * max(gain_bound(response, family.sizes) for response in responses)
            low, high = (
                prove_level(r, family.sizes, w, level, None).multiplier for r, w in zip(responses, ends, strict=True)
            )
            if not (low and high):
                continue
            if failing_share(parts, low, high) is not None:
                refused += 1
                continue
            accepted += 1
            for share in np.linspace(0, 1, 300):
                response = frequency_response(*parts, between(*ends, share))
                form = (1 - share) * low.form(*response.shape).center + share * high.form(*response.shape).center
                assert np.linalg.eigvalsh(graph_basis(response).conj().T @ form @ graph_basis(response))[0] > 0
    assert accepted >= 5
    assert refused >= 5


@pytest.mark.parametrize("damping", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("high", [3.0, 1e4, np.inf])
def test_a_narrow_peak_between_nodes_is_never_missed(damping, high):
    """The response is 1 + 0.01 of a resonance that peaks at 1, and the level is 1.005."""
    a = 1.37 * np.array([[0, 1], [-1, -2 * damping]])
    parts = a, np.array([[0], [1.37]]), np.array([[0, 0.02 * damping]]), np.ones((1, 1))
    for level, is_doubted in ((1.005, True), (1.0099999, True), (1.02, False)):
        ends = [prove_level(frequency_response(*parts, w), (), w, level, None).multiplier for w in (0.1, high)]
        doubt = failing_share(parts, *ends)
        assert doubt is not None if is_doubted else doubt is None or damping < 1e-4
