"""How nearly the other terms could stand in for each one."""

import numpy as np
import pandas as pd
import scipy.linalg

from fastgam.data import Floats
from fastgam.design import block_rows
from fastgam.results.fitted import Fitted

_MEASURES = ("worst", "observed", "estimate")


def _triangle(fitted: Fitted) -> Floats:
    """R of the model matrix's QR decomposition, whose columns have the same lengths and angles."""
    p = fitted.design.size
    R = np.zeros((0, p))
    for piece in fitted.rows.pieces(max(block_rows(p), 4 * p)):
        R = np.asarray(np.linalg.qr(np.vstack([R, fitted.design.model_matrix(piece.frame)]), "r"))
    return R


def _span(columns: Floats) -> Floats:
    """An orthonormal basis of the space that the columns span."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return columns[:, :0]
    Q, R, _ = scipy.linalg.qr(columns[:, lengths > 0] / lengths[lengths > 0], mode="economic", pivoting=True)
    return Q[:, np.abs(R.diagonal()) > 1e-11]


def _measures(columns: Floats, beta: Floats, others: Floats) -> list[float]:
    """Shares of |f|² that lie in the orthonormal `others`: the largest, the estimate's, and the basis's."""

    def share(functions: Floats) -> float:
        total = np.vdot(functions, functions)
        return min(((others.T @ functions) ** 2).sum() / total, 1.0) if total else np.nan

    worst = np.linalg.svd(others.T @ _span(columns), compute_uv=False).max(initial=0) ** 2
    return [min(worst, 1.0), share(columns @ beta), share(columns)]


def concurvity(fitted: Fitted, full: bool) -> pd.DataFrame:
    """Terms are compared within their own predictor, whose parametric columns count as one term."""
    design, terms, predictors = fitted.design, dict[str, list[int]](), {}
    for block in design.blocks:
        if block.predictor < fitted.family.predictors:
            suffix = f".{block.predictor}" if block.predictor else ""
            label = block.label if block.smooth else "para" + suffix
            terms.setdefault(label, []).extend(range(design.size)[block.columns])
            predictors[label] = block.predictor
    R, beta = _triangle(fitted), design.to_model(fitted.solution.beta)
    if full:
        table = {}
        for label, columns in terms.items():
            others = (other for other in terms if other != label and predictors[other] == predictors[label])
            rest = [j for other in others for j in terms[other]]
            table[label] = _measures(R[:, columns], beta[columns], _span(R[:, rest]))
        return pd.DataFrame(table, _MEASURES)
    values = np.full((len(_MEASURES), len(terms), len(terms)), np.nan)
    for i, other in enumerate(terms):
        span = _span(R[:, terms[other]])
        for j, (label, columns) in enumerate(terms.items()):
            if predictors[label] == predictors[other]:
                values[:, i, j] = _measures(R[:, columns], beta[columns], span)
    index = pd.MultiIndex.from_product([_MEASURES, terms], names=["measure", "explained_by"])
    return pd.DataFrame(values.reshape(-1, len(terms)), index, list(terms))
