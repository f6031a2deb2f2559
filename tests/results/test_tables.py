import numpy as np
import pytest

import fastgam
from fastgam.results.tables import FORMATS, NumberTable


@pytest.mark.parametrize("label", ["x", "s(größe):a level with a long name" * 3, "two\nlines", " 年齢 "])
def test_a_table_prints_as_pandas_prints_it(label, rng):
    values = rng.normal(size=(4, 4)) * 10.0 ** rng.integers(-20, 9, (4, 4))
    values[1, 2:], values[2, 0] = np.nan, -np.inf
    table = NumberTable(["Intercept", label, "b", "c"], ("estimate", "edf", "statistic", "p_value"), values)
    assert table.text == table.frame.to_string(formatters=FORMATS)


def test_a_summary_prints_the_changes_made_to_its_frames():
    summary = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(200, seed=1)).summary()
    summary.smooth.index = ["renamed"]
    assert "renamed" in str(summary)
