"""The direct calls of LAPACK give what NumPy gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastgam.runtime import lapack


@pytest.fixture(params=[1, 2, 9, 70])
def square(request):
    return np.random.default_rng(request.param).normal(size=(request.param,) * 2)


def test_eigenpairs_read_only_the_lower_triangle(square):
    values, vectors = lapack.eigenpairs(square)
    assert_allclose(values, np.linalg.eigvalsh(square), atol=1e-12)
    assert_allclose(np.tril(vectors * values @ vectors.T), np.tril(square), atol=1e-12)


def test_a_wide_matrix_gets_its_whole_null_space(square):
    wide = np.hstack([square, square[:, :1]])
    U, s, Vt = lapack.singular_triples(wide, full_matrices=True)
    assert_allclose(U * s @ Vt[:-1], wide, atol=1e-12)
    assert_allclose(wide @ Vt[-1], 0, atol=1e-12)


def test_a_root_solves_its_matrix(square):
    matrix = square @ square.T + np.eye(len(square))
    R = lapack.upper_root(matrix)
    solved = lapack.solve_upper(R, lapack.solve_upper(R, square, transposed=True))
    assert_allclose(matrix @ solved, square, atol=1e-10)
    assert_allclose(solved, lapack.inverse(matrix) @ square, atol=1e-10)


def test_orthonormal_columns_leave_their_argument_alone(square):
    tall = np.asfortranarray(np.vstack([square, np.ones(len(square))]))
    before = tall.copy()
    for ours, numpys in zip(lapack.orthonormal_columns(tall), np.linalg.qr(before), strict=True):
        assert_allclose(ours, numpys, atol=1e-12)
    assert np.array_equal(tall, before)


@pytest.mark.parametrize("function", [lapack.upper_root, lapack.inverse])
def test_a_failure_is_numpys_error(function):
    with pytest.raises(np.linalg.LinAlgError):
        function(np.zeros((3, 3)))
