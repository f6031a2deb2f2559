"""A model's methods for other JAX programs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from jax import Array
from jax.typing import ArrayLike

from fastgam.model.criterion_function import criterion_function
from fastgam.model.results import Results
from fastgam.results.predictions import new_data
from fastgam.results.predictions.jax_predictor import Predictor


class Embedding(Results):
    def as_jax(self, *, exclude: str | Sequence[str] | None = None) -> Predictor:
        """The linear predictor as a pure function of a dict of arrays, for `jit`, `grad` and `vmap`.

        It computes in JAX's default precision. Dates are days since 1970. A factor is given by its levels if
        they are all numbers, and otherwise by their places in the function's `levels`; outside `jit`, text
        will do too. Any other value gives NaN. An offset that was fitted as an array has the key "offset".
        The function's keyword `offset` replaces the model's offset, as that of `predict` does.

        >>> import fastgam, jax
        >>> predictor = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)).as_jax()
        >>> bool(jax.jit(jax.grad(lambda x: predictor({"x2": x})[0]))(0.1) > 0)
        True
        """
        return Predictor(self._fitted, new_data.blocks_without(self._fitted, exclude))

    def criterion_function(self) -> Callable[[ArrayLike], Array]:
        """`criterion_` as a pure function of the logarithms of the estimated smoothing parameters.

        The coefficients, the scale and `theta_` are at their optimum for each value, and it is NaN if none is
        found. It has two derivatives, works under `jit` and `vmap`, and needs `jax.enable_x64()`.
        """
        return criterion_function(self._fitted)
