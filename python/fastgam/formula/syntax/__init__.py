"""The expression language of formulas and family strings: R's grammar, with Python's spellings too."""

from fastgam.formula.syntax.deparser import deparse
from fastgam.formula.syntax.nodes import Call, Chain, Group, Items, Literal, Name, Node, Unary, walk
from fastgam.formula.syntax.parser import parse, parse_call
