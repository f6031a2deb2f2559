"""Special functions on tapes: two of JAX's, which are slow to read or work on bits, and Tweedie's series."""

import math
from collections.abc import Callable
from pathlib import Path

import jax

from fastgam.tapes.graph import Graph, Node
from fastgam.tapes.jaxprs import CALLS, JaxprEqn, type_of

_FAR_TAIL, _TAIL_TERMS = -20.0, 10
_HALF_LOG_2PI = math.log(2 * math.pi) / 2
HIGHEST_SERIES_ORDER = 4  # of the derivatives that the kernel has


def series_derivatives(order: int) -> list[tuple[int, int]]:
    """The derivatives of Tweedie's series as the kernel lists them, by their orders in its two variables."""
    return [(total - second, second) for total in range(order + 1) for second in range(total + 1)]


def next_series_place(place: int, variable: int) -> int:
    """The place in that sequence of a derivative's own derivative, in variable 0 or 1."""
    total_order = (math.isqrt(8 * place + 1) - 1) // 2
    return place + total_order + 1 + variable


def _log_normal_cdf(graph: Graph, x: Node) -> Node:
    """Far to the left, Φ(x) = φ(x) / |x| × (1 − 1 / x² + 3 / x⁴ − 15 / x⁶ ...)."""
    op, c = graph.apply, graph.constant
    tail = op("mul", c(0.5), op("erfc", op("mul", op("abs", x), c(math.sqrt(0.5)))))
    near = op("select", op("lt", x, graph.zero), op("log", tail), op("log1p", op("neg", tail)))
    square, series = op("mul", x, x), graph.one
    for k in range(_TAIL_TERMS, 0, -1):
        series = op(
            "sub", graph.one, op("mul", op("mul", c(2 * k - 1), op("div", graph.one, square)), series)
        )
    log_density = op("sub", op("mul", c(-0.5), square), c(_HALF_LOG_2PI))
    far = op("add", log_density, op("log", op("div", series, op("neg", x))))
    return op("select", op("lt", x, c(_FAR_TAIL)), far, near)


def _log_beta(graph: Graph, a: Node, b: Node) -> Node:
    """In Stirling's form nothing cancels, however large the arguments are. It holds if both are positive."""
    op, c, total = graph.apply, graph.constant, graph.apply("add", a, b)

    def of_gammas(name: str) -> Node:
        return op(
            "sub", op("add", op(name, a, graph.zero), op(name, b, graph.zero)), op(name, total, graph.zero)
        )

    of_a = op("mul", op("sub", a, c(0.5)), op("log1p", op("div", b, a)))
    of_b = op("add", op("mul", b, op("log1p", op("div", a, b))), op("mul", c(0.5), op("log", b)))
    stirling = op("sub", op("add", c(_HALF_LOG_2PI), of_gammas("stirling_error")), op("add", of_a, of_b))
    is_usual = op("min", op("lt", graph.zero, op("min", a, b)), op("is_finite", total))
    return op("select", is_usual, stirling, of_gammas("log_gamma"))


# They are listed by the name of JAX's function, and the number of its arguments.
_FORMS: dict[tuple[str, int], Callable[..., Node]] = {
    ("log_ndtr", 1): _log_normal_cdf,
    ("betaln", 2): _log_beta,
}


def own_form(equation: JaxprEqn) -> Callable[..., Node] | None:
    """The form of the function that an equation calls, if that is one of those two of JAX's."""
    if equation.primitive.name not in CALLS or len(equation.outvars) != 1:
        return None
    body = equation.params[CALLS[equation.primitive.name]].jaxpr
    name, _, place = body.debug_info.func_src_info.partition(" at ")
    if not place.startswith(str(Path(jax.__file__).parent / "_src")):
        return None
    result = type_of(equation.outvars[0])
    is_elementwise = all(type_of(x).ndim in (0, result.ndim) for x in equation.invars)
    return (
        _FORMS.get((name.lstrip("_"), len(equation.invars)))
        if is_elementwise and result.dtype == float
        else None
    )
