"""A fitted model's linear predictor as a function for other JAX programs."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fastgam.data import Factor, Floats, Frame, Kind, RowValues, Table, as_float, in_order_of, labels_of
from fastgam.data.convert import to_vector
from fastgam.data.vector import Vector
from fastgam.design import Block, SmoothTerm
from fastgam.design.functional import flattened
from fastgam.design.parametric import ParametricTerm
from fastgam.errors import DataError, FormulaError, warn
from fastgam.formula.traced import Traced, matched
from fastgam.ops import arrays
from fastgam.results.fitted import Fitted

Columns: TypeAlias = Mapping[str, arrays.Array]


def _contracted(margins: Sequence[Array], beta: Floats) -> Array:
    """The margins' row-wise Kronecker product, times β."""
    total = margins[0] @ beta.reshape(margins[0].shape[1], -1)
    for margin in margins[1:]:
        total = jnp.einsum("nj,njk->nk", margin, total.reshape(len(total), margin.shape[1], -1))
    return total[:, 0]


def _parametric_values(term: ParametricTerm, frame: Frame, beta: Floats) -> Array:
    total, start = jnp.zeros(frame.n_rows), 0
    for codings in term.blocks:
        margins = [jnp.asarray(coding.evaluate(frame[coding.label]), float) for coding in reversed(codings)]
        size = int(np.prod([margin.shape[1] for margin in margins]))
        total += _contracted(margins, beta[start : start + size]) if margins else beta[start]
        start += size
    return total


def _smooth_values(term: SmoothTerm, frame: Frame, beta: Floats) -> Array:
    width, basis = term.width(frame) or 1, term.basis
    columns = [flattened(frame[variable.label], width) for variable in term.covariates]
    is_known = jnp.ones(len(columns[0]), bool)
    for j, column in enumerate(columns):
        if (regions := basis.reader_of(j).covariate_space.regions) and not isinstance(column, Factor):
            codes: arrays.Array = matched(jnp.asarray(column), np.array(list(map(as_float, regions))))
            columns[j], is_known = Factor(codes, regions), is_known & (codes >= 0)
    beta = beta if term.constraint is None else term.constraint @ beta
    try:
        if basis.sparse_width:
            first, nonzero = basis.sparse_rows(columns)
            values = (nonzero * jnp.asarray(beta)[first[:, None] + np.arange(nonzero.shape[1])]).sum(axis=1)
        else:
            values = _contracted(list(map(jnp.asarray, basis.margins(columns))), beta)
    except jax.errors.JAXTypeError as error:
        raise FormulaError(
            f"{term.label} cannot be computed in JAX. Write its basis's evaluate() with jax.numpy."
        ) from error
    values = jnp.where(is_known, values + (basis.offset(columns) if basis.has_offset else 0), jnp.nan)
    values = values.reshape(frame.n_rows, width)
    by = term.multiplier(frame)
    return (values if by is None else values * by.reshape(frame.n_rows, -1)).sum(axis=1)


class Predictor:
    """A pure function from a dict of arrays to the linear predictor, with a column for each of several.

    Its keyword `offset`, an array or a number, replaces the model's offset, as in `predict`.

    Attributes:
        levels: The levels of each column that is a factor.
    """

    def __init__(self, fitted: Fitted, blocks: Sequence[Block]) -> None:
        self._schema, self._design, self._blocks = fitted.schema, fitted.design, blocks
        self._beta, self._count = fitted.design.to_model(fitted.solution.beta), fitted.family.predictors
        self._offset = (fitted.extras["offset"] or "offset") if "offset" in fitted.extras else None
        self._replaceable = fitted.replaceable_offsets
        columns = fitted.schema.columns
        self.levels = {name: column.levels for name, column in columns.items() if column.levels is not None}

    def _column(self, columns: Columns, name: str) -> Vector:
        if name not in columns:
            raise DataError(f"The predictor needs {name!r}, which the dict of arrays lacks.")
        given, described = columns[name], self._schema.columns.get(name)
        if labels_of(given) is not None:
            given = in_order_of(Table(columns).index, given, f"the column {name!r}")
        levels, kind = self.levels.get(name), getattr(getattr(given, "dtype", None), "kind", "O")
        if described and not isinstance(given, jax.Array) and kind not in "fiub":
            vector = described.conform(name, to_vector(given, f"The column {name!r}"))
            if vector.kind is described.kind and not isinstance(vector.data, Factor):
                given = vector.data
            elif isinstance(vector.data, Factor) and levels:
                codes: arrays.Array = jnp.where(vector.data.codes < len(levels), vector.data.codes, -1)
                return Vector(Factor(codes, levels, described.ordered), described.kind)
        values: arrays.Array = jnp.atleast_1d(jnp.asarray(given, float))
        if described and values.ndim != 1 + len(described.row_shape):
            raise DataError(
                f"{name!r} must have {1 + len(described.row_shape)} axes, not the shape {values.shape}."
            )
        if not (described and levels):
            return Vector(values, described.kind if described else Kind.NUMBER)
        numbers = np.array(list(map(as_float, levels)))
        codes = matched(values, np.arange(len(levels)) if np.isnan(numbers).any() else numbers)
        return Vector(Factor(codes, levels, described.ordered), described.kind)

    def __call__(self, columns: Columns, *, offset: RowValues = None) -> Array:
        has_other_offset = bool(self._replaceable) or self._offset not in (None, "offset")
        has_stray_key = "offset" in columns and "offset" not in self._schema.columns
        if offset is None and has_other_offset and has_stray_key:
            warn("The model's offset is not read from the key 'offset'. To replace it, pass offset= instead.")
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            eta = self._predictors(columns, offset)[: self._count]
        return eta[0] if self._count == 1 else jnp.stack(eta, axis=1)

    def _offset_argument(self, columns: Columns, offset: RowValues, n_rows: int) -> Array | float:
        """The offset that is given, or else the column that the fit had as its `offset=`."""
        if offset is None:
            return jnp.asarray(self._column(columns, self._offset).numbers()) if self._offset else 0.0
        if isinstance(offset, str):
            return jnp.asarray(self._column(columns, offset).numbers())
        if labels_of(offset) is not None:
            offset = in_order_of(Table(columns).index, offset, "offset")
        values = jnp.asarray(offset, float)
        if values.shape not in ((), (n_rows,)):
            raise DataError(f"offset must be one number or {n_rows:,}, not of the shape {values.shape}.")
        return values

    def _predictors(self, columns: Columns, offset: RowValues) -> list[Array]:
        design, traced = self._design, Traced(self._schema, cache(partial(self._column, columns)))
        offsets = ((), *design.offsets[1:]) if offset is not None and self._replaceable else design.offsets
        variables = [*design.variables(self._blocks), *(v for group in offsets for v in group)]
        values = {variable.label: traced.variable(variable) for variable in variables}
        lengths = set(map(len, values.values())) or {len(jnp.atleast_1d(c)) for c in columns.values()}
        if len(lengths) != 1:
            raise DataError(f"The arrays must have one length, not {sorted(lengths)}.")
        frame = Frame(values, lengths.pop())
        eta = [sum((values[v.label].ravel() for v in group), jnp.zeros(frame.n_rows)) for group in offsets]
        eta[0] += self._offset_argument(columns, offset, frame.n_rows)
        for block in self._blocks:
            beta = self._beta[block.columns]
            if block.smooth is not None:
                eta[block.predictor] += _smooth_values(block.term, frame, beta)
            else:
                eta[block.predictor] += _parametric_values(block.term, frame, beta)
        is_unknown = sum(column.codes < 0 for column in values.values() if isinstance(column, Factor))
        return [jnp.where(is_unknown, jnp.nan, predictor) for predictor in eta]
