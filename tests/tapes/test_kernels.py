"""The kernel that runs row tapes, and the checks that come before it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import fastgam
from fastgam import _native
from fastgam.families.functions import _stirling_error
from fastgam.tapes.elementwise import OPERATIONS
from fastgam.tapes.graph import Graph, row_tape
from fastgam.tapes.losses import FitTapes
from fastgam.tapes.rows import RowsHandle, run_tape

SIZES = np.array(
    [1e-300, 1e-17, 1e-9, 0.3, 0.5, 1, 1.5, 2.5, 7.9, 8, 40, 700, 709.78, 710, 800, 1e17, 1e300, np.inf]
)
VALUES = np.concatenate([SIZES, -SIZES, [0, np.nan], np.random.default_rng(0).normal(size=63)])
UNARY = {
    name: getattr(np, name)
    for name in [
        "abs",
        "sign",
        "floor",
        "ceil",
        "sqrt",
        "exp",
        "expm1",
        "log",
        "log1p",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
    ]
}
UNARY |= {
    "copy": np.copy,
    "neg": np.negative,
    "round": np.rint,
    "is_finite": np.isfinite,
    "rsqrt": lambda x: 1 / np.sqrt(x),
}
UNARY |= {
    "logistic": special.expit,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "erf": special.erf,
    "erfc": np.vectorize(math.erfc),
}
BINARY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "max": np.maximum,
    "min": np.minimum,
}
BINARY |= {
    "pow": np.power,
    "atan2": np.arctan2,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}


def applied(name, *operands):
    graph = Graph()
    tape = row_tape(graph, [graph.apply(name, *map(graph.column, range(len(operands))))])
    columns = [np.ascontiguousarray(x.ravel(), float) for x in np.broadcast_arrays(*operands)]
    return run_tape(tape, columns, [])[0][0]


def test_every_elementwise_operation_is_tested():
    elementwise = list(OPERATIONS)[: OPERATIONS["select"]]
    assert set(elementwise) == {*UNARY, *BINARY, "clear_bits", "log_gamma", "stirling_error"}


def test_each_operation_is_numpys_and_keeps_nan_and_infinity(instruction_set):
    with np.errstate(all="ignore"):
        for name, function in UNARY.items():
            np.testing.assert_allclose(
                applied(name, VALUES), 1.0 * function(VALUES), 2e-15, 1e-307, err_msg=name
            )
        for name, function in BINARY.items():
            expected = 1.0 * function(VALUES[:, None], VALUES).ravel()
            np.testing.assert_allclose(
                applied(name, VALUES[:, None], VALUES), expected, 1e-15, 1e-307, err_msg=name
            )
    np.testing.assert_array_equal(
        applied("select", VALUES > 0, VALUES, np.nan), np.where(VALUES > 0, VALUES, np.nan)
    )


def test_last_bits_are_cleared(instruction_set):
    np.testing.assert_array_equal(
        applied("clear_bits", VALUES, 27), (VALUES.view(int) & -(2**27)).view(float)
    )


@pytest.mark.parametrize("order", range(6))
def test_the_gamma_functions(order, instruction_set):
    a = np.concatenate([np.geomspace(1e-12, 1e12, 97), np.linspace(0.5, 9, 18)])
    np.testing.assert_allclose(applied("stirling_error", a, order), _stirling_error(order, a), 1e-12, 1e-14)
    a = np.append(a, [-0.5, -2.3])
    expected = special.polygamma(order - 1, a) if order else special.gammaln(a)
    np.testing.assert_allclose(applied("log_gamma", a, order), expected, 1e-10, 1e-14)
    assert np.isnan([applied(name, np.nan, order) for name in ("stirling_error", "log_gamma")]).all()
    assert np.isnan(applied("stirling_error", 2.0, 99))


@pytest.mark.parametrize("n", [1, 7, 129, 50_001])
def test_one_thread_and_two_give_the_same_bits(n, instruction_set, rng):
    graph = Graph()
    term = graph.apply(
        "stirling_error",
        graph.apply("exp", graph.apply("mul", graph.column(0), graph.parameter(0))),
        graph.one,
    )
    tape, x, results = row_tape(graph, [term], [term]), rng.normal(size=n), []
    try:
        for threads in (1, 2):
            fastgam.set_threads(threads)
            results.append(np.append(*run_tape(tape, [x], [1.5])))
    finally:
        fastgam.set_threads()
    np.testing.assert_array_equal(*results)
    expected = _stirling_error(1, np.exp(1.5 * x))
    np.testing.assert_allclose(results[0], np.append(expected, expected.sum()), 1e-11)


def tape_of(*lines, uniform=0):
    code = [[OPERATIONS.get(name, name), *numbers, 0, 0][:5] for name, *numbers in lines]
    return _native.RowTape(np.array(code, np.int32), uniform, np.zeros(1))


@pytest.mark.parametrize(
    ("lines", "uniform", "message"),
    [
        ([(99, 0, 0)], 0, "unknown operation"),
        ([(-1, 0, 0)], 0, "unknown operation"),
        ([("product", 0, 0)], 0, "unknown operation"),
        ([("exp", 0, 0)], 0, "before writing"),
        ([("column", 5, 0)], 0, "register that it cannot have"),
        ([("column", 0, -1)], 0, "input that it cannot have"),
        ([("constant", 0, 1)], 0, "input that it cannot have"),
        ([("column", 0, 0)], 1, "depends on the rows"),
        ([("column", 0, 0)], 2, "longer than the tape"),
        ([("column", 0, 0), ("store", 1, 0)], 0, "each of its outputs once"),
        ([("column", 0, 0), ("total", 0, 0), ("total", 0, 0)], 0, "each of its outputs once"),
        ([("column", 0, 0), ("take", 0, 0, 0)], 0, "overwrite its operand"),
    ],
)
def test_a_bad_tape_is_refused(lines, uniform, message):
    with pytest.raises(ValueError, match=message):
        tape_of(*lines, uniform=uniform)


def test_a_tape_is_refused_inputs_and_outputs_that_do_not_suit_it():
    tape, column, none = tape_of(("column", 0, 1), ("store", 0, 0)), np.zeros(4), np.zeros(0)
    for columns, rows, stores, message in [
        ([column], 4, (1, 4), "lacks some of its inputs"),
        ([column, column[:3]], 4, (1, 4), "a value for each row"),
        ([column, column], 4, (2, 4), "number of outputs"),
        ([column, column], 4, (1, 3), "room for the rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            tape.run(columns, none, rows, np.zeros(stores), none)


LINE = st.tuples(st.integers(0, OPERATIONS["running_sum_back"]), *[st.integers(0, 2)] * 4)


@given(st.lists(LINE, max_size=6), st.integers(0, 150))
@settings(max_examples=500, deadline=None, derandomize=True)
def test_any_tape_that_passes_the_checks_runs_within_its_memory(lines, n):
    """The sanitisers watch this. The columns hold row numbers that are out of range, and NaN."""
    try:
        tape = tape_of(*[("column", j, j) for j in range(3)], *lines)
    except ValueError:
        return
    columns, stores = [np.resize(VALUES[j:], n) for j in range(3)], np.full((tape.stores, n + 1), 7.0)
    tape.run(columns, np.ones(3), n, stores, np.zeros(tape.totals))
    assert (stores[:, n] == 7).all()


def test_calls_on_rows_are_checked_and_refused_once_the_rows_are_gone(x64):
    matrix = _native.HeldMatrix.dense(np.ones((3, 2)), np.array([3, 0, 2]))
    tapes = {"expand": tape_of(("column", 0, 0), ("store", 0, 0))}
    rows, shapes = RowsHandle.of(matrix, [], FitTapes(tapes, False, False), 0, 0), [(), (2,), (2, 2)]
    for method, size, wanted, message in [
        ("expand", 3, shapes, "shape does not match"),
        ("expand", 2, shapes, "number of outputs"),
        ("information", 2, shapes[2:], "no tape"),
        ("fifth", 2, shapes, "no such method"),
    ]:
        with pytest.raises(ValueError, match=message):
            rows.call(method, [np.zeros(size)], wanted)
    rows = RowsHandle(rows.number)
    with pytest.raises(Exception, match="are gone"):
        np.asarray(rows.call("expand", [np.zeros(2)], shapes)[0])
