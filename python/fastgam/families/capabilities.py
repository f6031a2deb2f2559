"""What only some families can do. The rest of the package asks for it here, and never tests a class."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastgam.families.links import Link
from fastgam.ops.arrays import Array

if TYPE_CHECKING:
    from fastgam.families.base import Response
    from fastgam.families.exponential.glm import GLM


@dataclass(frozen=True)
class Capabilities:
    """The value of `Family.capabilities`. A user's subclass inherits it with the family that it extends."""

    has_classes: bool = False  # whether the response is one of several classes
    has_ranks: bool = False  # whether the order of those classes matters
    has_trials: bool = False  # whether the response is a share of trials, or cbind(successes, failures)
    is_normal: bool = False  # whether the errors are normal, so that they can be drawn with a correlation
    has_normal_likelihood: bool = False  # whether the log-likelihood follows from the sum of squares
    link: Link | None = None  # g, if the one prediction is the mean g⁻¹(η)
    glm: "GLM | None" = None  # the arithmetic of an exponential family, whose loss is half its deviance
    risks: "Callable[[Array, Response], tuple[Array, Array, Array]] | None" = None  # as `CoxPH.risks`

    @property
    def is_survival(self) -> bool:
        """Whether the response is a time or cbind(time, stratum), and the weights mark the events."""
        return self.risks is not None
