"""From a formula and a table to the columns that a model is built on."""

from fastgam.formula.parsing import parse_formula
from fastgam.formula.schema import Schema, model_frame
from fastgam.formula.terms import Formula, SmoothCall, Variable
