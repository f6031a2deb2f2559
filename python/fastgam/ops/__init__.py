"""The kernels as JAX functions.

On a CPU and in float64 each is a native XLA custom call. Elsewhere it is its twin in plain XLA, which the
sparse ones lack. All of them work under `jit`, `grad` and `vmap`.

>>> import jax, numpy as np
>>> from fastgam import ops
>>> with jax.enable_x64():
...     print(ops.gram(np.eye(2), np.array([2.0, -3.0])).trace())
-1.0
"""

from fastgam.ops.basis import bspline, piecewise_polynomial, thin_plate
from fastgam.ops.cholesky import SparsePattern, sparse_log_det, sparse_solve
from fastgam.ops.discrete import discretised
from fastgam.ops.maps import gram, matvec, rmatvec, row_quadratic

__all__ = [
    "SparsePattern", "bspline", "discretised", "gram", "matvec", "piecewise_polynomial", "rmatvec",
    "row_quadratic", "sparse_log_det", "sparse_solve", "thin_plate",
]  # fmt: skip
