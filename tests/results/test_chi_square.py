import numpy as np
import pytest
from scipy import stats

from fastgam.results.significance.smooth_tests import weighted_tail


@pytest.mark.parametrize("count", [1, 2, 7, 2000])
@pytest.mark.parametrize("p", [1 - 1e-9, 0.9, 0.5, 0.05, 1e-8, 1e-60])
def test_equal_weights_give_chi_squared_and_f(count, p):
    statistic = stats.chi2.isf(p, count)
    assert weighted_tail(3 * statistic, np.full(count, 3.0)) == pytest.approx(p, rel=1e-7)
    for df in (1, 25, 10**6):
        expected = stats.f.sf(statistic / count, count, df)
        assert weighted_tail(statistic, np.ones(count), df) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("small", [0.5, 1e-9])
@pytest.mark.parametrize("statistic", [1e-3, 2.0, 80.0])
def test_unequal_pairs_give_a_mixture_of_exponentials(small, statistic):
    expected = (np.exp(-statistic / 2) - small * np.exp(-statistic / (2 * small))) / (1 - small)
    assert weighted_tail(statistic, np.array([1, 1, small, small])) == pytest.approx(expected, rel=1e-8)
