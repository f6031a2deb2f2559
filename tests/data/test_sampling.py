import numpy as np
import pytest

from fastgam.data.sampling import Witnesses


@pytest.mark.parametrize("n", [3, 2**16, 2**17 + 5])
def test_the_witnesses_of_a_long_column_are_its_first_extremes(n):
    x = np.random.default_rng(n).integers(50_000, size=n).astype(float)
    x[: n // 2] = np.nan
    x.flags.writeable = False
    assert Witnesses().find({"x": x}).tolist() == [np.nanargmin(x), np.nanargmax(x)]


def test_a_column_of_gaps_has_no_witness():
    assert not len(Witnesses().find({"x": np.full(5, np.nan)}))
