import jax
import mpmath
import numpy as np
import pytest

from fastgam.design.penalties.diagonalise import diagonalise
from fastgam.engine.systems.dense import DenseSystem
from fastgam.smooths import Penalty


def kronecker_penalties(rng, count):
    """Tensor-product penalties on margins of size 3, in rotated coordinates."""
    rotation = np.linalg.qr(rng.normal(size=(3**count,) * 2))[0]
    roots = (
        np.kron(np.kron(np.eye(3**j), rng.normal(size=(2, 3))), np.eye(3 ** (count - j - 1)))
        for j in range(count)
    )
    return [Penalty(root @ rotation) for root in roots]


def overlapping_penalties(rng):
    """Three penalties with no common eigenvectors. The first two share a row, so their sum lacks rank."""
    roots = [rng.integers(-9, 10, size=(rank, 12)).astype(float) for rank in (4, 3, 6)]
    roots[1][0] = roots[0][0]
    for root in roots:
        root[:, -1] = -root[:, :-1].sum(axis=1)  # constants are unpenalised
    return [Penalty(root) for root in roots]


@pytest.mark.parametrize("kind", [1, 2, 3, "general"])
def test_new_coordinates_keep_each_penalty(kind, rng):
    penalties = overlapping_penalties(rng) if kind == "general" else kronecker_penalties(rng, kind)
    size = len(penalties[0].matrix)
    found = diagonalise(penalties, size)
    assert (len(found.roots) > 0) == (kind == "general")
    E, T = np.vstack([np.eye(size), found.roots]), found.rotation
    for penalty, weights in zip(penalties, found.weights, strict=True):
        np.testing.assert_allclose(E.T * weights @ E, T.T @ penalty.matrix @ T, atol=1e-10)
        assert np.count_nonzero(weights) == len(penalty.root)
    free = T[:, ~found.penalised]
    np.testing.assert_allclose(free.T @ T, np.eye(size)[~found.penalised], atol=1e-12)


@pytest.mark.parametrize("lambdas", [(1, 1, 1), (1e20, 1e20, 1), (1e10, 1e-10, 1), (1e-10, 1e10, 1e-10)])
def test_log_determinant_against_high_precision(lambdas, rng, x64):
    penalties = overlapping_penalties(rng)
    found = diagonalise(penalties, 12)
    table = DenseSystem(np.zeros(found.weights.shape[1]), found.weights, found.roots, found.penalised)
    factor = jax.jit(table.factor)(np.zeros((12, 12)), table.weights(np.log(lambdas)), found.penalised)
    with mpmath.workdps(80):
        total = sum(
            (mpmath.matrix(p.matrix) * value for p, value in zip(penalties, lambdas, strict=True)),
            mpmath.zeros(12),
        )
        expected = sum(mpmath.log(value) for value in sorted(mpmath.eigsy(total, eigvals_only=True))[1:])
    assert float(factor.log_det) == pytest.approx(float(expected), abs=1e-8)
