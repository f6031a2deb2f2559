"""Builds a design's matrix, and conditions its unpenalised columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from fastgam.data import Floats, Frame
from fastgam.design.constraints import dependence
from fastgam.design.constraints.dependence import Mixing, adding_constants, find_mixing, needs_mixing
from fastgam.design.design import Design, SmoothBlock
from fastgam.design.functional import is_shared_grid
from fastgam.design.penalties.start import information_of, starting_log_lambda
from fastgam.design.smooth_terms import SmoothTerm
from fastgam.errors import DataError, warn
from fastgam.ops.arrays import Array
from fastgam.ops.host import HostMatrix
from fastgam.ops.matrix import ModelMatrix
from fastgam.runtime.hosts import Hosts

_LARGE_BYTES = 2**27
_SWAMPED = 1e-6  # the share of its sum of squares that a term has left without its baseline

AllRows: TypeAlias = Callable[[], Iterable[tuple[Frame, Floats]]]


@dataclass(frozen=True, eq=False)
class Assembled:
    design: Design
    matrix: ModelMatrix
    gram: Array  # XᵀWX at the starting weights, with the matrix's padding
    log_lambda: Floats  # starting values for the estimated smoothing parameters


def worth_keeping(held: Mapping[SmoothTerm, list[Floats]], values: int) -> dict[SmoothTerm, list[Floats]]:
    """The margins to keep. Those of one covariate are cheap, and could double the memory of a large fit."""
    is_large = 8 * values > _LARGE_BYTES
    return {term: parts for term, parts in held.items() if not is_large or len(parts) < len(term.covariates)}


def summand_sizes(design: Design, frame: Frame) -> Floats:
    summands = np.zeros(design.size)
    for block in design.smooths:
        if block.term.width(frame):
            summands[block.columns] = block.term.summand_sizes(frame, block.rotation)
    return summands


def _baseline_removals(design: Design, gram: Floats) -> Iterator[Mixing]:
    """Mixings that centre each penalised term whose columns are nearly constant, as are those of raw spectra.

    Their baseline would swamp the rest of them, in the starting λ and in the rounding of XᵀWX.
    """
    for block in design.penalised_blocks:
        if (intercept := design.intercepts.get(block.predictor)) is None:
            continue
        columns = np.arange(block.columns.start, block.columns.stop)
        sums, squares = gram[intercept, columns], gram.diagonal()[columns].sum()
        means = sums / gram[intercept, intercept]
        if squares - means @ sums < _SWAMPED * squares:
            yield adding_constants(intercept, columns, -means)


def condition(
    design: Design, X: HostMatrix, frame: Frame, weights: Floats, all_rows: AllRows | None, hosts: Hosts
) -> tuple[list[Mixing], Floats, Floats]:
    """The mixings that X needs, its XᵀWX once they are applied, and `information_of` it.

    X is the matrix of the frame, and is changed in place. `weights` (K, n) are the fit's starting weights.
    If the frame is only a sample, `all_rows` gives blocks of the data with their weights. They are read
    only if columns seem aliased in the sample.
    """
    gram = X.weighted_gram(weights)
    if (overflows := ~np.isfinite(gram.diagonal())).any():
        name = design.names[overflows.argmax()]
        raise DataError(f"The values of {name} are too large to square. Rescale them.")
    values, mixings = X.values[: frame.n_rows], list(_baseline_removals(design, gram))
    for mixing in mixings:
        mixing.apply(values)
    if mixings:
        gram, design = X.weighted_gram(weights), replace(design, mixings=(*design.mixings, *mixings))
    information, summands = information_of(design, gram), summand_sizes(design, frame)
    ridge = np.zeros(len(gram))
    for (start, stop), w in zip(pairwise(design.bounds), weights, strict=True):
        columns = start + np.flatnonzero(~design.penalised[start:stop])
        if not needs_mixing(gram[np.ix_(columns, columns)], w.sum(), summands[columns]):
            continue
        blocks = ((values[rows], w[rows]) for rows, _ in frame.blocks(dependence.BLOCK_ROWS))
        mixing = find_mixing(blocks, columns, summands[columns])
        if all_rows and len(mixing.aliased):
            blocks = ((design.matrix(some).values, prior) for some, prior in all_rows())
            mixing = find_mixing(blocks, columns, summands[columns], hosts)
            ridge[columns] = 1e-8 * w.sum()  # for the columns that only the sample cannot tell apart
        mixing.apply(values)
        mixings.append(mixing)
    return mixings, X.weighted_gram(weights) + np.diag(ridge) if mixings else gram, information


def assemble(
    design: Design, X: HostMatrix, frame: Frame, weights: Floats, all_rows: AllRows | None, hosts: Hosts
) -> Assembled:
    mixings, gram, information = condition(design, X, frame, weights, all_rows, hosts)
    log_lambda = starting_log_lambda(design, information)
    if mixings:
        design = replace(design, mixings=(*design.mixings, *mixings))
        warn_of_aliasing(design, frame)
    return Assembled(design, X, gram, log_lambda)


def _is_distributed_lag(block: SmoothBlock, frame: Frame) -> bool:
    """Whether it is a smooth over lags, whose functions of the lag alone are bound to be aliased."""
    grids = [is_shared_grid(column) for column in block.term.arguments(frame)]
    return block.term.by is None and any(grids) and not all(grids)


def warn_of_aliasing(design: Design, frame: Frame) -> None:
    names, unexpected = list(design.names), ~design.identified
    for smooth in design.smooths:
        unexpected[smooth.columns] &= not _is_distributed_lag(smooth, frame)
    for block in design.penalised_blocks:
        names[block.columns] = [f"the unpenalised part of {block.label}"] * block.term.size
    aliased = list(dict.fromkeys(names[j] for j in np.flatnonzero(unexpected)))
    if aliased:
        listed = ", ".join(aliased[:10]) + (f" and {len(aliased) - 10} more" if len(aliased) > 10 else "")
        warn(f"These are aliased with earlier columns, so their coefficients are held at zero: {listed}.")
