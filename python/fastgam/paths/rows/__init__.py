"""The rows of a fit, with their response and their labels."""

from fastgam.paths.rows.observed import PIECE_ROWS, Census, JoinedRows, NoRows, Observed, Rows, pieces_for
from fastgam.paths.rows.row_labels import JoinedLabels, RowLabels, TableLabels, UnknownLabels, labels_of_rows
from fastgam.paths.rows.sources import Source, further_rows, observe, read_source, response_variables
