"""Builds the sparse path's model matrix, and finds the columns that are aliased across its two parts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.design import Design, Split
from fastgam.design.constraints.dependence import dropping
from fastgam.design.matrices.assemble import Assembled, condition, warn_of_aliasing
from fastgam.design.penalties.start import starting_log_lambda
from fastgam.errors import DataError, NotSparseError
from fastgam.families.base import Family
from fastgam.ops.host import HostMatrix
from fastgam.ops.sparse import SparseMatrix
from fastgam.paths.chunks import dense_block_shape
from fastgam.paths.problems.spaces import RIDGE, SparseSpace
from fastgam.runtime import sizes
from fastgam.runtime.hosts import ALONE

_BYTES_PER_ENTRY = 96  # for all the copies of the factor, and of its selected inverse


def _dense_part(family: Family, split: Split, frame: Frame) -> HostMatrix:
    return split.dense.matrix(frame, shape=dense_block_shape(family, frame.n_rows, split.dense.size))


def sparse_matrix(family: Family, design: Design, frame: Frame) -> SparseMatrix:
    """The matrix of a design that has been assembled before."""
    split = Split(design)
    return split.matrix(frame, _dense_part(family, split, frame), sizes.row_class, np.inf)


def _assembled(family: Family, design: Design, frame: Frame, weights: Floats, free_bytes: float) -> Assembled:
    split, information = Split(design), np.zeros(design.size)
    D = _dense_part(family, split, frame)
    mixings, _, information[split.dense_columns] = condition(split.dense, D, frame, weights, None, ALONE)
    with np.errstate(over="ignore"):
        information[split.places[0]] = split.information(frame, weights[0])
    if (overflows := ~np.isfinite(information)).any():
        raise DataError(
            f"The values of {design.names[overflows.argmax()]} are too large to square. Rescale them."
        )
    try:
        X = split.matrix(frame, D, sizes.row_class, free_bytes / _BYTES_PER_ENTRY)
    except MemoryError:
        largest = sorted(split.groups, key=lambda group: -group.size)[:2]
        labels = " and ".join(group.blocks[0].label for group in largest)
        raise NotSparseError(
            f"The factor of {labels} is not sparse enough for the {free_bytes / 1e9:.1f} GB that are free. "
            "Merge some levels, lower k, or drop one of those terms."
        ) from None
    moved = (replace(mixing, columns=split.dense_columns[mixing.columns]) for mixing in mixings)
    design = replace(design, mixings=(*design.mixings, *moved))
    return Assembled(design, X, X.weighted_gram(weights), starting_log_lambda(design, information))


def _null_space(space: SparseSpace, model: Assembled, usable: np.ndarray) -> Floats:
    """The null space of XᵀWX + S on the `usable` coefficients, by inverse iteration on unit columns."""
    lambdas, rng, count = np.exp(model.log_lambda), np.random.default_rng(0), 4
    solve, diagonal = space.solver(model.gram, lambdas, 1.0), model.gram.diagonal()
    lengths = np.sqrt(np.where(diagonal > 0, diagonal, np.median(diagonal[diagonal > 0])))
    while True:
        count = min(count, int(usable.sum()))
        Q = rng.normal(size=(space.size, count)) * usable[:, None]
        for _ in range(3):
            Q = np.linalg.qr(solve(Q.T * lengths * usable)[:, usable].T * lengths[usable, None])[0]
            Q, held = np.zeros((space.size, count)), Q
            Q[usable] = held
        # A Ritz value of the inverse is near 1 / RIDGE only in a direction that nothing else curves.
        values, vectors = np.linalg.eigh(solve(Q.T * lengths) * lengths @ Q)
        is_null = values * RIDGE > 0.1
        if not is_null.all() or count == usable.sum():
            return Q @ vectors[:, is_null]
        count *= 4


def _aliased(space: SparseSpace, model: Assembled) -> NDArray[np.intp]:
    """The design's columns that earlier ones span, in directions that no penalty touches."""
    if not space.unpenalised[space.q :].any():
        return np.zeros(0, np.intp)
    is_empty = (model.gram.diagonal() == 0) & (space.unpenalised > 0)
    for field in space.split.fields:
        is_empty[space.q :][field.columns] = False
    null = _null_space(space, model, space.identified & ~is_empty)
    for block, columns, _ in space.split.fields:
        if np.abs(null[space.q :][columns]).max(initial=0) > 1e-4:
            raise NotSparseError(
                f"{block.label} has an island of regions with no data, or one that other terms duplicate, "
                "which the sparse path cannot fit. Remove the island from xt, or give it a neighbour."
            )
    aliased = list(np.flatnonzero(is_empty[space.places]))
    null = null[space.places] * ~model.design.penalised[:, None]
    rows = np.flatnonzero(np.linalg.norm(null, axis=1) > 1e-5)
    null = null[rows]
    for _ in range(null.shape[1]):
        lengths = np.linalg.norm(null, axis=1)
        last = np.flatnonzero(lengths > 1e-5 * lengths.max())[-1]
        aliased.append(rows[last])
        null = null - np.outer(null @ null[last], null[last] / lengths[last] ** 2)
    return np.sort(np.array(aliased, np.intp))


def assemble_sparse(
    family: Family, design: Design, frame: Frame, weights: Floats, free_bytes: float
) -> Assembled:
    model = _assembled(family, design, frame, weights, free_bytes)
    space = SparseSpace.of(model.design, model.gram)
    if space.split.fields and space.stiffness(model.gram)[0] > 2:
        labels = " or ".join(field.block.label for field in space.split.fields)
        raise NotSparseError(
            f"The sp of {labels} is so large that the sparse path would lose the data. Lower it."
        )
    if len(aliased := _aliased(space, model)):
        is_dense = np.isin(aliased, Split(design).dense_columns)
        dropped = tuple(dropping(part) for part in (aliased[is_dense], aliased[~is_dense]) if len(part))
        if is_dense.any():  # the others must not be mixed with them
            design = replace(design, mixings=(*design.mixings, *dropped))
            model = _assembled(family, design, frame, weights, free_bytes)
        else:
            model = replace(model, design=replace(model.design, mixings=(*model.design.mixings, *dropped)))
    warn_of_aliasing(model.design, frame)
    return model
