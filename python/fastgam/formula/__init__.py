"""From a formula and a table to the columns that a model is built on."""

from fastgam.formula.frame import Frame
from fastgam.formula.parsing import parse_formula
from fastgam.formula.schema import Schema, model_frame
from fastgam.formula.table import Table
from fastgam.formula.terms import Formula, SmoothCall, Variable
from fastgam.formula.vector import Kind

__all__ = [
    "Formula",
    "Frame",
    "Kind",
    "Schema",
    "SmoothCall",
    "Table",
    "Variable",
    "model_frame",
    "parse_formula",
]
