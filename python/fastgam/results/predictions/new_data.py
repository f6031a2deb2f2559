"""Reads the rows on which to predict, and puts results back in their places."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastgam.data import Floats, Frame, Table
from fastgam.data.levels import listing
from fastgam.design.design import Block, SmoothBlock
from fastgam.errors import DataError, FormulaError, suggest
from fastgam.formula import Variable
from fastgam.mixed.random_effects import RandomEffects
from fastgam.results.fitted import Fitted


def blocks_named(fitted: Fitted, names: str | Sequence[str], argument: str) -> list[Block]:
    """The terms with the given labels, in which spaces do not matter. "s(x):g" names all of g's levels."""
    blocks, found = fitted.design.blocks, list[Block]()
    is_list = isinstance(names, list | tuple | set) or (hasattr(names, "tolist") and np.ndim(names))
    for name in names if is_list else [names]:
        key = "Intercept" if name == "(Intercept)" else str(name).replace(" ", "")
        matches = [block for block in blocks if block.label.replace(" ", "") == key] or [
            block for block in fitted.design.smooths if block.term.stem.replace(" ", "") == key
        ]
        if not matches:
            labels = [block.label for block in blocks]
            raise FormulaError(
                f"{argument} names {name!r}, which is not a term. They are {listing(labels)}."
                + suggest(key, labels)
            )
        found += matches
    return found


def blocks_without(fitted: Fitted, exclude: str | Sequence[str] | None) -> list[Block]:
    excluded = [] if exclude is None else blocks_named(fitted, exclude, "exclude")
    return [block for block in fitted.design.blocks if block not in excluded]


def random_terms(fitted: Fitted, random: object) -> list[RandomEffects]:
    """Those of `gamm` that are asked for: all, none, or those of the groupings named."""
    terms = {term.label: term for term in fitted.mixed.terms} if fitted.mixed else {}
    if isinstance(random, bool | np.bool_) and (terms or not random):
        return list(terms.values()) * bool(random)
    if not terms:
        raise FormulaError(
            "random= is for the random effects of gamm, and this model has none. Leave it out."
        )
    names = list(dict.fromkeys(map(str, random if isinstance(random, list | tuple) else [random])))
    for name in (name for name in names if name not in terms):
        raise FormulaError(f"random must be True, False, or some of {listing(list(terms))}; not {name!r}.")
    return [terms[name] for name in names]


def levels_of(fitted: Fitted, block: SmoothBlock) -> list[SmoothBlock]:
    """The smooths of all the levels of its `by`."""
    return [other for other in fitted.design.smooths if other.term.stem == block.term.stem]


def _summed_variables(fitted: Fitted, blocks: Sequence[Block]) -> set[Variable]:
    """The variables that only smooths of matrices use, whose sums may run over any number of columns."""
    summed, others = set[Variable](), set[Variable]()
    for block in blocks:
        is_summed = isinstance(block, SmoothBlock) and block.term.width(fitted.sample)
        (summed if is_summed else others).update(block.term.variables)
    return summed - others


def _new_frame(
    fitted: Fitted,
    newdata: Any,
    blocks: Sequence[Block],
    others: Sequence[Variable] = (),
    offset: Any = None,
    without: Collection[str] = (),
    groups: Sequence[Variable] = (),
    new_groups: Sequence[Variable] = (),
) -> Frame:
    """A factor may have levels that the fit never saw if every term that uses it allows them."""
    random, any_levels = {v.label for v in groups}, {v.label for v in new_groups}
    closed = {v.label for v in others}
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
        [
            variable
            for variable in dict.fromkeys([*fitted.design.variables(blocks), *others, *groups, *new_groups])
            if variable.label not in without
        ],
        extras={"offset": offset},
        open_levels=random - closed,
        any_levels=any_levels - closed,
        any_width=_summed_variables(fitted, blocks) - set(others),
    )


def terms_frame(
    fitted: Fitted, newdata: Any, blocks: Sequence[Block], random: Sequence[RandomEffects] = ()
) -> Frame:
    """The variables of the given terms. Without new data, those of the rows used in fitting."""
    if newdata is None:
        return fitted.frame.take(slice(None))
    slopes, groups = [v for term in random for v in term.slopes], [v for term in random for v in term.groups]
    return _new_frame(fitted, newdata, blocks, slopes, groups=groups)


def covariate_frame(fitted: Fitted, newdata: Any, block: Block, without: str) -> Frame:
    """The term's variables, but for any `by` and the one named."""
    by = (
        block.term.by
        if isinstance(block, SmoothBlock) and block.term.by not in block.term.covariates
        else None
    )
    return _new_frame(fitted, newdata, [block], without=[without, by.label if by else ""])


def predictor_frame(
    fitted: Fitted,
    newdata: Any,
    blocks: Sequence[Block],
    offset: Any,
    random: Sequence[RandomEffects] = (),
    others: Sequence[Variable] = (),
    new_groups: Sequence[Variable] = (),
) -> Frame:
    """As `terms_frame`, with the offsets and `others` too; and `new_groups`, which may have any levels."""
    if newdata is None:
        if offset is not None:
            raise DataError("offset= applies to new data. Pass the table as newdata.")
        return terms_frame(fitted, None, blocks)
    replaced = () if offset is None else fitted.replaceable_offsets
    if offset is None and "offset" in fitted.extras:
        offset = fitted.extras["offset"]
        if offset is None:
            raise DataError(
                "The model was fitted with an array as its offset. Give offset= for the new rows, or 0."
            )
    offsets = [variable for own in fitted.design.offsets for variable in own][len(replaced) :]
    others = [*offsets, *others, *(v for term in random for v in term.slopes)]
    groups = [v for term in random for v in term.groups]
    frame = _new_frame(fitted, newdata, blocks, others, offset, groups=groups, new_groups=new_groups)
    for variable in replaced:
        # The design adds the formula's offsets. One that a term also uses has to keep its values.
        values = frame.columns.setdefault(variable.label, np.zeros(frame.n_rows))
        frame.extras["offset"] = frame.extras["offset"] - np.asarray(values).ravel()
    return frame


def row_index(fitted: Fitted, newdata: Any) -> pd.Index:
    """The labels of all the rows of the new data, or else of the rows used in fitting."""
    if newdata is None:
        return fitted.index
    table = Table(newdata)
    return pd.RangeIndex(table.n_rows) if table.index is None else table.index.copy()


def aligned(values: Floats, frame: Frame) -> Floats:
    """Results for the frame's rows (along the first axis), with NaN for the table's incomplete rows."""
    if len(frame.kept) == frame.n_rows:
        return values
    whole = np.full((len(frame.kept), *values.shape[1:]), np.nan)
    whole[frame.kept] = values
    return whole
