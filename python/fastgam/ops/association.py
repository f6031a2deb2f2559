"""The kernel of association scans. It has no plain-XLA twin, so it runs on the CPU alone."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from fastgam.data import Floats
from fastgam.ops import custom_call  # noqa: F401  (registers the handlers)
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings


class Associations(NamedTuple):
    """The kernel's results, each a vector over the candidates. cpp/kernels/kernels.h describes them."""

    reml_ratio: Floats
    reml_log_likelihood: Floats
    effect: Floats
    error: Floats
    ml_ratio: Floats
    ml_log_likelihood: Floats
    score_effect: Floats
    score_error: Floats
    score_share: Floats


@partial(jax.jit, static_argnums=(0, 1))
def _call(random: int, searches: int, *operands: jax.Array) -> jax.Array:
    result = jax.ShapeDtypeStruct((len(operands[-1]), len(Associations._fields)), np.float64)
    return jax.ffi.ffi_call("fastgam_association", result)(*operands, random=random, searches=searches)


def associate(
    eigenvalues: Floats,
    covariates: Floats,
    response: Floats,
    ratios: tuple[float, float, float],
    candidates: Floats,
    random: int,
    reml: bool,
    ml: bool,
) -> Associations:
    """Test each row of `candidates` as one more covariate. The eigenvectors have rotated all the data.

    `ratios` are the two bounds of the variance ratio, and its value in the score test. The first `random`
    covariates are random effects. A search, by `reml` or `ml`, that is not asked for leaves NaN.
    """
    with own_settings(host_device()):
        operands = eigenvalues, covariates, response, np.array(ratios, float), candidates
        return Associations(*np.array(_call(random, reml + 2 * ml, *operands)).T)
