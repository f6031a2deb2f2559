"""The quasi families: a mean and a variance with no distribution, and so no likelihood."""

import math

from fastgam.errors import FormulaError
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.binomial import ProportionFamily
from fastgam.families.exponential.variance import VARIANCES, Linear
from fastgam.families.links import Link


class _NoLikelihood(ExponentialFamily):
    def log_likelihood(self, response: Response, at: Parameters, loss: float, scale_is_known: bool) -> float:
        return math.nan


class Quasi(_NoLikelihood):
    """`quasi(link="identity", variance="constant")`; or variance "mu(1-mu)", "mu", "mu^2" or "mu^3"."""

    name = "quasi"

    def __init__(self, link: str | Link = "identity", variance: str = "constant") -> None:
        key = str(variance).replace(" ", "").replace("**", "^")
        if key not in VARIANCES:
            raise FormulaError(f"quasi has no variance {variance!r}. Use one of {', '.join(VARIANCES)}.")
        self.variance = VARIANCES[key]
        super().__init__(link)

    def arguments(self) -> dict[str, object]:
        return {"link": self.link, "variance": self.variance.name}


class QuasiPoisson(_NoLikelihood):
    """`quasipoisson(link="log")`"""

    name = "quasipoisson"
    variance = Linear()


class QuasiBinomial(_NoLikelihood, ProportionFamily):
    """`quasibinomial(link="logit")`"""

    name = "quasibinomial"
