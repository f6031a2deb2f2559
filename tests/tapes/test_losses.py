"""Densities as users write them: their tapes have JAX's derivatives, or else they are traced as they are."""

import logging

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.special
from jax.scipy import special, stats

import fastgam
from fastgam.families import Family
from fastgam.tapes.derivatives import Partials
from fastgam.tapes.graph import Graph, row_tape
from fastgam.tapes.rows import run_tape
from fastgam.tapes.tracing import ROW_COUNTS, Reader


@jax.custom_jvp
def with_doubled_slope(x):
    return jnp.sin(x)


with_doubled_slope.defjvp(lambda x, change: (with_doubled_slope(*x), 2 * jnp.cos(*x) * change[0]))

FUNCTIONS = {
    "circular": lambda a, b: jnp.sin(a) * jnp.cos(b) + jnp.tan(a / 2) - jnp.arctan(a * b) + jnp.arctan2(a, b),
    "hyperbolic": lambda a, b: jnp.sinh(a) / jnp.cosh(b) + jnp.tanh(a * b) * jnp.arcsinh(a),
    "powers": lambda a, b: a**b + a**2.0 * b**-3 + jnp.sqrt(a) * jax.lax.rsqrt(b) + jnp.square(a - b),
    "logarithms": lambda a, b: jnp.log1p(a * b) * jnp.expm1(-b) + jnp.log(a) * special.expit(b),
    "kinks": lambda a, b: (
        jnp.maximum(a, b) ** 4 * jnp.abs(a - 1) + jnp.clip(a * b, 0.5, 1.5) ** 5 * jnp.floor(3 * a)
    ),
    "special": lambda a, b: special.gammaln(a + b) * special.erf(a) + special.erfc(b) * special.digamma(a),
    "rules": lambda a, b: jnp.logaddexp(a, b) * with_doubled_slope(a * b) + a * jax.lax.stop_gradient(a * b),
    "axes": lambda a, b: special.logsumexp(
        jnp.cumsum(jnp.pad(jnp.stack([a, b]), [(1, 0), (0, 0)])[::-1], 0), 0
    ),
    "normal": lambda a, b: special.log_ndtr(a - 3 * b) + special.ndtr(a * b) * jnp.log2(a) * jnp.exp2(b),
    "library": lambda a, b: (
        stats.poisson.logpmf(3.0, a) + stats.t.logpdf(a, 2 + b) + stats.norm.logpdf(1.0, a, b)
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_to_fourth_order_are_jaxs(name, x64, rng):
    function, graph, variables = FUNCTIONS[name], Graph(), (0, 1, 0, 1)
    columns, kind = [graph.column(0), graph.column(1)], jax.ShapeDtypeStruct(ROW_COUNTS[:1], float)
    ((node,),) = Reader(graph).read(jax.make_jaxpr(function)(kind, kind), np.array(columns)[:, None])
    partial, x = Partials(graph, columns), rng.uniform(0.2, 2, (2, 20))
    tape = row_tape(graph, [partial(int(node), *variables[:order]) for order in range(5)])
    ladder = [function]
    for j in variables:
        ladder.append(
            lambda *x, j=j, lower=ladder[-1]: jax.jvp(
                lower, x, tuple(np.eye(2)[j, :, None] + 0 * np.zeros(20))
            )[1]
        )
    expected = jax.jit(
        lambda x: [each(*x) for each in ladder], compiler_options={"xla_backend_optimization_level": 0}
    )(x)
    np.testing.assert_allclose(run_tape(tape, list(x), [])[0], expected, 1e-8, 1e-9)


def test_jaxs_special_functions_keep_their_digits_far_out(x64):
    x = np.array([-np.inf, -1e9, -800, -20.1, -19.9, -3, 0, 0.5, 6, 30, np.inf, np.nan])
    a, b = np.meshgrid([1e-8, 0.5, 7, 1e3, 1e12], [1e-3, 2, 1e9])
    with mpmath.workdps(50):
        exact = np.vectorize(lambda a, b: float(mpmath.log(mpmath.beta(a, b))))(a, b).ravel()
    graph, kind = Graph(), jax.ShapeDtypeStruct(ROW_COUNTS[:1], float)
    for function, values, expected in [
        (special.log_ndtr, [x], scipy.special.log_ndtr(x)),
        (special.betaln, [a.ravel(), b.ravel()], exact),
    ]:
        columns = np.array([[graph.column(j)] for j in range(len(values))])
        ((node,),) = Reader(graph).read(jax.make_jaxpr(function)(*[kind] * len(values)), columns)
        np.testing.assert_allclose(run_tape(row_tape(graph, [int(node)]), values, [])[0][0], expected, 1e-11)


class Counts(Family):
    def log_density(self, eta, y, theta):
        return y * eta[0] - jnp.exp(eta[0])

    def initial(self, y):
        return [np.log(y + 0.5)]


class WithALoop(Counts):
    def log_density(self, eta, y, theta):
        return y * eta[0] - jax.lax.fori_loop(0, 2, lambda _, x: x * jnp.exp(eta[0] / 2), jnp.ones_like(y))


class WithATable(Counts):
    def log_density(self, eta, y, theta):
        return jnp.arange(200.0)[y.astype(int)] * eta[0] - jnp.exp(eta[0])


class WithItsLength(Counts):
    def log_density(self, eta, y, theta):
        return super().log_density(eta, y, theta) * len(y) / len(eta[0]) + 0 * (y + len(y))


@pytest.mark.parametrize(
    ("family", "reason"),
    [(Counts, None), (WithALoop, "it uses"), (WithATable, "it uses"), (WithItsLength, "number of rows")],
)
@pytest.mark.slow_after(2)
def test_what_no_tape_can_hold_is_traced(family, reason, caplog):
    data = fastgam.datasets.simulate(300, "poisson", seed=1)
    with caplog.at_level(logging.INFO, "fastgam"):
        model = fastgam.gam("y ~ s(x2)", data, family())
    assert reason in caplog.text if reason else not caplog.text
    np.testing.assert_allclose(
        model.predict(data), fastgam.gam("y ~ s(x2)", data, "poisson").predict(data, "link"), 1e-6
    )
