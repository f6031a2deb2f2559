"""What every correlation structure has: a form, parameters, and a function of distance."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fastgam.errors import FormulaError
from fastgam.formula import Variable, parse_formula
from fastgam.formula.grouping import grouping_variables
from fastgam.formula.syntax import Chain, Unary, deparse, parse
from fastgam.ops.arrays import Array, Floats


class Form(NamedTuple):
    """The variables of "~ position | group". Without positions, rows are one apart in the data's order."""

    positions: tuple[Variable, ...]
    groups: tuple[Variable, ...]


class Spacing(NamedTuple):
    """How far apart the rows within groups lie."""

    nearest: float  # the median distance from a row to its nearest
    farthest: float
    largest: int  # the most rows in a group


def _in_r(value: object) -> str:
    if isinstance(value, tuple):
        return f"c({', '.join(map(repr, value))})"
    if isinstance(value, bool):
        return str(value).upper()
    return "NULL" if value is None else str(value)


@dataclass(frozen=True, repr=False)
class Correlation:
    """The base of the structures. Their parameters θ are free of constraints.

    Args:
        value: The parameters from which to start, or at which to stay.
        form: "~ position | group". Rows of different groups are independent.
        fixed: Whether the parameters stay at `value`.
    """

    value: Sequence[float] | Floats | float | None = None
    _: KW_ONLY
    form: str = "~1"
    fixed: bool = False

    name: ClassVar[str]
    most_positions: ClassVar[float] = 1
    is_exchangeable: ClassVar[bool] = False  # whether all pairs in a group are alike, wherever they are
    is_spatial: ClassVar[bool] = False  # whether it is a function of a distance, and not of a gap in time
    needs_whole_gaps: ClassVar[bool] = False
    has_several_optima: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.check_flag("fixed")
        if len(self.variables.positions) > self.most_positions:
            raise self.error("its form takes one position, as in ~time|group. For more, use corExp.")
        if self.value is None:
            if self.fixed:
                raise self.error(f"fixed=TRUE needs a value for {', '.join(self.parameter_names)}.")
            return
        try:
            values = np.array(self.value, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            values = np.zeros(0)
        with np.errstate(all="ignore"):
            if values.shape != (len(self.parameter_names),) or not np.isfinite(self.free(values, 2)).all():
                raise self.error(f"value must be {self.valid_values}, not {self.value!r}.")
        object.__setattr__(self, "value", tuple(values.tolist()))

    def __repr__(self) -> str:
        """nlme's spelling, which `gamm` reads too."""
        given = ((f.name, getattr(self, f.name)) for f in fields(self) if getattr(self, f.name) != f.default)
        return f"{self.name}({', '.join(f'{name}={_in_r(value)}' for name, value in given)})"

    def error(self, problem: str) -> FormulaError:
        return FormulaError(f"In {self.name}: {problem}")

    def check_flag(self, name: str) -> None:
        if not isinstance(getattr(self, name), bool):
            raise self.error(f"{name} must be True or False, not {getattr(self, name)!r}.")

    @cached_property
    def variables(self) -> Form:
        tree = parse(self.form) if isinstance(self.form, str) else None
        if not (isinstance(tree, Unary) and tree.operator == "~"):
            raise self.error(f"form must be like '~1|group' or '~time|group', not {self.form!r}.")
        left, groups = tree.operand, tuple[Variable, ...]()
        if isinstance(left, Chain) and left.operators == ("|",):
            groups = grouping_variables(left.operands[1])[-1]
            left = left.operands[0]
        formula = parse_formula(f"~ {deparse(left)}")
        if formula.smooths or formula.offsets or any(len(term) > 1 for term in formula.parametric):
            raise self.error(f"the positions in {self.form} must be variables, joined by '+'.")
        return Form(tuple(term[0] for term in formula.parametric), groups)

    @property
    def kind(self) -> Self:
        """The structure with only the arguments that a compiled program depends on."""
        return replace(self, value=None, form="~1", fixed=False)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def valid_values(self) -> str:
        raise NotImplementedError

    @property
    def is_markov(self) -> bool:
        """Whether a row depends on the earlier ones only through the last."""
        return False

    @property
    def is_elementwise(self) -> bool:
        """Whether each reported parameter is a monotonic function of its own θ."""
        return True

    @property
    def norm(self) -> float:
        """The p of the Minkowski distance between positions."""
        return 2

    def free(self, values: Floats, largest: int) -> Floats:
        """θ for these parameters, which is not finite unless they are valid."""
        raise NotImplementedError

    def reported(self, theta: Array, largest: Array) -> Array:
        """The parameters for this θ, when the largest group has so many rows. It undoes `free`."""
        raise NotImplementedError

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        """θ for a correlation that dies away over about the given distance."""
        raise NotImplementedError

    def at(self, theta: Array, distances: Array, longest: int) -> Array:
        """The correlations at positive distances, in NumPy or JAX. Whole gaps are below `longest`."""
        raise NotImplementedError

    def starts(self, spacing: Spacing) -> list[Floats]:
        """The θ from which to search."""
        if self.value is not None:
            with np.errstate(all="ignore"):
                theta = self.free(np.array(self.value), spacing.largest)
            if not np.isfinite(theta).all():
                raise self.error(f"value is not possible in a group of {spacing.largest} rows. Raise it.")
            return [theta]
        further = np.geomspace(spacing.nearest, spacing.farthest, 4)[1:3] if self.has_several_optima else ()
        return [self.first_theta(spacing, reach) for reach in (spacing.nearest, *further)]
