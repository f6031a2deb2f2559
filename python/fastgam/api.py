"""The functions that fit a model in one call."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import jax
from numpy.typing import ArrayLike

from fastgam.checks import naming_unknown_keywords
from fastgam.correlations.base import Correlation
from fastgam.data import RowValues, TableOrFiles
from fastgam.families.base import Family
from fastgam.families.registry import as_family
from fastgam.model.gam import GAM
from fastgam.runtime.progress import ProgressOption

_MODEL_ARGUMENTS = tuple(inspect.signature(GAM).parameters)


def _fit(given: Mapping[str, Any]) -> GAM:
    """Share the arguments of `gam`, `bam` or `gamm` out between `GAM` and its `fit`."""
    model = GAM(**{name: given[name] for name in _MODEL_ARGUMENTS if name in given})
    return model.fit(given["data"], given["weights"], given["offset"], given.get("ar_start"))


@naming_unknown_keywords
def gam(
    formula: str | Sequence[str],
    data: TableOrFiles,
    family: str | Family = "gaussian",
    *,
    method: str = "REML",
    weights: RowValues = None,
    offset: RowValues = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    sp: ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    para_pen: Mapping[str, object] | None = None,
    context: Mapping[str, object] | None = None,
    start: GAM | None = None,
    execution_path: str = "auto",
    device: str | jax.Device | None = None,
    mesh: jax.sharding.Mesh | None = None,
    progress: ProgressOption = "auto",
) -> GAM:
    """Fit a generalized additive model.

    Args:
        formula: An mgcv formula, in R's spelling or Python's.
        data: A pandas, polars or Arrow table, or a dict of arrays. Rows with a missing value are dropped.
        family: An object from `fastgam.families`, or R's spelling as a string, such as "Gamma(link=log)".
        method: "REML", "ML", "EFS", "fREML", or "GCV.Cp": GCV if the scale is estimated, else UBRE.
        weights: Prior weights: a column name, an array, a number, or a Series, which is matched by label.
        offset: An offset, given as the weights are. If it is a column name, `predict` reads that column too.
        select: Whether to penalise each smooth's null space as well, so that whole terms can vanish.
        gamma: Above 1, gives smoother fits, as if there were only n / gamma rows.
        scale: The scale, if it is known.
        sp: A value for each smoothing parameter. A negative one is estimated. A Series is matched by name.
        knots: The knots of some covariates, such as {"month": [0.5, 12.5]}.
        para_pen: Penalty matrices for parametric terms: {"X": [S1, S2]}, or {"X": {"S": [S1, S2], "sp":
            [-1, 0.5], "rank": [8, 10]}}. Their smoothing parameters come before those of the smooths.
        context: The objects and functions that the formula names, besides columns.
        start: A fitted model to start from.
        execution_path: "dense", "discrete", "chunked" or "sparse". "auto" is dense; or sparse if most
            columns are, as with many levels; or chunked if memory is short.
        device: A JAX device, or a platform such as "gpu", on which to fit. By default, the CPU.
        mesh: A `jax.sharding.Mesh` over whose devices the rows are sharded. If it spans several processes,
            each calls this with its own rows.
        progress: Whether the fit, and the model's later calls, say on stderr what they are doing once they
            have lasted a second. "auto" does so in a terminal or notebook. True does so anywhere, and shows
            the bar of the fit's steps at once.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(400, seed=1)
    >>> model = fastgam.gam("y ~ s(x0) + s(x1) + s(x2)", data)
    >>> list(model.summary().smooth.index)
    ['s(x0)', 's(x1)', 's(x2)']
    """
    return _fit(locals())


@naming_unknown_keywords
def bam(
    formula: str | Sequence[str],
    data: TableOrFiles,
    family: str | Family = "gaussian",
    *,
    method: str = "fREML",
    weights: RowValues = None,
    offset: RowValues = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    sp: ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    para_pen: Mapping[str, object] | None = None,
    context: Mapping[str, object] | None = None,
    discrete: bool | int = True,
    rho: float | None = None,
    ar_start: RowValues = None,
    chunk_size: int | str | None = None,
    start: GAM | None = None,
    execution_path: str = "auto",
    device: str | jax.Device | None = None,
    mesh: jax.sharding.Mesh | None = None,
    progress: ProgressOption = "auto",
) -> GAM:
    """Fit a generalized additive model to many rows, without forming its model matrix.

    The arguments that are not listed are those of `gam`.

    Args:
        data: A table, or a Parquet file, a folder of them or a list of either.
        method: "fREML" applies REML to each working model in turn. Those of `gam` are available too.
        discrete: Whether to round the smooths' covariates, or to how many bins. Without rounding, and
            always for files, the model matrix is built a chunk at a time.
        rho: The correlation of each residual with the one in the row before; by default, 0.
        ar_start: True in each row that starts a new series: a column name or an array.
        chunk_size: The rows in a chunk, or the size of its model matrix, such as "512MB".

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(20_000, seed=1)
    >>> fastgam.bam("y ~ s(x0, bs='cr') + te(x1, x2)", data).execution_path_
    'discrete'
    """
    return _fit(locals())


@naming_unknown_keywords
def gamm(
    formula: str | Sequence[str],
    data: TableOrFiles,
    family: str | Family = "gaussian",
    *,
    random: Mapping[str, str] | None = None,
    correlation: str | Correlation | None = None,
    method: str | None = None,
    weights: RowValues = None,
    offset: RowValues = None,
    select: bool = False,
    gamma: float = 1.0,
    scale: float | None = None,
    sp: ArrayLike | None = None,
    knots: Mapping[str, ArrayLike] | None = None,
    para_pen: Mapping[str, object] | None = None,
    context: Mapping[str, object] | None = None,
    start: GAM | None = None,
    execution_path: str = "auto",
    device: str | jax.Device | None = None,
    mesh: jax.sharding.Mesh | None = None,
    progress: ProgressOption = "auto",
) -> GAM:
    """Fit a generalized additive mixed model: exactly if it is Gaussian, and otherwise by PQL.

    The arguments that are not listed are those of `gam`.

    Args:
        random: For each grouping, the effects that its levels have, such as {"tree": "~1 + age"}. Their
            covariance is unstructured. Groupings are crossed, unless written as "plot/tree".
        correlation: The residuals' correlation: an object from `fastgam.correlations`, or nlme's spelling
            as a string, such as "corAR1(form=~day|tree)".
        method: "REML", "ML" or "EFS". By default REML; but ML for PQL, as in mgcv.
        execution_path: Whether the random effects are held as a "dense" or a "sparse" matrix.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(400, seed=1).assign(subject=lambda table: table.index // 10)
    >>> model = fastgam.gamm("y ~ s(x2)", data, random={"subject": "~1"}, correlation="corAR1()")
    >>> list(model.correlation_parameters().index)
    ['phi']
    """
    family = as_family(family)
    if method is None:
        method = "REML" if family.is_quadratic else "ML"
    random = {} if random is None else random
    return _fit(locals())
