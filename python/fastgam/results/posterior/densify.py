"""A sparse fit with the dense matrices that some inference needs, if they are small enough."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastgam.design.design import SmoothBlock
from fastgam.design.matrices.groups import field_of
from fastgam.design.penalties.diagonalise import diagonalise
from fastgam.errors import FitError
from fastgam.paths.estimates import Solution
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.dense import Posterior
from fastgam.results.posterior.sparse import DENSE_LIMIT, SparsePosterior, inverse_root


def check_dense_size(fitted: Fitted, wanted: str) -> None:
    if isinstance(fitted.posterior, SparsePosterior) and fitted.design.size > DENSE_LIMIT:
        raise FitError(
            f"{wanted} would need a dense matrix, which the sparse path makes for up to {DENSE_LIMIT:,} "
            f"coefficients, and this model has {fitted.design.size:,}. Use predict(se_fit=True), summary(), "
            "variance_components(), edf_total_ and criterion_, which work at any size."
        )


def densified(fitted: Fitted, solution: Solution) -> Fitted:
    """As the dense path would have left it, with the given version of its solution."""
    sparse = fitted.posterior
    if not isinstance(sparse, SparsePosterior):
        return fitted
    blocks, T, split = list(fitted.design.blocks), np.eye(fitted.design.size), sparse.space.split
    for j, block in enumerate(blocks):
        if isinstance(block, SmoothBlock) and field_of(block):
            coordinates = diagonalise(block.penalties, block.term.size)
            blocks[j], T[block.columns, block.columns] = (
                replace(block, coordinates=coordinates),
                coordinates.rotation,
            )
    design = replace(fitted.design, blocks=tuple(blocks), groups=None)
    G = T.T @ sparse.inform(T) if split.fields else sparse.inform(T)
    weights = design.penalties.fixed + np.exp(solution.log_lambda) @ design.penalties.free
    D, Z = split.dense_columns, split.places[0][design.identified[split.places[0]]]
    root, own = np.zeros_like(G), inverse_root(G[np.ix_(Z, Z)] + np.diag(weights[Z]))
    corner = sparse.space.dense.read_root(sparse.factor.root)
    root[np.ix_(D, D)], root[np.ix_(Z, Z)] = corner, own
    root[np.ix_(Z, D)] = -own @ (own.T @ (G[np.ix_(Z, D)] @ corner))
    solution = replace(solution, beta=T.T @ solution.beta, slopes=T.T @ solution.slopes)
    return replace(fitted, design=design, solution=solution, posterior=Posterior(G, root)).knowing(fitted)
