"""The entries of a fit's covariance, and of the random effects' posterior.

Sparse matrices are stored without the engine's padding. Their padded sizes are noted, because the order of a
factorisation, and so the last bits of a standard error, can depend on them.
"""

import numpy as np

from fastgam.data import Floats
from fastgam.design import Design
from fastgam.io.forms import PLAIN, Plain, record
from fastgam.mixed.estimates import Effects
from fastgam.ops.bordered import Bordered
from fastgam.ops.cholesky import Solver, SparsePattern
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.dense import Posterior
from fastgam.results.posterior.sparse import SparsePosterior
from fastgam.runtime.sizes import padded

_DENSE = record(Posterior, "information root")
_OBSERVED = record(dict, "observed_information=curvature observed_root=inverse_root")


def _padded_size(node: Plain, size: int) -> int:
    """The size that a matrix's entry notes, unless it is more than padding could explain."""
    noted = node.get("padded_size", size)
    return noted if size <= noted <= 2 * size + 2048 else size


def _write_sparse(values: Floats, solver: Solver, size: int) -> Plain:
    """The first `size` rows and columns of a symmetric matrix; the rest are padding."""
    pattern = solver.owner
    assert pattern is not None
    off = slice(pattern.size, len(pattern.rows))
    entries = {"rows": pattern.rows[off], "columns": pattern.columns[off], "values": values[off]}
    return {"diagonal": values[:size], **entries, "padded_size": pattern.size}


def _read_sparse(node: Plain, fill: float = 0.0) -> tuple[Floats, Solver]:
    diagonal = padded(node["diagonal"], _padded_size(node, len(node["diagonal"])), fill=fill)
    solver = SparsePattern(len(diagonal), node["rows"], node["columns"]).solver()
    return np.append(diagonal, node["values"]).reshape(solver.entries), solver


def _write_bordered(matrix: Bordered, q: int, s: int) -> Plain:
    node = {"corner": matrix.corner[:q, :q], "padded_size": len(matrix.corner)}
    return node | {"border": matrix.border[:s, :q], "sparse": _write_sparse(matrix.sparse, matrix.solver, s)}


def _read_bordered(node: Plain) -> Bordered:
    values, solver = _read_sparse(node["sparse"])
    q, s = _padded_size(node, len(node["corner"])), _padded_size(node["sparse"], len(node["border"]))
    return Bordered(values, padded(node["border"], s, q), padded(node["corner"], q, q), solver)


def write_covariance(fitted: Fitted) -> tuple[Plain, Plain]:
    """The entry `covariance`, and what `working` has to add to it."""
    design, solution, posterior = fitted.design, fitted.solution, fitted.posterior
    if isinstance(posterior, Posterior):
        root = np.sqrt(fitted.scale) * design.to_model(posterior.root)
        return {"kind": "dense", "root": root}, _DENSE.write(posterior) | _OBSERVED.write(solution)
    q, s = len(posterior.space.split.dense_columns), posterior.space.split.size
    working = {"observed_root": solution.inverse_root[:q, :q]}
    if solution.curvature.sparse is not posterior.information.sparse:
        working["observed_information"] = _write_bordered(solution.curvature, q, s)
    information = _write_bordered(posterior.information, q, s)
    return {"kind": "sparse", "groups": PLAIN.write(design.groups), "information": information}, working


def read_covariance(document: Plain, design: Design) -> tuple[Posterior | SparsePosterior, Plain]:
    """The posterior, and the solution's fields that have its layout."""
    covariance, working = document["covariance"], document["working"]
    if covariance["kind"] == "dense":
        return _DENSE.read(working), _OBSERVED.read(working)
    information = observed = _read_bordered(covariance["information"])
    if "observed_information" in working:
        observed = _read_bordered(working["observed_information"])
    root = padded(working["observed_root"], *information.corner.shape)
    posterior = SparsePosterior(design, information, log_lambda=working["log_lambda"], preconditioner=root)
    return posterior, _OBSERVED.read({"observed_information": observed, "observed_root": root})


def write_effects(effects: Effects, count: int) -> Plain:
    means = {"values": effects.values[:count], "regression": effects.regression[:count]}
    return means | {"precision": _write_sparse(effects.precision, effects.solver, count)}


def read_effects(node: Plain) -> Effects:
    return Effects(node["values"], node["regression"], *_read_sparse(node["precision"], fill=1.0))
