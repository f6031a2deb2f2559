"""Tensor product smooths, `te` and `ti` (Wood 2006)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastgam.data import Column, Factor, Floats
from fastgam.data.columns import consecutive_slices
from fastgam.errors import warn
from fastgam.ops import host
from fastgam.smooths.base import Basis, BasisSpec, CovariateSpace, Penalty, ProductOfMargins, null_space_of
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.registry import constructed


@dataclass(frozen=True, eq=False)
class MarginSpec:
    """What the formula asked of one margin."""

    basis: type[Basis]
    spec: BasisSpec
    penalised: bool
    centred: bool

    def holding(self, most_held: int) -> "MarginSpec":
        """This request, for a basis of which so many values may be held at once."""
        if most_held == self.spec.most_held:
            return self
        return replace(self, spec=replace(self.spec, most_held=most_held))

    def construct(self, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        """The checked basis, and its own margins at the given rows."""
        basis, parts = constructed(self.basis, self.spec, columns)
        basis.check(self.spec, columns, parts)
        return basis, parts

    def construct_as_margin(self, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        """What `construct` gives, checked to suit a tensor product too."""
        if not self.basis.can_be_margin:
            raise self.spec.error(
                f"the basis of {', '.join(self.spec.names)} cannot be a margin of a tensor product. "
                "Use s(), or give a factor a margin of its own with bs='re'."
            )
        basis, parts = self.construct(columns)
        if basis.has_offset:
            raise self.spec.error("a margin cannot have a known part, such as boundary values. Use s().")
        if len(basis.penalties) != 1:
            raise self.spec.error(
                "each margin of a tensor product must have exactly one penalty. Use another basis, such as "
                "'ps'."
            )
        return basis, parts


@dataclass(frozen=True, eq=False)
class Margin:
    """One factor of the product: a basis of some of the covariates, in the coordinates β = transform γ."""

    basis: Basis
    covariates: slice
    transform: Floats | None

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return host.project(self.basis.margins(columns[self.covariates]), self.transform)


def _to_values(spec: BasisSpec, basis: Basis, x: Floats, transform: Floats | None, k: int) -> Floats | None:
    """The transform after which a margin's k coefficients are its values at evenly spaced points."""
    at_points = host.project(basis.margins([np.linspace(x.min(), x.max(), k)]), transform)
    if np.linalg.cond(at_points) > np.finfo(float).eps ** -0.66:
        warn(f"{spec.term}: the margin of {spec.names[0]} is taken with np=FALSE.")
        return transform
    inverse = np.linalg.inv(at_points)
    return inverse if transform is None else transform @ inverse


def all_held(parts: Sequence[Evaluations]) -> list[Floats] | None:
    """The margins of all the parts, if every part holds its own in memory."""
    margins = [margin for part in parts for margin in part.held or ()]
    return margins if all(part.held for part in parts) else None


def with_covariates(requests: Sequence[MarginSpec]) -> list[tuple[MarginSpec, slice]]:
    """Each request, with the range of the smooth's covariates that its margin takes."""
    ranges = consecutive_slices(len(request.spec.names) for request in requests)
    return list(zip(requests, ranges, strict=True))


def _margin(
    request: MarginSpec, covariates: slice, all_columns: Sequence[Column], by_values: bool
) -> tuple[Margin, Evaluations]:
    columns = all_columns[covariates]
    basis, parts = request.construct_as_margin(columns)
    transform, size = None, parts.size
    if request.centred and basis.needs_centring:
        transform, size = null_space_of(parts.summary()[0]), size - 1
    if by_values and len(columns) == 1 and not basis.interpretable and not isinstance(columns[0], Factor):
        transform = _to_values(request.spec, basis, columns[0], transform, size)
    if transform is not None or len(parts.sizes) > 1:
        parts = parts.mapped(lambda margins: host.project(margins, transform))
    return Margin(basis, covariates, transform), parts


@dataclass(frozen=True, eq=False)
class TensorProduct(ProductOfMargins):
    """All products of the margins' functions, with a penalty for the wiggliness along each margin."""

    factors: tuple[Margin, ...]
    penalties: tuple[Penalty, ...]
    is_interaction: bool

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> Basis:
        raise spec.error("a tensor product is made from its margins. Write te(...) or ti(...).")

    @classmethod
    def from_margins(
        cls, requests: Sequence[MarginSpec], columns: Sequence[Column], is_interaction: bool, by_values: bool
    ) -> "tuple[TensorProduct, list[Floats] | None]":
        """The basis, and its margins at the given rows if they are held."""
        built = [_margin(request, taken, columns, by_values) for request, taken in with_covariates(requests)]
        factors, matrices = zip(*built, strict=True)
        sizes = [matrix.size for matrix in matrices]
        penalties = []
        for j, margin in enumerate(factors):
            if requests[j].penalised:
                root = margin.basis.penalties[0].transformed(margin.transform).dense_root
                before, after = np.eye(math.prod(sizes[:j])), np.eye(math.prod(sizes[j + 1 :]))
                penalties.append(Penalty(np.kron(np.kron(before, root / np.linalg.norm(root, 2)), after)))
        return cls(factors, tuple(penalties), is_interaction), all_held(matrices)

    @property
    def needs_centring(self) -> bool:
        return not self.is_interaction and all(margin.basis.needs_centring for margin in self.factors)

    @property
    def covariate_space(self) -> CovariateSpace:
        return CovariateSpace(is_isotropic=False)

    def reader_of(self, covariate: int) -> Basis:
        return next(margin.basis for margin in self.factors if covariate < margin.covariates.stop)

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        return [margin.evaluate(columns) for margin in self.factors]

    def margin_covariates(self, columns: Sequence[Column]) -> Sequence[Sequence[int]] | None:
        return [range(len(columns))[margin.covariates] for margin in self.factors]
