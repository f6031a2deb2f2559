"""The checked arguments of a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from fastgam.data import Floats
from fastgam.design.options import SmoothRequest
from fastgam.design.penalties.para_pen import ParametricPenalty
from fastgam.families.base import Family
from fastgam.formula import Formula
from fastgam.formula.context import Context
from fastgam.mixed.request import MixedSettings
from fastgam.runtime.placement import Placement
from fastgam.runtime.progress import ProgressOption


class ChunkSize(NamedTuple):
    """A chunk's size in rows, or else in bytes of the model matrix."""

    n_rows: int = 0
    n_bytes: int = 0

    def rows(self, p: int) -> int:
        return self.n_rows or max(self.n_bytes // (8 * p), 1)


@dataclass(frozen=True, eq=False)
class Settings:
    """A model's arguments, once they have been checked."""

    formulas: tuple[Formula, ...]
    requests: Sequence[Sequence[SmoothRequest]]
    family: Family
    criterion: str  # a name in `CRITERIA`
    fellner_schall: bool
    fast: bool  # fREML
    select: bool
    gamma: float
    scale: float | None
    sp: Floats | pd.Series | None
    para_pen: Sequence[ParametricPenalty]
    context: Context
    execution_path: str
    discrete: bool | int | None
    rho: float
    chunk_size: ChunkSize | None
    progress: ProgressOption
    mixed: MixedSettings | None
    placement: Placement

    @property
    def bins(self) -> int | None:
        return None if isinstance(self.discrete, bool) else self.discrete
