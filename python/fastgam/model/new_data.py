"""Reads the rows on which to predict, and puts results back in their places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastgam.columns import Floats
from fastgam.design.design import Block, SmoothBlock
from fastgam.errors import DataError, FormulaError, suggest
from fastgam.formula import Frame, Table, Variable
from fastgam.inference.fitted import Fitted


def blocks_named(fitted: Fitted, names: str | Sequence[str], argument: str) -> list[Block]:
    """The terms with the given labels, in which spaces do not matter."""
    blocks, found = fitted.design.blocks, []
    for name in (
        names if isinstance(names, list | tuple | set | np.ndarray) or hasattr(names, "tolist") else [names]
    ):
        key = "Intercept" if name == "(Intercept)" else str(name).replace(" ", "")
        matches = [block for block in blocks if block.label.replace(" ", "") == key]
        if not matches:
            labels = [block.label for block in blocks]
            raise FormulaError(
                f"{argument} names {name!r}, which is not a term. They are {', '.join(labels)}."
                + suggest(key, labels)
            )
        found += matches
    return found


def _summed_variables(fitted: Fitted, blocks: Sequence[Block]) -> set[Variable]:
    """The variables that only smooths of matrices use, whose sums may run over any number of columns."""
    summed, others = set[Variable](), set[Variable]()
    for block in blocks:
        is_summed = isinstance(block, SmoothBlock) and block.term.width(fitted.sample)
        (summed if is_summed else others).update(block.term.variables)
    return summed - others


def _new_frame(
    fitted: Fitted, newdata: Any, blocks: Sequence[Block], others: Sequence[Variable] = (), offset: Any = None
) -> Frame:
    """A factor may have levels that the fit never saw if every term that uses it allows them."""
    random, any_levels, closed = set[str](), set[str](), set[str]()
    for block in blocks:
        lenient = set()
        if isinstance(block, SmoothBlock):
            for index, variable in enumerate(block.term.covariates):
                basis = block.term.basis.reader_of(index)
                if basis.open_levels or basis.zero_at_unseen_levels:
                    (any_levels if basis.open_levels else random).add(variable.label)
                    lenient.add(variable)
        closed |= {variable.label for variable in block.term.variables if variable not in lenient}
    return fitted.schema.frame(
        Table(newdata),
        [*fitted.design.variables(blocks), *others],
        extras={"offset": offset},
        open_levels=random - closed,
        any_levels=any_levels - closed,
        any_width=_summed_variables(fitted, blocks) - set(others),
    )


def terms_frame(fitted: Fitted, newdata: Any, blocks: Sequence[Block]) -> Frame:
    """The variables of the given terms. Without new data, those of the rows used in fitting."""
    if newdata is None:
        return fitted.frame.take(slice(None))
    return _new_frame(fitted, newdata, blocks)


def predictor_frame(fitted: Fitted, newdata: Any, blocks: Sequence[Block], offset: Any) -> Frame:
    """As `terms_frame`, with the offsets too."""
    if isinstance(offset, int | float | np.number):
        offset = np.full(0 if newdata is None else Table(newdata).n_rows, offset)
    if newdata is None:
        if offset is not None:
            raise DataError("offset= applies to new data. Pass the table as newdata.")
        return terms_frame(fitted, None, blocks)
    if offset is None and "offset" in fitted.extras:
        offset = fitted.extras["offset"]
        if offset is None:
            raise DataError(
                "The model was fitted with an array as its offset. Give offset= for the new rows, or 0."
            )
    offsets = [variable for own in fitted.design.offsets for variable in own]
    return _new_frame(fitted, newdata, blocks, offsets, offset)


def aligned(values: Floats, frame: Frame) -> Floats:
    """Results for the frame's rows (along the first axis), with NaN for the table's incomplete rows."""
    if len(frame.kept) == frame.n_rows:
        return values
    whole = np.full((len(frame.kept), *values.shape[1:]), np.nan)
    whole[frame.kept] = values
    return whole
