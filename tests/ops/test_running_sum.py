import jax
import numpy as np
import pytest
from jax.test_util import check_grads

from fastgam.ops import twins
from fastgam.ops.running_sum import running_sum

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("reverse", [False, True])
def test_every_route_sums_within_runs(reverse, instruction_set, rng):
    values, starts = rng.normal(size=(23, 11)), np.isin(np.arange(23), [0, 5, 6, 22]) * 1.0
    run, row = starts.cumsum(), np.arange(23)
    expected = ((run == run[:, None]) & (row >= row[:, None] if reverse else row <= row[:, None])) @ values
    twin = jax.jit(twins.running_sum, static_argnames="reverse")
    for route, given in ((running_sum, values), (running_sum, jax.numpy.asarray(values)), (twin, values)):
        np.testing.assert_allclose(route(given, starts, reverse=reverse), expected, atol=1e-13)


def test_derivatives_and_batches(rng):
    values, starts = jax.numpy.asarray(rng.normal(size=(4, 9, 2))), np.isin(np.arange(9), [0, 4]) * 1.0
    check_grads(jax.jit(lambda v: running_sum(v, starts)), (values[0],), order=2)
    np.testing.assert_allclose(
        jax.vmap(lambda v: running_sum(v, starts))(values)[2], running_sum(values[2], starts)
    )
