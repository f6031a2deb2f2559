"""The functions that a formula may call. Importing each module lists its functions."""

from fastgam.formula.functions import factors, maths, sequences, statistics, types
from fastgam.formula.functions.registry import FUNCTIONS, Function, Memory
