"""Products large enough to be computed with sparse factors."""

import numpy as np
import pytest

from sdtlib.numerics.linear import multiply


@pytest.mark.parametrize("densities", [(0.01, 0.01), (0.01, 1), (1, 0.01), (0, 1)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_sparse_product_is_the_dense_one(densities, order):
    generator = np.random.default_rng(0)
    left, right = (
        np.array(generator.normal(size=shape) * (generator.random(shape) < density), order=order)
        for shape, density in zip([(330, 350), (350, 370)], densities, strict=True)
    )
    plus = generator.normal(size=(330, 370))
    np.testing.assert_allclose(multiply(left, right, plus), left @ right + plus, atol=1e-12)
    assert not multiply(left, right, -(left @ right)).any()
