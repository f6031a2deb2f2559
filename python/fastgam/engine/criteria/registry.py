"""The criteria, by the names that a model's settings give them."""

from fastgam.engine.criteria.gcv import GCV
from fastgam.engine.criteria.implicit import ImplicitCriterion
from fastgam.engine.criteria.laplace import Laplace

CRITERIA: dict[str, ImplicitCriterion] = {
    "REML": Laplace(),
    "ML": Laplace(),
    "GCV": GCV(),
}
