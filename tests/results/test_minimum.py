import numpy as np
import pytest

from fastgam.results.minimum import least_value


@pytest.mark.parametrize("step", [1e-4, 0.1, 30.0])
@pytest.mark.parametrize("start", [0.01, 2.0, 40.0])
@pytest.mark.parametrize(
    ("function", "least"),
    [
        (lambda x: 1e6 + (x - 3) ** 2, 1e6),
        (lambda x: np.exp(x) - 5 * x + 9, 14 - 5 * np.log(5)),
        (lambda x: x - 3 * np.log(x) if x > 0 else np.inf, 3 - 3 * np.log(3)),
        (lambda x: 1 + np.log1p((x + 2) ** 2), 1),
        (lambda x: 2 + abs(x - 1), 2),
        (lambda x: 4.0, 4),
    ],
)
def test_the_least_value_is_found_from_any_start(function, least, start, step):
    assert least_value(function, start, step) == pytest.approx(least, rel=1e-9)
