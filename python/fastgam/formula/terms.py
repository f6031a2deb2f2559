"""What a formula is made of, once it has been read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from fastgam.formula.syntax import Name, Node, deparse

SMOOTH_KINDS = ("s", "te", "ti", "t2")


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression that gives one column of the model frame, such as `x` or `log(bili)`."""

    label: str
    node: Node = field(repr=False)

    @classmethod
    def of(cls, node: Node) -> Variable:
        """Labelled as R labels it: a name that stands alone loses its backticks."""
        return cls(node.name if isinstance(node, Name) else deparse(node), node)

    def __hash__(self) -> int:
        return hash(self.label)

    def __eq__(self, other: object) -> bool:
        # Spellings of one expression are equal, but a column named `log(x)` is not the logarithm of x.
        return (
            isinstance(other, Variable)
            and self.label == other.label
            and isinstance(self.node, Name) == isinstance(other.node, Name)
        )


@dataclass(frozen=True)
class SmoothCall:
    """A call of s, te, ti or t2. Its options are plain Python values, whose names are not checked here."""

    kind: str
    variables: tuple[Variable, ...]
    by: Variable | None
    options: Mapping[str, object] = field(compare=False)
    text: str


@dataclass(frozen=True)
class Formula:
    """A model formula with its operators expanded.

    `parametric` holds each term's variables, in R's order: by degree, then by first appearance.
    `offsets` holds the expression inside each offset().
    """

    text: str
    response: Variable | None
    intercept: bool
    parametric: tuple[tuple[Variable, ...], ...]
    smooths: tuple[SmoothCall, ...]
    offsets: tuple[Variable, ...]

    @property
    def covariates(self) -> tuple[Variable, ...]:
        """Every variable of the right-hand side, once each."""
        variables = [variable for term in self.parametric for variable in term]
        for smooth in self.smooths:
            variables += smooth.variables if smooth.by is None else (*smooth.variables, smooth.by)
        return tuple(dict.fromkeys([*variables, *self.offsets]))
