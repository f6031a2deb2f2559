"""Adds rows to a Gaussian model, and frees any aliased coefficients that they can tell apart."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from fastgam.data import Floats, RowValues, TableOrFiles
from fastgam.design import Design, block_rows
from fastgam.design.constraints.dependence import Mixing, find_mixing
from fastgam.design.matrices.assemble import summand_sizes
from fastgam.design.penalties.start import information_of, starting_log_lambda
from fastgam.errors import DataError, FormulaError, warn
from fastgam.model.fitting import warn_of_failure
from fastgam.paths.chunks import evaluated_chunks
from fastgam.paths.cross_products import pose_products
from fastgam.paths.estimates import Route
from fastgam.paths.planning import chunk_rows
from fastgam.paths.products import CrossProducts
from fastgam.paths.rows import PIECE_ROWS, Census, JoinedLabels, JoinedRows, RowLabels, Rows, labels_of_rows
from fastgam.paths.rows.sources import further_rows
from fastgam.paths.settings import Settings
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.dense import Posterior
from fastgam.runtime.kernel_settings import serial_blas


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


def _extras(fitted: Fitted, given: Mapping[str, RowValues]) -> dict[str, RowValues]:
    """The columns that the fit named serve again, unless others are given."""
    for name, value in given.items():
        if value is None and name in fitted.extras and fitted.extras[name] is None:
            raise DataError(
                f"The model was fitted with an array as its {name}. Give {name}= for the new rows."
            )
        if value is not None and name not in fitted.extras:
            raise DataError(f"The model was fitted without {name}, so the new rows take none. Leave it out.")
    return {name: column if given[name] is None else given[name] for name, column in fitted.extras.items()}


def _warn_of_centred_smooths(fitted: Fitted, new: JoinedRows) -> None:
    """A smooth is centred if its numeric `by` is constant, and new rows cannot give it back its mean."""
    for term in (block.term for block in fitted.design.smooths):
        if term.by is None or term.level is not None or not term.basis.needs_centring:
            continue
        old = np.asarray(fitted.sample[term.by.label])
        is_a_term_too = any(block.term.variables == (term.by,) for block in fitted.design.blocks)
        if old.ndim > 1 or np.ptp(old) > 0 or is_a_term_too:
            continue
        if any(np.any(piece.frame[term.by.label] != old[0]) for piece in new.pieces(PIECE_ROWS)):
            warn(
                f"{term.by.label} was constant in the first rows, so {term.label} was centred, and lacks the "
                f"mean effect of {term.by.label}. Fit all the rows again, or add {term.by.label} as a term."
            )


def _joined_labels(fitted: Fitted, data: TableOrFiles, new: JoinedRows, added: Census) -> RowLabels:
    """New rows that have no index are numbered on from the old ones, as if the tables had been joined."""
    old, first = fitted.row_labels, fitted.objective.census.n_read
    parts = [labels_of_rows(data, rows, added.n_read, added.n_obs, first) for rows in new.parts]
    return JoinedLabels((*old.each_part(), *parts))


def updated(
    settings: Settings, fitted: Fitted, data: TableOrFiles, extras: Mapping[str, RowValues]
) -> Fitted:
    family = fitted.family
    if fitted.mixed:
        raise FormulaError(
            "update() cannot add rows to a mixed model. Fit all the rows, with start= set to it."
        )
    if not family.is_quadratic:
        raise FormulaError(
            f"update() is for the gaussian family with the identity link, not {family!r}. Fit all the rows "
            "again, with start= set to this model."
        )
    settings = replace(settings, family=family)
    parts, n_read = further_rows(settings, fitted.schema, data, _extras(fitted, extras))
    new, size = JoinedRows(tuple(parts)), chunk_rows(settings.chunk_size, fitted.design.size, 2**62)
    _warn_of_centred_smooths(fitted, new)
    with serial_blas(fitted.design.size):
        design, beta, products = identified_by(new, fitted)
        if products is None:
            old_chunks = evaluated_chunks(family, design, fitted.rows, size)
            products = CrossProducts.of_no_rows(beta, fitted.objective.rho).including(design, old_chunks())
        products = products.including(design, evaluated_chunks(family, design, new, size)())
        if not np.isfinite(products.whitened.hessian.trace() + products.whitened.value):
            raise DataError(
                "A smooth is not defined at some of the new rows, as beyond a boundary. Drop them."
            )
        added = Census.of(family, new, n_read, is_first=False)
        objective = replace(fitted.objective, census=fitted.objective.census.plus(added))
        # Earlier estimates that ran off to a limit could stay there, whatever the new rows say.
        log_lambda = starting_log_lambda(design, information_of(design, products.whitened.hessian))
        solution = pose_products(objective, design, products, log_lambda).solve(settings.progress)
    warn_of_failure(solution)
    return replace(
        fitted,
        rows=JoinedRows((*fitted.rows.each_part(), *parts)),
        design=design,
        objective=objective,
        solution=solution,
        posterior=Posterior(solution.curvature, solution.inverse_root),
        held_eta=None,
        route=Route("chunked", "update() added rows to the cross-products of an earlier fit"),
        products=products,
        labels=_joined_labels(fitted, data, new, added),
    )
