import numpy as np
import pytest

import fastgam
from fastgam.smooths import BasisSpec, CyclicPSpline


@pytest.mark.parametrize("k", [3, 9])
def test_the_functions_sum_to_one_and_join_smoothly_at_the_ends(k, rng):
    knots = np.r_[0, np.sort(rng.uniform(0, 12, k - 1)), 12]
    x = rng.uniform(0, 12, 50)
    basis = CyclicPSpline.construct(BasisSpec("s(x)", ("x",), k, knots=(knots,)), [x])
    np.testing.assert_allclose(basis.evaluate([x]).sum(axis=1), 1)
    np.testing.assert_allclose(basis.evaluate([x - 24]), basis.evaluate([x]), atol=1e-12)
    across_the_join = basis.evaluate([1e-4 * np.arange(-2, 2)])
    assert np.abs(np.diff(across_the_join, 3, axis=0)).max() < 1e-9


def test_knots_must_cover_the_data():
    x = np.linspace(0, 12, 30)
    with pytest.raises(fastgam.FormulaError, match="the knots cover 1 to 12"):
        fastgam.gam("y ~ s(x, bs='cp')", {"x": x, "y": np.sin(x)}, knots={"x": [1, 12]})
