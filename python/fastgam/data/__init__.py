"""Columns and tables, whichever library or file they come from."""

from fastgam.data.columns import Column, Factor, Floats
from fastgam.data.frame import Frame
from fastgam.data.table import RowValues, Table, TableLike, TableOrFiles
from fastgam.data.vector import Kind

__all__ = ["Column", "Factor", "Floats", "Frame", "Kind", "RowValues", "Table", "TableLike", "TableOrFiles"]
