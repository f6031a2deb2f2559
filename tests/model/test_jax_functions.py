import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastgam
from fastgam import DataError, FormulaError
from tests.io.saved_cases import CONTEXT, DATA, HERE, NEW

DERIVED = (
    "y ~ scale(z) + poly(v, 2) + poly(w, 2, raw=TRUE) + cut(x, 3) + factor(trials):log(size, base=2)"
    " + relevel(g, 2):pmax(x, 0.5) + ifelse(u > 0.5 & x < 0.7, twice(u), -v) + s(M, by=L, k=4, bs='cs')"
    " + s(x, by=z, k=4, bs='cs') + s(cell, bs='mrf', k=4, xt=list(nb=grid)) + s(x, many, bs='re') + "
    "offset(w / 2)"
)


def with_matrices(table):
    columns = {name: table[name] for name in table}
    return columns | {
        "M": table[["x", "z"]].to_numpy(),
        "L": table[["v", "w"]].to_numpy(),
        "cell": table["cell"].astype(int),
    }


def as_arrays(predictor, table):
    """Text as its codes, and levels that are numbers as those."""
    arrays = {}
    for name in table:
        values = np.asarray(table[name])
        is_text = values.dtype.kind not in "fiub"
        arrays[name] = pd.Index(predictor.levels.get(name, ())).get_indexer(values) if is_text else values
    return {name: jnp.asarray(values, float) for name, values in arrays.items()}


@pytest.mark.parametrize("name", ["splines", "surfaces", "sparse", "series", "derived"])
def test_the_predictor_and_its_slope(name, x64):
    new = with_matrices(NEW) if name == "derived" else dict(NEW.items())
    if name == "derived":
        model = fastgam.gam(
            DERIVED, with_matrices(DATA), offset="z", context=CONTEXT | {"twice": lambda x: 2 * x}
        )
    else:
        model = fastgam.load(HERE / "version-1" / f"{name}.fastgam")
    predictor = model.as_jax()
    arrays, moved = as_arrays(predictor, new), ("x", "z", "lat", "w")

    def along(step):
        return predictor(arrays | {key: arrays[key] + step for key in moved})

    value, slope = jax.jit(lambda: jax.jvp(along, (0.0,), (1.0,)))()
    below, at, above = (
        model.predict(new | {key: new[key] + h for key in moved}, "link") for h in (-1e-6, 0, 1e-6)
    )
    assert_allclose(value, at, 1e-9, 1e-9)
    assert_allclose(slope, (above - below) / 2e-6, 1e-4, 1e-4)


def test_levels_exclusions_and_refusals():
    model = fastgam.gam("y ~ g + s(x) + s(many, bs='re')", DATA)
    predictor, levels = model.as_jax(exclude="s(many)"), list(DATA["g"].cat.categories)
    expected = model.predict({"g": levels[:2], "x": [0.2, 0.4]}, exclude="s(many)")
    assert_allclose(
        jax.jit(predictor)({"g": np.array([0, 1, 9]), "x": np.array([0.2, 0.4, 0.5])}),
        [*expected, np.nan],
        1e-4,
    )
    assert_allclose(
        jax.jit(lambda x: predictor({"g": levels[:2], "x": x}))(np.array([0.2, 0.4])), expected, 1e-4
    )
    with pytest.raises(DataError, match="needs 'x'"):
        predictor({"g": [0]})
    predictor = fastgam.gam("y ~ wave(x)", DATA, context={"wave": np.sin}).as_jax()
    with pytest.raises(FormulaError, match=r"wave\(x\) cannot be computed in JAX"):
        jax.jit(predictor)({"x": np.ones(2)})


@pytest.mark.parametrize(
    ("response", "family", "method"), [("y", "gaussian", "GCV"), ("size", "Gamma(link=log)", "REML")]
)
def test_the_criterion_is_that_of_refits(response, family, method, x64):
    def fit(log_lambda=None):
        sp = None if log_lambda is None else np.exp(log_lambda)
        return fastgam.gam(f"{response} ~ s(x) + s(z)", DATA, family, method=method, sp=sp)

    criterion, at, move = fit().criterion_function(), np.array([-2.0, 1.0]), np.array([0.01, -0.02])
    (value, slope), (_, change) = jax.jit(lambda x: jax.jvp(jax.value_and_grad(criterion), (x,), (move,)))(at)
    below, centre, above = (fit(at + k * move).criterion_ for k in (-1, 0, 1))
    assert_allclose(value, centre, 1e-9)
    assert_allclose([slope @ move, change @ move], [(above - below) / 2, above - 2 * centre + below], 1e-3)
    with pytest.raises(DataError, match="takes the 2 estimated"):
        criterion(np.zeros(3))
