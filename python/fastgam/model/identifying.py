"""Frees the coefficients that a fit held at zero as aliased, once further rows can tell them apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from fastgam.data import Floats
from fastgam.design.constraints.dependence import Mixing, find_mixing
from fastgam.design.design import Design, block_rows
from fastgam.design.matrices.assemble import summand_sizes
from fastgam.paths.products import CrossProducts
from fastgam.paths.rows.observed import Rows
from fastgam.results.fitted import Fitted


def _matrices(design: Design, rows: Rows) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of the model matrix, with their weights. The caller refuses any row that is not finite."""
    for piece in rows.pieces(block_rows(design.size)):
        yield np.nan_to_num(design.matrix(piece.frame).values), piece.response.weights


def _stand_in_rows(mixing: Mixing, size: int, total_weight: float) -> tuple[Floats, Floats]:
    """A few weighted rows in which the mixing's columns depend on one another as they do in the old rows."""
    count = len(mixing.columns)
    matrix = np.zeros((count, size))
    matrix[:, mixing.columns] = mixing.inverse * np.sqrt(count)
    return matrix, np.full(count, total_weight / count)


def identified_by(new_rows: Rows, fitted: Fitted) -> tuple[Design, Floats, CrossProducts | None]:
    """The design that aliases only what the old and new rows together cannot identify.

    With it come the fit's coefficients and its cross-products in that design's working coordinates. The
    cross-products are None if they must be made from the old rows.
    """
    design, beta, products = fitted.design, fitted.solution.beta, fitted.products
    if design.identified.all():
        return design, beta, products
    columns = np.flatnonzero(~design.penalised)
    unmixed = replace(design, mixings=tuple(m for m in design.mixings if not m.can_alias))
    old = tuple(mixing for mixing in design.mixings if mixing.can_alias)
    if len(old) > 1 or not np.array_equal(old[0].columns, columns):
        products = None  # the sparse path does not record how its aliased columns follow from the others
    if products is None:
        old_matrices = _matrices(unmixed, fitted.rows)
    else:
        old_matrices = iter([_stand_in_rows(old[0], design.size, products.response.weight)])
    matrices = chain(old_matrices, _matrices(unmixed, new_rows))
    mixing = find_mixing(matrices, columns, summand_sizes(design, fitted.sample)[columns])
    if products is not None and len(mixing.aliased) >= len(old[0].aliased):
        return design, beta, products

    def converted(working: Floats) -> Floats:
        values = replace(design, mixings=old).unmixed(working)
        values[columns] = mixing.inverse @ values[columns]
        return values

    if products is not None:
        transform = np.eye(design.size)
        transform[np.ix_(columns, columns)] = old[0].inverse @ mixing.matrix
        products = products.transformed(transform, converted(products.beta))
    return replace(design, mixings=(*unmixed.mixings, mixing)), converted(beta), products
