"""What a smooth is: a basis and its penalties. Constraints, `by`, `id` and scaling are not its concern."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats, text_hint
from fastgam.errors import DataError, FormulaError, suggest, warn
from fastgam.introspection import has_users, is_users
from fastgam.ops import host
from fastgam.ops.arrays import namespace
from fastgam.smooths.evaluations import BLOCK_VALUES, Evaluations

if TYPE_CHECKING:
    from fastgam.smooths.fields.graph_penalty import GraphPenalty

MAX_BASIS_DIMENSION = 10_000
_EPSILON = np.finfo(float).eps
_TIE = 1e-7  # an entry of a unit vector that is smaller than this has the sign of its rounding error


def reflector(constraint: Floats, sign_if_tied: float = 1.0) -> Floats:
    """The v for which the Householder reflection I − 2 v vᵀ / vᵀv turns `constraint` onto the first axis.

    Two reflections do that, and the sign of the first entry chooses. Evenly spaced values can make that entry
    zero but for rounding. Then `sign_if_tied` chooses, so that every machine builds the same basis.
    """
    v = constraint / (math.sqrt(constraint @ constraint) or 1.0)
    v[0] += math.copysign(1, v[0] if abs(v[0]) > _TIE else sign_if_tied)
    return v


def null_space_of(constraint: Floats) -> Floats:
    """An orthonormal basis Z of the coefficients with constraint · β = 0, by one Householder reflection."""
    v = reflector(constraint)
    return np.eye(len(v), len(v) - 1, -1) - v[:, None] * (2 * v[1:] / (v @ v))


def root_rank(root: Floats) -> int:
    """The rank of a penalty's root. Rows are scaled to unit length, so that it owes nothing to their size."""
    lengths = np.sqrt(np.einsum("ij,ij->i", root, root))
    if not lengths.any():
        return 0
    used = lengths > 100 * _EPSILON * lengths.max()
    values = np.linalg.svd(root[used] / lengths[used, None], compute_uv=False)
    return int(np.count_nonzero(values > 100 * _EPSILON * max(root.shape) * values[0]))


@dataclass(frozen=True, eq=False)
class Reflection:
    """The matrix `null_space_of(normal)`, which can be multiplied without being formed."""

    normal: Floats  # of unit length

    __array_ufunc__ = None  # so that NumPy leaves `array @ self` to `__rmatmul__`

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.normal), len(self.normal) - 1

    @cached_property
    def _vector(self) -> Floats:
        v = self.normal.copy()
        v[0] += math.copysign(1, v[0])
        return v / math.sqrt(abs(v[0]))

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Floats:
        return self @ np.eye(self.shape[1])

    def __matmul__(self, other: Floats) -> Floats:
        whole = np.concatenate([np.zeros_like(other[:1]), other])
        return whole - np.multiply.outer(self._vector, self._vector @ whole)

    def __rmatmul__(self, other: Floats) -> Floats:
        return other[..., 1:] - np.multiply.outer(other @ self._vector, self._vector[1:])


@dataclass(frozen=True, eq=False)
class Penalty:
    """The quadratic penalty S = rootᵀ root.

    A root keeps the null space exact and has the square root of S's condition number. A root that is a
    vector stands for the diagonal matrix with those entries.
    """

    root: Floats

    @classmethod
    def from_matrix(cls, matrix: Floats, rank: int | None = None) -> Penalty:
        """The penalty with a given symmetric, positive semi-definite matrix. Give the rank if it is known."""
        values, vectors = np.linalg.eigh(matrix)
        if rank is None:
            rank = int(np.count_nonzero(values > 10 * len(values) * _EPSILON * values[-1]))
        values = np.maximum(values, np.finfo(float).eps * values[-1])
        return cls((vectors * np.sqrt(values)).T[len(values) - rank :])

    @property
    def size(self) -> int:
        return self.root.shape[-1]

    @property
    def is_diagonal(self) -> bool:
        return self.root.ndim == 1

    @property
    def dense_root(self) -> Floats:
        return np.diag(self.root)[self.root != 0] if self.is_diagonal else self.root

    @property
    def matrix(self) -> Floats:
        return np.diag(self.root**2) if self.is_diagonal else self.root.T @ self.root

    @property
    def diagonal(self) -> Floats:
        return self.root**2 if self.is_diagonal else np.einsum("ij,ij->j", self.root, self.root)

    @property
    def norm(self) -> float:
        """The largest absolute column sum of S."""
        return float(self.diagonal.max() if self.is_diagonal else np.abs(self.matrix).sum(axis=0).max())

    @property
    def on_graph(self) -> GraphPenalty | None:
        """This penalty, if it is a graph's Laplacian, which need never be made dense."""
        return None

    def scaled(self, factor: float) -> Penalty:
        return Penalty(self.root * math.sqrt(factor))

    def transformed(self, transform: Floats | Reflection | None) -> Penalty:
        """This penalty in terms of γ, where β = transform γ."""
        if transform is None:
            return self
        if not self.is_diagonal:
            return Penalty(self.root @ transform)
        root = (self.root[:, None] * np.asarray(transform))[self.root != 0]
        stays_diagonal = (np.count_nonzero(root, axis=1) <= 1).all()
        return Penalty(np.linalg.norm(root, axis=0) if stays_diagonal else root)


@dataclass(frozen=True, eq=False)
class BasisSpec:
    """What the formula asked of one basis.

    Attributes:
        term: The smooth as it was written, for messages.
        names: The covariates' names.
        k: The basis dimension, if it was given.
        m: The entries of `m`, with None for NA; empty if it was not given.
        xt: The `xt` argument, or None.
        knots: For each covariate, the knots that were given, or None.
        default_k: The dimension to use instead of the basis's own default, as for a tensor margin.
        has_id: Whether the smooth was given an `id`.
        further_k: The entries of `k` after the first, for a basis that `takes_several_k`.
        most_held: The most values of the basis's matrix that may be held at once.
    """

    term: str
    names: tuple[str, ...]
    k: int | None = None
    m: tuple[float | None, ...] = ()
    xt: object = None
    knots: tuple[Floats | None, ...] = ()
    default_k: int | None = None
    has_id: bool = False
    further_k: tuple[int | None, ...] = ()
    most_held: int = BLOCK_VALUES

    def error(self, message: str) -> FormulaError:
        return FormulaError(f"{self.term}: {message}")

    def data_error(self, message: str) -> DataError:
        return DataError(f"{self.term}: {message}")

    def numbers(self, columns: Sequence[Column]) -> list[Floats]:
        """The covariates, checked to be numbers that vary."""
        checked = []
        for name, column in zip(self.names, columns, strict=True):
            if isinstance(column, Factor):
                hint = text_hint(column) or f" Use bs='re', or by={name}."
                raise self.data_error(f"this basis needs numbers, but {name} is a factor or text.{hint}")
            if column.min() == column.max():
                raise self.data_error(f"{name} is constant, so it cannot be smoothed. Remove the term.")
            checked.append(column)
        return checked

    def only_covariate(self, columns: Sequence[Column]) -> Floats:
        if len(columns) != 1:
            raise self.error("this basis takes one covariate. Use te() or bs='tp' for several.")
        return self.numbers(columns)[0]

    def dimension(self, default: int, least: int, distinct: int | None = None) -> int:
        """The basis dimension, between `least` and the number of `distinct` points, if that limits it."""
        k = self.k or max(self.default_k or default, least)
        if k < least:
            warn(f"{self.term}: k={k} is too small for this basis, so it was raised to {least}.")
            k = least
        if distinct is None or k <= distinct:
            return k
        problem = f"{self.term}: there are only {distinct} distinct values of {', '.join(self.names)}"
        if distinct < least:
            raise DataError(f"{problem}, and this basis needs {least}. Use a parametric term instead.")
        if self.k:
            raise DataError(f"{problem}, fewer than k={k}. Lower k to {distinct} or less.")
        warn(f"{problem}, so k was lowered from {k} to {distinct}.")
        return distinct

    def each_k(self, count: int, part: str) -> list[int | None]:
        """The `k` of each of `count` parts; one value serves them all."""
        if len(self.further_k) not in (0, count - 1):
            raise self.error(f"k has {1 + len(self.further_k)} values. Give one, or one for each {part}.")
        return [self.k, *(self.further_k or [self.k] * (count - 1))]

    def order(self, index: int, default: int, most: int = 20) -> int:
        """Entry `index` of `m`, as a whole number."""
        value = self.m[index] if index < len(self.m) else None
        if value is None:
            return default
        if not 0 <= value <= most or value != int(value):
            raise self.error(f"m must hold whole numbers from 0 to {most}, not {value:g}.")
        return int(value)

    def fixed_order(self, order: int) -> None:
        """Warn if `m` asks for another order than the only one that the basis's penalty can have."""
        if any(value not in (None, order) for value in self.m):
            warn(
                f"{self.term}: m has no effect on the basis of {', '.join(self.names)}, whose penalty is "
                f"always of order {order}. For another, use bs='bs' or 'ps', or 'cp' for a cyclic smooth."
            )

    def extras(self, *known: str) -> Mapping[str, object]:
        """The named entries of `xt`, checked against those that the basis knows."""
        if self.xt is None:
            return {}
        if not known:
            raise self.error("this basis takes no xt. Remove it.")
        if not isinstance(self.xt, Mapping):
            raise self.error(f"xt must be a list of named entries, such as list({known[0]}=...).")
        for name in self.xt:
            if name not in known:
                raise self.error(
                    f"xt has no entry {name!r}; it takes {', '.join(known)}.{suggest(str(name), known)}"
                )
        return self.xt


class CovariateSpace(NamedTuple):
    """Where a basis's covariates lie, as far as grids, pictures and checks of it must know."""

    regions: tuple[str, ...] = ()  # the only values of the covariate, if it names regions
    polygons: tuple[Floats, ...] = ()  # of each region, if they are known
    outlines: tuple[Floats, ...] = ()  # of a boundary, outside which the basis is undefined
    is_sphere: bool = False  # whether the covariates are latitude and longitude
    is_isotropic: bool = True  # whether they have a common unit


class Basis(ABC):
    """A set of basis functions with penalties. A subclass gives `construct`, `evaluate` and `penalties`."""

    penalties: tuple[Penalty, ...]

    # Whether the coefficients are already function values, or the like, which a tensor product leaves alone.
    interpretable: ClassVar[bool] = False
    # Whether it is a random effect, which is never constrained, and stays random when another term is tested.
    random: ClassVar[bool] = False
    # Whether its factors keep every label at prediction. Those unseen in fitting follow the fitted levels.
    open_levels: ClassVar[bool] = False
    # Whether it can be a margin of a tensor product, or the base of a factor smooth, if it has one penalty.
    can_be_margin: ClassVar[bool] = True
    # False if, like mgcv's t2, it is fitted with only its unpenalised columns centred. That matters to ML.
    centred_in_fit: ClassVar[bool] = True
    # Whether `k` in s() may have a value for each of the basis's parts.
    takes_several_k: ClassVar[bool] = False
    # False if the basis has no knots, so that `knots=` has no effect on it.
    takes_knots: ClassVar[bool] = True
    # What replaces the "s" of the term's label, if anything.
    label_kind: str | None = None

    def __init_subclass__(cls) -> None:
        """Keep a user's subclass off the sparse path if it changes its values but not `sparse_rows`."""
        if is_users(cls) and has_users(cls, "evaluate", "margins") and not has_users(cls, "sparse_rows"):
            cls.sparse_width = 0  # type: ignore[assignment]

    @classmethod
    @abstractmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> Basis:
        """Place knots and build the penalties, from the covariates' values."""

    @abstractmethod
    def evaluate(self, columns: Sequence[Column]) -> Floats:
        """The (n, k) values of the basis functions."""

    @classmethod
    def construct_and_evaluate(cls, spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        """The basis and its `margins` at the same rows. Override it if one computation gives both."""
        basis = cls.construct(spec, columns)
        return basis, basis.evaluations(spec, columns)

    def evaluations(self, spec: BasisSpec, columns: Sequence[Column]) -> Evaluations:
        """The basis's `margins` at these rows. They are held in memory only if they are small and dense."""
        return Evaluations.of(self.margins, columns, 0 if self.sparse_width else spec.most_held)

    @property
    def sparse_width(self) -> int:
        """How many adjacent functions are non-zero in a row; or 0, if the sparse path cannot take them."""
        return 0

    def sparse_rows(self, columns: Sequence[Column]) -> tuple[NDArray[np.intp], Floats]:
        """Each row's first non-zero column, a multiple of `sparse_width`; and that many values from there."""
        raise NotImplementedError

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        """Matrices whose row-wise Kronecker product is `evaluate(columns)`."""
        values = self.evaluate(columns)
        return [np.ascontiguousarray(values, dtype=float) if namespace(values) is np else values]

    def margin_covariates(self, columns: Sequence[Column]) -> Sequence[Sequence[int]] | None:
        """The covariates on which each of `margins` depends; or None, if each depends on them all."""
        return None

    def offset(self, columns: Sequence[Column]) -> Floats:
        """The known part of the smooth (n), if `has_offset`."""
        raise NotImplementedError

    @property
    def has_offset(self) -> bool:
        return False

    def check(self, spec: BasisSpec, columns: Sequence[Column], found: Evaluations) -> None:
        """Refuse a basis whose matrix is not finite, or does not suit its penalties."""
        name, penalties = type(self).__name__, getattr(self, "penalties", None)
        margins, n_rows = (found.held, len(columns[0])) if found.held else (found.at(slice(2)), 2)
        if any(margin.ndim != 2 or len(margin) != n_rows for margin in margins):
            raise spec.error(f"{name}.evaluate must return a matrix with a row for each observation.")
        if not all(math.isfinite(margin.sum()) for margin in margins):
            raise spec.data_error("its basis is not finite on these data. Rescale its covariates.")
        size = found.size
        if not isinstance(penalties, tuple | list) or not all(isinstance(p, Penalty) for p in penalties):
            raise spec.error(f"{name}.penalties must be a tuple of Penalty; see Penalty.from_matrix.")
        if any(p.size != size or not 0 < p.diagonal.max() < np.inf for p in penalties):
            raise spec.error(f"each penalty of {name} must be finite, not zero, and have {size} columns.")

    def penalty_scales(self, norm: float) -> tuple[float, ...]:
        """What each penalty is multiplied by, given the ∞-norm of the basis's matrix."""
        return tuple(norm**2 / penalty.norm for penalty in self.penalties)

    def satisfying(self, constraint: Floats) -> Floats | Reflection:
        """A basis Z of the coefficients with constraint · β = 0: a matrix, or what multiplies as one."""
        return null_space_of(constraint)

    def reader_of(self, covariate: int) -> Basis:
        """The basis that is given a covariate: this one, or one of its margins."""
        return self

    @property
    def covariate_space(self) -> CovariateSpace:
        return CovariateSpace()

    @property
    def penalty_names(self) -> tuple[str, ...]:
        """What follows the term's label in the names of its smoothing parameters; by default, numbers."""
        return ()

    @property
    def zero_at_unseen_levels(self) -> bool:
        """Whether a level that the fit never saw is predicted at zero. Such a level has the code -1."""
        return self.random

    @property
    def needs_centring(self) -> bool:
        """Whether the sum-to-zero constraint must set this smooth apart from the intercept."""
        return not self.random

    @property
    def needs_side_constraints(self) -> bool:
        """Whether it takes part when columns that smooths of fewer covariates span are dropped."""
        return not self.random


class ProductOfMargins(Basis):
    """A basis that gives `margins` in place of `evaluate`."""

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return host.project(self.margins(columns))


class ScaledOnRows(Basis):
    """A basis that needs its values to scale itself, so gives `construct_and_evaluate`, not `construct`."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> Basis:
        return cls.construct_and_evaluate(spec, columns)[0]


def is_whole_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and float(value).is_integer()


def as_numbers(columns: Sequence[Column]) -> list[Floats]:
    """Covariates that `construct` has already found to be numbers."""
    return [namespace(column).asarray(column, dtype=float) for column in columns]
