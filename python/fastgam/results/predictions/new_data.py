"""Reads the rows and the terms with which to predict, and puts results back in their places."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from fastgam.data import Floats, Frame, RowValues, Table, TableLike, listing
from fastgam.design import Block
from fastgam.errors import DataError, FormulaError, suggest
from fastgam.formula import Variable
from fastgam.mixed.random_effects import RandomEffects
from fastgam.results.fitted import Fitted

NewData: TypeAlias = TableLike | None  # None stands for the rows used in fitting
Variables: TypeAlias = Sequence[Variable]
Labels: TypeAlias = str | Sequence[str] | None


def blocks_named(fitted: Fitted, names: str | Sequence[str], argument: str) -> list[Block]:
    """The terms with the given labels, in which spaces do not matter. "s(x):g" names all of g's levels."""
    blocks, found = fitted.design.blocks, list[Block]()
    is_list = isinstance(names, list | tuple | set) or (hasattr(names, "tolist") and np.ndim(names))
    for name in names if is_list else [names]:
        key = "Intercept" if name == "(Intercept)" else str(name).replace(" ", "")
        matches = [block for block in blocks if block.label.replace(" ", "") == key]
        matches = matches or [b for b in fitted.design.smooths if b.term.stem.replace(" ", "") == key]
        if not matches:
            labels = [block.label for block in blocks]
            raise FormulaError(
                f"{argument} names {name!r}, which is not a term. They are {listing(labels)}."
                + suggest(key, labels)
            )
        found += matches
    return found


def blocks_without(fitted: Fitted, exclude: Labels) -> list[Block]:
    excluded = [] if exclude is None else blocks_named(fitted, exclude, "exclude")
    return [block for block in fitted.design.blocks if block not in excluded]


def random_terms_named(fitted: Fitted, random: object) -> list[RandomEffects]:
    """The random terms of `gamm` that are asked for: all, none, or those of the groupings named."""
    terms = {term.label: term for term in fitted.random_terms}
    if isinstance(random, bool | np.bool_) and (terms or not random):
        return list(terms.values()) if random else []
    if not terms:
        raise FormulaError(
            "random= is for the random effects of gamm, and this model has none. Leave it out."
        )
    names = list(dict.fromkeys(map(str, random if isinstance(random, list | tuple) else [random])))
    if unknown := [name for name in names if name not in terms]:
        raise FormulaError(
            f"random must be True, False, or some of {listing(list(terms))}; not {unknown[0]!r}."
        )
    return [terms[name] for name in names]


def _summed_variables(fitted: Fitted, blocks: Sequence[Block]) -> set[Variable]:
    """The variables that only smooths of matrices use, whose sums may run over any number of columns."""
    summed, others = set[Variable](), set[Variable]()
    for block in blocks:
        (summed if block.term.width(fitted.sample) else others).update(block.term.variables)
    return summed - others


@dataclass(frozen=True, eq=False)
class Request:
    """The rows and the terms of a prediction."""

    fitted: Fitted
    newdata: NewData
    blocks: Sequence[Block]
    offset: RowValues = None  # replaces the model's
    random: Sequence[RandomEffects] = ()  # the terms of gamm whose predicted effects are added

    @classmethod
    def of(
        cls, fitted: Fitted, newdata: NewData, exclude: Labels, offset: RowValues, random: object
    ) -> "Request":
        """Read the arguments of `GAM.predict`."""
        blocks = blocks_without(fitted, exclude)
        return cls(fitted, newdata, blocks, offset, random_terms_named(fitted, random))

    def terms_frame(
        self, others: Variables = (), new_groups: Variables = (), without: Collection[str] = ()
    ) -> Frame:
        """The terms' variables and `others`, and `new_groups`, whose unseen levels are told apart.

        A factor may have levels that the fit never saw only if every term that uses it allows them.
        """
        fitted, blocks = self.fitted, self.blocks
        if self.newdata is None:
            return fitted.frame.take(slice(None))
        others = [*others, *(variable for term in self.random for variable in term.slopes)]
        groups = [variable for term in self.random for variable in term.groups]
        open_levels, any_levels = {v.label for v in groups}, {v.label for v in new_groups}
        closed = {variable.label for variable in others}
        for block in blocks:
            lenient = set()
            if block.smooth:
                for index, variable in enumerate(block.term.covariates):
                    basis = block.term.basis.reader_of(index)
                    if basis.open_levels or basis.zero_at_unseen_levels:
                        (any_levels if basis.open_levels else open_levels).add(variable.label)
                        lenient.add(variable)
            closed |= {variable.label for variable in block.term.variables if variable not in lenient}
        variables = dict.fromkeys([*fitted.design.variables(blocks), *others, *groups, *new_groups])
        return fitted.schema.frame(
            Table(self.newdata),
            [variable for variable in variables if variable.label not in without],
            extras={"offset": self.offset},
            open_levels=open_levels - closed,
            any_levels=any_levels - closed,
            any_width=_summed_variables(fitted, blocks) - set(others),
        )

    def predictor_frame(self, others: Variables = (), new_groups: Variables = ()) -> Frame:
        """The frame of `terms_frame`, with the model's offsets too."""
        fitted, offset = self.fitted, self.offset
        if self.newdata is None:
            if offset is not None:
                raise DataError("offset= applies to new data. Pass the table as newdata.")
            return self.terms_frame()
        replaced = () if offset is None else fitted.replaceable_offsets
        if offset is None and "offset" in fitted.extras:
            offset = fitted.extras["offset"]
            if offset is None:
                raise DataError(
                    "The model was fitted with an array as its offset. Give offset= for the new rows, or 0."
                )
        offsets = [variable for variables in fitted.design.offsets for variable in variables][len(replaced) :]
        frame = replace(self, offset=offset).terms_frame([*offsets, *others], new_groups)
        for variable in replaced:
            # The design adds the formula's offsets. One that a term also uses has to keep its values.
            values = frame.columns.setdefault(variable.label, np.zeros(frame.n_rows))
            frame.extras["offset"] = frame.extras["offset"] - np.asarray(values).ravel()
        return frame


def covariate_frame(fitted: Fitted, newdata: TableLike, block: Block, without: str) -> Frame:
    """The term's variables in the new data, but for any `by` and the one named."""
    left_out = [without]
    if block.term.by and block.term.by not in block.term.covariates:
        left_out.append(block.term.by.label)
    return Request(fitted, newdata, [block]).terms_frame(without=left_out)


def row_index(fitted: Fitted, newdata: NewData) -> pd.Index:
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
