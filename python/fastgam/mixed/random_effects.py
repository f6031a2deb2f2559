"""The terms of `random=`: for each level of a grouping, a few coefficients with a covariance of their own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.data.columns import number_combinations
from fastgam.design.parametric import ParametricTerm, parametric_terms
from fastgam.errors import DataError, FormulaError
from fastgam.formula import Formula, Variable, parse_formula
from fastgam.formula.grouping import factors_of, grouping_label, grouping_variables
from fastgam.formula.syntax import Call, Chain, Name, Unary, deparse, parse
from fastgam.ops.arrays import Array, namespace
from fastgam.ops.host import triangular_factor

MAX_WIDTH = 12  # coefficients for each level
_EXAMPLE = "as in {'subject': '~1 + age'}"
_IS_DIAGONAL = {"pdSymm": False, "pdLogChol": False, "pdDiag": True}


class RandomRequest(NamedTuple):
    groups: tuple[Variable, ...]
    formula: Formula
    is_diagonal: bool


def _read_effects(name: str, text: object) -> tuple[Formula, bool]:
    node, is_diagonal = parse(text) if isinstance(text, str) else None, False
    if isinstance(node, Call) and node.function in _IS_DIAGONAL and len(node.arguments) == 1:
        is_diagonal = _IS_DIAGONAL[node.function]
        node = node.arguments[0][1]
    if not (isinstance(node, Unary) and node.operator == "~") or (
        isinstance(node.operand, Chain) and "|" in node.operand.operators
    ):
        raise FormulaError(
            f"random[{name!r}] must be a formula with no left side and no '|', {_EXAMPLE}, or pdDiag() of "
            f"one; not {text!r}."
        )
    formula = parse_formula(deparse(node))
    if formula.smooths or formula.offsets or not (formula.intercept or formula.parametric):
        raise FormulaError(
            f"random[{name!r}] takes an intercept and slopes, not {text!r}. For random curves, use bs='fs'."
        )
    return formula, is_diagonal


def _read_groups(name: str) -> list[tuple[Variable, ...]]:
    """A key with none of the grouping operators is a column's name, whatever it looks like."""
    return grouping_variables(parse(name) if set(name) & set("/:(`") else Name(name))


def read_random(random: object) -> tuple[RandomRequest, ...]:
    if not (isinstance(random, Mapping) and all(isinstance(name, str) for name in random)):
        raise FormulaError(f"random must map the names of grouping factors to formulas, {_EXAMPLE}.")
    requests: dict[frozenset[Variable], RandomRequest] = {}
    for name, text in random.items():
        for groups in _read_groups(name):
            if frozenset(groups) in requests:
                raise FormulaError(f"random names {grouping_label(groups)} twice. Give it one formula.")
            requests[frozenset(groups)] = RandomRequest(groups, *_read_effects(name, text))
    return tuple(requests.values())


class Covariance(NamedTuple):
    """Λ Λᵀ, for a triangular Λ whose entries are sinh θ.

    That is linear near zero, so a singular covariance is an ordinary optimum, and is a logarithm far from it.
    """

    width: int
    is_diagonal: bool

    @property
    def units(self) -> Floats:
        """The indicator of each parameter's place in Λ (θ, width, width)."""
        rows, columns = np.diag_indices(self.width) if self.is_diagonal else np.tril_indices(self.width)
        return np.eye(self.width)[rows, :, None] * np.eye(self.width)[columns, None]

    @property
    def first_theta(self) -> Floats:
        return 0.7 * self.units.trace(0, 1, 2)

    def root(self, theta: Array) -> Array:
        xp = namespace(theta)
        return xp.tensordot(xp.sinh(theta), self.units, 1)


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """A level's coefficients are `conditioner` Λ u, for independent u with the residuals' variance."""

    groups: tuple[Variable, ...]
    combinations: NDArray[np.int32]  # (factors, levels): the codes that make each level
    terms: tuple[ParametricTerm, ...]
    names: tuple[str, ...]
    is_diagonal: bool
    conditioner: Floats  # makes the slopes' columns orthonormal, so that their units do not matter

    @classmethod
    def of(cls, request: RandomRequest, frame: Frame, weights: Floats) -> "RandomEffects":
        label, parametric = grouping_label(request.groups), parametric_terms(request.formula, frame)
        if parametric.n_columns > MAX_WIDTH:
            raise FormulaError(
                f"random[{label!r}] has {parametric.n_columns} coefficients for each level; the limit is "
                f"{MAX_WIDTH}. For a factor within it, use the key '{label}:factor' with '~1'."
            )
        codes = np.stack([factor.codes for factor in factors_of(request.groups, frame)])
        firsts = np.unique(number_combinations(list(codes), frame.n_rows), return_index=True)[1]
        if len(firsts) < 2:
            raise DataError(f"{label} has only one level in the rows used. Leave it out of random.")
        Z = np.hstack([term.evaluate(frame) for term in parametric.terms])
        Z *= np.sqrt(weights / np.count_nonzero(weights))[:, None]
        R, lengths = triangular_factor([Z]), np.linalg.norm(Z, axis=0)
        if (is_aliased := np.abs(R.diagonal()) <= 1e-11 * lengths).any():
            name = parametric.names[is_aliased.argmax()]
            raise DataError(f"In random[{label!r}], {name} is aliased with earlier effects. Leave it out.")
        conditioner = np.diag(1 / lengths) if request.is_diagonal else scipy.linalg.lapack.dtrtri(R)[0]
        terms, names = parametric.terms, parametric.names
        return cls(request.groups, codes[:, firsts], terms, names, request.is_diagonal, conditioner)

    @property
    def label(self) -> str:
        return grouping_label(self.groups)

    @property
    def covariance(self) -> Covariance:
        return Covariance(len(self.names), self.is_diagonal)

    @property
    def n_levels(self) -> int:
        return self.combinations.shape[1]

    @property
    def slopes(self) -> list[Variable]:
        return [variable for term in self.terms for variable in term.variables]

    def values(self, frame: Frame) -> Floats:
        """The conditioned columns (n, width) that each level's coefficients multiply."""
        return np.hstack([term.evaluate(frame) for term in self.terms]) @ self.conditioner

    def levels(self, frame: Frame) -> NDArray[np.intp]:
        """Each row's level, or −1 if the fit did not have it."""
        pairs = zip(self.combinations, factors_of(self.groups, frame), strict=True)
        codes = [np.append(known, new.codes) for known, new in pairs]
        numbers = number_combinations(codes, self.n_levels + frame.n_rows)
        table = np.full(len(numbers), -1)
        table[numbers[: self.n_levels]] = np.arange(self.n_levels)
        return table[numbers[self.n_levels :]]
