"""Makes the likelihood of some rows: on tapes where that is possible, and otherwise traced by JAX."""

import math
from dataclasses import dataclass

import numpy as np

from fastgam.data import Floats
from fastgam.engine.likelihoods.rows import RowLikelihood
from fastgam.engine.likelihoods.taped import TapedLikelihood
from fastgam.families.base import Family, Response
from fastgam.families.taping import family_tapes
from fastgam.introspection import has_users
from fastgam.ops.matrix import ModelMatrix
from fastgam.runtime.memory import free_for
from fastgam.runtime.sizes import padded
from fastgam.tapes.losses import LossTapes, response_columns
from fastgam.tapes.rows import RowsHandle, run_tape

_COUPLED_COPIES = 5  # of the dense model matrix, which the kernels hold for a loss that couples its rows


@dataclass(frozen=True, eq=False)
class ModelRows:
    """Some rows of a model. The matrix may be padded, and the other arrays are not."""

    family: Family
    matrix: ModelMatrix
    response: Response
    offset: Floats  # (K, n)
    valid: Floats  # (K), linear predictors that suit every row

    @property
    def _unpadded_response(self) -> Response:
        """The response as the loss takes it in a fit."""
        return self.family.padded(self.response, self.offset.shape[1])

    def traced(self) -> RowLikelihood[Response]:
        """The likelihood that JAX traces, whose other arrays are padded as the matrix is."""
        n, offset = self.matrix.shape[0], self.offset
        if n > offset.shape[1]:
            offset = padded(offset, len(offset), n, fill=self.valid[:, None])
        return RowLikelihood(
            self.matrix.in_program(), self.family.padded(self.response, n), offset, self.family
        )

    def _sorted_for_loss(self) -> tuple[ModelMatrix, Response, Floats]:
        """The matrix, the response and the offsets, with the rows in any order that the family prefers."""
        response, sorting = self._unpadded_response, self.family.capabilities.sorting
        # A user's subclass may keep more in its response than its parent knows how to sort.
        if sorting is not None and not has_users(self.family, "response", "padded", "loss"):
            order, in_order = sorting(response)
            if (matrix := self.matrix.reordered(order)) is not None:
                return matrix, in_order, self.offset[:, order]
        return self.matrix, response, self.offset

    def taped(self, n_thetas: int, slots: int, order: int, with_information: bool) -> TapedLikelihood | None:
        """The likelihood on tapes, with derivatives up to `order` and so many places for θ; or None."""
        (X, response, offset), K = self._sorted_for_loss(), len(self.offset)
        if (matrix := X.for_tapes()) is None:
            return None
        tapes = family_tapes(self.family, response, K, n_thetas, LossTapes.for_fit, order, with_information)
        if tapes is None:
            return None
        # A discretised matrix may have been chosen because there is no room for dense columns.
        needed = 8 * _COUPLED_COPIES * math.prod(self.matrix.shape)
        if tapes.is_coupled and not self.matrix.held_columns and needed > free_for(needed):
            return None
        rows = RowsHandle.of(matrix, response_columns(offset, response), tapes, n_thetas, slots)
        return TapedLikelihood(rows, np.int64(K), np.int64(n_thetas), tapes.has_information)

    def taped_working_residuals(self, beta: Floats, theta: Floats) -> tuple[Floats, Floats, Floats] | None:
        """What `RowLikelihood.working_residuals` gives, from a tape; or None."""
        response = self._unpadded_response
        tape = family_tapes(self.family, response, 1, len(theta), LossTapes.working)
        if tape is None:
            return None
        columns = [*self.matrix.matvec(beta), *response_columns(self.offset, response)]
        (weights, residuals), (loss,) = run_tape(tape, columns, theta, self.matrix.shape[0])
        return loss, weights, residuals
