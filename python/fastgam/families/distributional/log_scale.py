"""What gammals and gumbls share: a second predictor for a log scale that has a floor."""

import numpy as np

from fastgam.errors import warn
from fastgam.families.arguments import LinkNames, link_names, number
from fastgam.families.base import Family, Parameters
from fastgam.families.functions import softplus
from fastgam.ops.arrays import Array, Floats


class LogScaleFamily(Family):
    """Under the "log" link the log scale is b + log(1 + exp η₂); under "identity" it is η₂."""

    predictors = 2
    response_names = ("mean", "sd")

    def __init__(self, link: LinkNames = None, b: float = -7) -> None:
        self.link = link_names(self.name, link, [["identity"], ["log", "identity"]])
        self.b = number(self.name, "b", b)

    def log_scale(self, eta: Array) -> Array:
        return eta[1] if self.link[1] == "identity" else self.b + softplus(eta[1])

    def scale_predictor(self, log_scale: Array) -> Array:
        if self.link[1] == "identity":
            return log_scale
        if np.min(log_scale) < self.b + 1:
            warn(f"{self.name} keeps its log scale above b={self.b:g}, but the data want less. Lower b.")
        excess = np.maximum(log_scale - self.b, 0.1)
        return excess + np.log(-np.expm1(-excess))

    def predict(self, at: Parameters) -> Floats:
        moments = self.moments(at)
        assert moments is not None
        return np.stack([moments[0], np.sqrt(moments[1])])
