"""Ordered classes: a logistic variable with mean η, seen only through the interval in which it falls."""

import numpy as np
from scipy.special import logit

from fastgam.errors import FormulaError
from fastgam.families.arguments import GivenTheta, ThetaValues, one_link, whole_number
from fastgam.families.base import Capabilities, Parameters
from fastgam.families.categorical.base import CategoricalFamily
from fastgam.families.functions import log_logistic
from fastgam.ops.arrays import Array, Floats, namespace


class OrderedCategorical(CategoricalFamily):
    """`ocat(theta=None, link="identity", R=None)`, for classes 1 to R or a factor's levels in order.

    The first cut point is −1, and the `theta` given holds the R − 2 gaps to the others.
    """

    name = "ocat"
    first_class = 1
    capabilities = Capabilities(has_classes=True, has_ranks=True)

    def __init__(self, theta: ThetaValues = None, link: str = "identity", R: int | None = None) -> None:
        one_link(self.name, link, ("identity",))
        if R is None:
            if theta is None:
                raise FormulaError("ocat needs the number of classes, as in ocat(R=4).")
            R = np.size(theta) + 2
        self.R = whole_number(self.name, "R", R, 2, 100)
        self.theta = GivenTheta.read(self.name, theta, self.R - 2)
        self.name_classes(self.R)

    def arguments(self) -> dict[str, object]:
        return {"theta": self.theta, "R": self.R}

    @property
    def row_work(self) -> float:
        return 6 * self.R + 5

    def _gaps(self, theta: Array) -> Array:
        return self.theta.or_else(namespace(theta).exp(theta))

    def natural_theta(self, theta: Array) -> Array:
        """The cut points."""
        return np.tri(self.R - 1, self.R - 2, -1) @ self._gaps(theta) - 1

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        # σ(b − η) − σ(a − η) = σ(b − η) σ(η − a) (1 − eᵃ⁻ᵇ), in which nothing cancels.
        cuts, index = self.natural_theta(theta), np.arange(self.R - 1)
        above, below = (y[:, None] == index) @ cuts, (y[:, None] == index + 1) @ cuts
        sides = (y < self.R - 1) * log_logistic(above - eta[0])[0] + (y > 0) * log_logistic(eta[0] - below)[0]
        xp = namespace(eta, theta)
        return sides + (y[:, None] == index[1:]) @ xp.log(-xp.expm1(-self._gaps(theta)))

    def _marginal_cuts(self, y: Floats) -> Floats:
        return logit(np.bincount(y.astype(int)).cumsum()[:-1] / len(y))

    def initial(self, y: Floats) -> list[Floats | float]:
        cuts = self._marginal_cuts(y)
        edges = np.concatenate([cuts[:1] - 2, cuts, cuts[-1:] + 2]) - cuts[0] - 1
        return [((edges[1:] + edges[:-1]) / 2)[y.astype(int)]]

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        return np.log(self.theta.start(np.diff(self._marginal_cuts(y))))

    def predict(self, at: Parameters) -> Floats:
        codes, n = range(self.R), at.eta.shape[1]
        return np.exp([self.log_density(at.eta, np.full(n, code), at.theta) for code in codes])

    def example(self, signal: Floats, other: Floats) -> Parameters:
        gaps = self.theta.start(np.full(self.R - 2, 4 / self.R))
        return Parameters((6 * signal - 2.5)[None], np.log(gaps))
