"""Columns and tables, whichever library or file they come from."""

from fastgam.data.alignment import in_order_of, labels_of
from fastgam.data.columns import Column, Factor, Floats, as_float, evenly_spread, text_hint
from fastgam.data.convert import to_vector
from fastgam.data.frame import Frame
from fastgam.data.levels import listing, positions
from fastgam.data.table import RowValues, Table, TableLike, TableOrFiles
from fastgam.data.vector import Kind, Vector, number
