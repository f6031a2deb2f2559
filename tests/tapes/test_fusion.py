"""Array tapes give what XLA gives, and leave it nothing to compile but what they lack."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.lax.linalg import cholesky, eigh, triangular_solve

from fastgam.engine.systems.slope_traces import _twin, slope_traces
from fastgam.ops.arrays import diagonal, diagonal_matrix
from fastgam.tapes.elementwise import OPERATIONS
from fastgam.tapes.fusion import run_with_tapes
from fastgam.tapes.views import View, dense_strides

pytestmark = pytest.mark.usefixtures("x64")


def on_tapes(function):
    return jax.jit(lambda *arrays: run_with_tapes(jax.make_jaxpr(function)(*arrays), arrays))


def assert_same(function, *arguments):
    ours, theirs = on_tapes(function)(*arguments), jax.tree.leaves(jax.jit(function)(*arguments))
    for our, their in zip(ours, theirs, strict=True):
        assert our.dtype == their.dtype
        np.testing.assert_allclose(np.asarray(our, float), np.asarray(their, float), 1e-11, 1e-12)


def shapes(M, v, T):
    return [
        jnp.pad(M, [(1, 2), (0, 3)]).T, jax.lax.pad(M, 7.0, [(-2, 1, 0), (1, 0, 2)]),
        jax.lax.slice(M, (1, 3), (9, 9), (2, 1)).reshape(-1),
        T.transpose(2, 0, 1).reshape(9, -1), jnp.hstack([M.T, v[:, None], M[:, :0]]), jnp.split(v, [2, 2]),
        jnp.stack([v, 2 * v], 1), diagonal(M.T), diagonal_matrix(v) * M.T, jnp.eye(9) + v, jnp.zeros((3, 0)),
    ]  # fmt: skip


def sums(M, v, T):
    return [
        T.sum((0, 2)), T.max(1), M.T.min(1), (M > 0).any(0), (v > -9).all(), (v > 0).sum(), M[:0].sum(0),
        M @ v, v @ M, v @ v, M.T @ M[:, :4], T @ M, M @ T.mT, T @ T.mT, jnp.outer(v, v), M[:, :0] @ M[:0],
        jnp.einsum("aij,bij->ab", T, T), jnp.einsum("ij,ij->j", M, M),
    ]  # fmt: skip


def logic(M, v, T):
    return [
        jnp.where((v < M) & ~(M >= 1) | (M == 0), M**-2, jnp.clip(v, -1, 1)),
        v.astype(bool),
        jnp.arange(9) * 2 - 1,
    ]


def control(M, v, T):
    def body(carry):
        return jax.lax.cond(carry[0].sum() > 0, lambda x: M @ x / 9, jnp.cos, carry[0]), carry[1] + 1

    return jax.lax.while_loop(lambda carry: carry[1] < 5, body, (v, 0))


def derivatives(M, v, T):
    return jax.hessian(lambda x: jnp.log1p(jnp.append(M @ x[:9], x[2]) ** 2).sum())(v)


def solves(M, v, T):
    A = M + 5 * jnp.eye(9)
    options = [
        dict(zip(("left_side", "lower", "transpose_a"), map(bool, each), strict=True))
        for each in np.ndindex(2, 2, 2)
    ]
    return [
        triangular_solve(A, M[:, :count] if each["left_side"] else M[:count], **each)
        for each in options
        for count in (1, 4)
    ]


@pytest.mark.parametrize("function", [shapes, sums, logic, control, derivatives, solves])
def test_tapes_give_what_xla_gives_and_leave_it_no_loop_to_compile(function, rng):
    arguments = rng.normal(size=(9, 9)), rng.normal(size=9), rng.normal(size=(3, 5, 9))
    assert_same(function, *arguments)
    assert " fusion(" not in on_tapes(function).lower(*arguments).compile().as_text()


def test_a_loop_carries_its_values_in_place_even_if_they_trade_places(rng):
    def function(a, b, kept):
        def step(carry):
            count, a, b, same, twin, kept = carry
            return count + 1, b, a + kept, twin.T, same @ a, kept

        return jax.lax.while_loop(lambda carry: carry[0] < 5, step, (0, a, b, a, a, kept))

    arrays = list(rng.normal(size=(3, 6, 6)))
    compiled = on_tapes(function).lower(*arrays).compile()
    for found, expected in zip(compiled(*arrays), function(*arrays), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)
    # XLA hands more than eight tasks that are ready at once to other threads.
    assert compiled.as_text().count(" copy(") <= 2


def test_what_tapes_lack_stays_with_xla(rng):
    def mixture(long, short):
        return (
            jnp.sort(2 * short) + (long * short.sum()).max(),
            short.astype(np.float32) + 1,
            (3 * short).astype(int) // 2,
        )

    assert_same(mixture, rng.normal(size=5000), rng.normal(size=4))


def linear_algebra(H, B):
    L = cholesky(H, symmetrize_input=False)
    vectors, values = eigh(H, symmetrize_input=False)
    return (
        L,
        triangular_solve(jnp.tril(H), B, lower=True, transpose_a=True),
        B @ H,
        B.T @ B,
        values,
        vectors * values @ vectors.T,
    )


@pytest.mark.parametrize("used", [0, 1, 13, 37])
def test_padding_changes_no_result(used, instruction_set, rng):
    H, B = np.diag(rng.uniform(1, 2, 37)), np.zeros((37, 37))
    H[:used, :used], B[:used, : used + 2] = (
        np.cov(rng.normal(size=(used, 99))) if used else 0,
        rng.normal(size=B[:used, : used + 2].shape),
    )
    assert_same(linear_algebra, H, B)


@pytest.mark.parametrize("value", [-1.0, np.nan, np.inf])
@pytest.mark.parametrize("place", [1, 11])
def test_a_failure_gives_nan_even_among_the_padding(value, place, instruction_set):
    H, B = np.eye(12), np.zeros((12, 12))
    H[0, 1] = H[1, 0] = B[0, 0] = 0.5
    H[place, place] = value
    L, product = on_tapes(lambda H, B: (cholesky(H, symmetrize_input=False), B @ H))(H, B)
    assert not np.isfinite(L).all()
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(product, (B[:, :, None] * H).sum(axis=1))


@pytest.mark.parametrize("is_scalar", [True, False])
def test_the_traces_of_slopes_are_their_twins(is_scalar, instruction_set, rng):
    slopes, P, sides = rng.normal(size=(5, 24, 24)), np.zeros((24, 24)), rng.normal(size=(2, 30, 24))
    slopes[1::2], P[:13, :13], sides[0, 27:] = 0, rng.normal(size=(13, 13)), 0
    B = np.array(-0.5) if is_scalar else rng.normal(size=(24, 24))
    np.testing.assert_allclose(
        np.hstack(slope_traces(slopes, P, *sides, B)), _twin(slopes, P, *sides, B), 1e-11, 1e-9
    )


@given(st.data())
@settings(max_examples=200, deadline=None, derandomize=True)
def test_a_view_in_another_shape_has_numpys_values(data):
    shape = tuple(data.draw(st.lists(st.sampled_from([1, 2, 3, 4, 6]), min_size=1, max_size=3)))
    order = data.draw(st.permutations(range(len(shape))))
    values, view = (
        np.arange(np.prod(shape)).reshape(shape).transpose(order),
        View(1, 0, shape, dense_strides(shape)),
    )
    first = data.draw(st.sampled_from([d for d in range(1, values.size + 1) if values.size % d == 0]))
    reshaped = view.transposed(order).reshaped((first, values.size // first))
    if reshaped is None:
        assert not values.flags.c_contiguous
    else:
        np.testing.assert_array_equal(
            np.tensordot(reshaped.strides, np.indices(reshaped.shape), 1), values.reshape(first, -1)
        )


@pytest.mark.parametrize(
    ("changes", "places", "message"),
    [
        ({0: OPERATIONS["column"]}, [0, 4], "unknown operation"),
        ({3: 0}, [0, 4], "must be positive"),
        ({3: 5}, [0, 4], "runs past"),
        ({8: -1}, [0, 4], "starts before"),
        ({11: -1}, [0, 4], "negative stride"),
        ({0: OPERATIONS["cholesky"]}, [0, 4], "must be square"),
        ({}, [0, 5], "outside the tape's memory"),
        ({}, [0], "must have a place"),
    ],
)
def test_a_bad_array_tape_is_refused(changes, places, message):
    code = np.array([OPERATIONS["neg"], 1, 1, 4, 4, 0, 0, 1, 0, 0, 0, 1, *[0] * 8], np.int32)
    call = jax.ffi.ffi_call("fastgam_array_tape", [jax.ShapeDtypeStruct((size,), float) for size in (8, 4)])

    def run(places):
        return np.asarray(
            call(np.ones(4), code=code.copy(), constants=np.zeros(1), places=np.array(places, np.int32))[1]
        )

    np.testing.assert_array_equal(run([0, 4]), -1)
    code[list(changes)] = list(changes.values())
    with pytest.raises(Exception, match=message):
        run(places)


@pytest.mark.parametrize("coupled", [[], [2], [0, 7], [1, 4, 5, 10]])
def test_eigenpairs_are_in_order_wherever_the_spare_rows_are(coupled, instruction_set, rng):
    H = np.diag(rng.integers(-1, 2, 11).astype(float))
    square = rng.normal(size=(len(coupled),) * 2)
    H[np.ix_(coupled, coupled)] = square + square.T
    vectors, values = on_tapes(lambda H: eigh(H, symmetrize_input=False))(H)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(H), atol=1e-13)
    np.testing.assert_allclose(vectors * values @ vectors.T, H, atol=1e-13)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(11), atol=1e-13)
