"""What a formula is made of, once it has been read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from fastgam.formula.syntax import Call, Name, Node, deparse, walk

SMOOTH_KINDS = ("s", "te", "ti", "t2")


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression that gives one column of the model frame, such as `x` or `log(bili)`."""

    label: str
    node: Node = field(repr=False)

    @classmethod
    def of(cls, node: Node) -> "Variable":
        """The variable, labelled as R labels it: a name that stands alone loses its backticks."""
        return cls(node.name if isinstance(node, Name) else deparse(node), node)

    @property
    def calls(self) -> list[Call]:
        return [part for part in walk(self.node) if isinstance(part, Call)]

    def __hash__(self) -> int:
        return hash(self.label)

    def __eq__(self, other: object) -> bool:
        # Spellings of one expression are equal, but a column named `log(x)` is not the logarithm of x.
        if not isinstance(other, Variable):
            return False
        return self.label == other.label and isinstance(self.node, Name) == isinstance(other.node, Name)


def names_in(variables: Iterable[Variable]) -> set[str]:
    """The names of the columns, constants and entries of the context that the variables are computed from."""
    return {part.name for variable in variables for part in walk(variable.node) if isinstance(part, Name)}


@dataclass(frozen=True)
class SmoothCall:
    """A call of s, te, ti or t2. Its options are plain Python values, whose names are not checked here."""

    kind: str
    variables: tuple[Variable, ...]
    by: Variable | None
    options: Mapping[str, object] = field(compare=False)
    text: str

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(variable.label for variable in self.variables)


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

    @cached_property
    def covariates(self) -> tuple[Variable, ...]:
        """Every variable of the right-hand side, once each."""
        variables = [variable for term in self.parametric for variable in term]
        for smooth in self.smooths:
            variables += smooth.variables if smooth.by is None else (*smooth.variables, smooth.by)
        return tuple(dict.fromkeys([*variables, *self.offsets]))
