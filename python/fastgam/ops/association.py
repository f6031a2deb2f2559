"""The kernel of association scans. It has no plain-XLA twin, so it runs on the CPU alone."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from fastgam.data import Floats
from fastgam.ops import custom_call  # noqa: F401  (registers the handlers)
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings


class Associations(NamedTuple):
    """Each is a vector over the candidates, as cpp/kernels/kernels.h describes them."""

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
    """`ratios` are the two bounds and the score test's. A search that is not asked for leaves NaN."""
    with own_settings(host_device()):
        operands = eigenvalues, covariates, response, np.array(ratios, float), candidates
        return Associations(*np.array(_call(random, reml + 2 * ml, *operands)).T)
