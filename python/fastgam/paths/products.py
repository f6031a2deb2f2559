"""All that a Gaussian model needs of its rows, from one pass over them. More rows can be added later."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fastgam.data import Floats
from fastgam.design import Design
from fastgam.engine.likelihoods.least_squares import Seam, rounding_floor, sum_of_squares
from fastgam.engine.taylor import Taylor
from fastgam.paths.chunks import Chunk
from fastgam.runtime.hosts import ALONE, Hosts


class Spread(NamedTuple):
    """Sums of a weighted variable v, less an `origin` that keeps them from cancelling."""

    origin: float = 0.0
    weight: float = 0.0  # Σ w
    first: float = 0.0  # Σ w v
    second: float = 0.0  # Σ w v²
    root_weight: float = 0.0  # Σ √w
    root_first: float = 0.0  # Σ √w v

    def including(self, values: Floats, weights: Floats) -> Spread:
        origin = self.origin if self.weight else float(values[weights.argmax()])
        root = np.sqrt(weights)
        scaled = root * (values - origin)
        sums = weights.sum(), root @ scaled, scaled @ scaled, root.sum(), scaled.sum()
        return Spread(origin, *map(operator.add, self[1:], sums))

    def plus(self, other: Spread) -> Spread:
        if not (self.weight and other.weight):
            return self if self.weight else other
        at = self.origin
        first = other.first + (other.origin - at) * other.weight
        sums = other.weight, first, other.squares_about(at), other.root_weight, other.root_sum_about(at)
        return Spread(at, *map(operator.add, self[1:], sums))

    @property
    def mean(self) -> float:
        return self.origin + self.first / self.weight

    def squares_about(self, centre: float) -> float:
        shift = centre - self.origin
        return max(self.second - shift * (2 * self.first - shift * self.weight), 0)

    def root_sum_about(self, centre: float) -> float:
        return self.root_first - (centre - self.origin) * self.root_weight


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """Sums over rows. Those that are functions of the coefficients are expanded about `beta`."""

    beta: Floats
    seam: Seam
    squares: Taylor  # half the weighted sum of squared residuals
    whitened: Taylor  # the same, without their correlation
    root_sum: Floats  # Σ √w (η − y), and its gradient
    response: Spread
    net_response: Spread  # less the offset

    @classmethod
    def of_no_rows(cls, beta: Floats, rho: float) -> CrossProducts:
        zero = Taylor(0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta))))
        return cls(beta, Seam(rho), zero, zero, np.zeros(1 + len(beta)), Spread(), Spread())

    def transformed(self, transform: Floats, beta: Floats) -> CrossProducts:
        """The sums for X @ `transform`, in which `beta` gives the same η as `self.beta` does in X."""

        def moved(sums: Taylor) -> Taylor:
            return Taylor(sums.value, sums.gradient @ transform, transform.T @ sums.hessian @ transform)

        last = self.seam.last
        last = None if last is None else np.append(last[:-1] @ transform, last[-1])
        return replace(
            self,
            beta=beta,
            seam=self.seam._replace(last=last),
            squares=moved(self.squares),
            whitened=moved(self.whitened),
            root_sum=np.append(self.root_sum[0], self.root_sum[1:] @ transform),
        )

    def _with_chunk(self, design: Design, chunk: Chunk) -> CrossProducts:
        X, observed = chunk
        y, weights = observed.response.y, observed.response.weights
        net = y - design.offset(observed.frame)[0]
        residuals, root = X.matvec(self.beta)[0] - net, np.sqrt(weights)
        seam, (squares, _) = self.seam, sum_of_squares(X, weights, residuals, None)
        whitened = squares
        if whitening := seam.whitening(observed.starts, len(y)):
            seam, whitened = seam.joined(observed.starts, *sum_of_squares(X, weights, residuals, whitening))
        return CrossProducts(
            self.beta,
            seam,
            self.squares.plus(squares),
            self.whitened.plus(whitened),
            self.root_sum + np.append(root @ residuals, X.rmatvec(root[None])),
            self.response.including(y, weights),
            self.net_response.including(net, weights),
        )

    def including(self, design: Design, chunks: Iterable[Chunk], hosts: Hosts = ALONE) -> CrossProducts:
        products = self
        for chunk in chunks:
            products = products._with_chunk(design, chunk)
        if hosts.count > 1:
            squares, root_sum = hosts.total((products.squares, products.root_sum))
            y = reduce(Spread.plus, hosts.gather(products.response))
            net = reduce(Spread.plus, hosts.gather(products.net_response))
            products = CrossProducts(self.beta, self.seam, squares, squares, root_sum, y, net)
        floor = rounding_floor(products.net_response.squares_about(0))
        whitened = products.whitened
        return replace(products, whitened=whitened._replace(value=max(whitened.value, floor)))
