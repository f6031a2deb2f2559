"""Warnings about formulas whose meaning here is likely not the one intended, where that changes the fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastgam.data import Kind
from fastgam.data.levels import level_values, listing
from fastgam.design.options import SmoothRequest
from fastgam.errors import warn
from fastgam.formula import Formula, Schema, SmoothCall, Variable
from fastgam.formula.functions.types import TIMES_OF_DAY, WHOLE_DAYS
from fastgam.formula.syntax import Call, Chain, Group, Literal, Name, Node, Unary, deparse, walk
from fastgam.formula.syntax.nodes import children
from fastgam.paths.settings import Settings

# A change in the units of these functions' argument changes their result by no more than a shift and a scale.
_RESCALINGS = ("I", "scale", "standardize", "center", "poly", "min", "max", "mean", "median", "sd")
_SECONDS_A_DAY = 86400
_PARTS_OF_A_DAY = (24, 1440, _SECONDS_A_DAY)


def warn_of_surprises(settings: Settings, schema: Schema) -> None:
    for formula, requests in zip(settings.formulas, settings.requests, strict=True):
        _warn_of_days(formula, requests, schema)
        _warn_of_levels_without_a_smooth(formula, schema)
    response = settings.formulas[0].response
    if response is not None and settings.family.capabilities.has_ranks:
        _warn_of_alphabetical_ranks(response, schema)


def _is_counted_time(node: Node, schema: Schema) -> bool:
    """Whether the node is as.numeric(), or the like, of dates or times."""
    learnt = schema.state.get(deparse(node)) if isinstance(node, Call) else None
    return isinstance(learnt, str) and learnt in (WHOLE_DAYS, TIMES_OF_DAY)


def _may_mean_seconds(call: Call, variable: Variable, schema: Schema) -> bool:
    """R counts whole days as days too, unless they are held as times, as a large constant would suggest."""
    constants = (node.value for node in walk(variable.node) if isinstance(node, Literal))
    has_seconds = any(isinstance(value, int | float) and value >= _SECONDS_A_DAY for value in constants)
    return has_seconds or schema.state[deparse(call)] == TIMES_OF_DAY


def _counted_times(node: Node, schema: Schema) -> Iterator[Call]:
    """The calls that count a time, except those whose writer shows, by multiplying, that they expect days."""
    if isinstance(node, Call) and _is_counted_time(node, schema):
        yield node
    is_converted = (
        isinstance(node, Chain)
        and node.operators[0] == "*"
        and any(isinstance(side, Literal) and side.value in _PARTS_OF_A_DAY for side in node.operands[:2])
    )
    for child in children(node)[2 if is_converted else 0 :]:
        yield from _counted_times(child, schema)


def _only_rescales(node: Node, schema: Schema) -> bool:
    """Whether counting times in seconds would do no more than shift and scale the node's values."""
    match node:
        case Call(function) if _is_counted_time(node, schema):
            return function != "as.integer"
        case Name(name):
            return name not in schema.columns
        case Call(function):
            is_linear = function in _RESCALINGS
        case Chain(operators):
            is_linear = set(operators) <= {"+", "-", "*", "/"}
        case _:
            is_linear = isinstance(node, Literal | Group | Unary)
    return is_linear and all(_only_rescales(child, schema) for child in children(node))


def _variables_whose_units_matter(
    formula: Formula, requests: Sequence[SmoothRequest], schema: Schema
) -> set[Variable]:
    """Other terms absorb a shift and a scale of their covariates."""
    found = {*formula.offsets, *([formula.response] if formula.response else [])}
    for request in requests:
        call = request.call
        numeric = [variable for variable in call.variables if schema.variables[variable.label].levels is None]
        is_isotropic = len(numeric) > len(request.margins)
        has_knots = any(knots is not None for margin in request.margins for knots in margin.spec.knots)
        if is_isotropic or has_knots or request.point is not None:
            found.update(numeric)
    return found


def _warn_of_days(formula: Formula, requests: Sequence[SmoothRequest], schema: Schema) -> None:
    sensitive = _variables_whose_units_matter(formula, requests, schema)
    for variable in dict.fromkeys([*formula.covariates, *([formula.response] if formula.response else [])]):
        calls = _counted_times(variable.node, schema)
        call = next((call for call in calls if _may_mean_seconds(call, variable, schema)), None)
        if call and (variable in sensitive or not _only_rescales(variable.node, schema)):
            time = deparse(children(call)[0])
            warn(
                f"{deparse(call)} counts days since 1970, where R would count seconds, and that changes "
                f"{variable.label}. Write (float({time}) * 86400) for seconds, or float({time}) for days."
            )


def _calls_in(variable: Variable) -> list[Call]:
    return [node for node in walk(variable.node) if isinstance(node, Call)]


def _has_ordered_by(call: SmoothCall, schema: Schema) -> bool:
    return call.by is not None and schema.variables[call.by.label].ordered


def _has_reference_smooth(call: SmoothCall, formula: Formula, schema: Schema) -> bool:
    """Whether other terms give a curve in these covariates to the level that an ordered `by` leaves out."""
    covered = set[Variable]()
    for other in formula.smooths:
        is_random = other.options.get("bs") in ("re", "fs", "sz")
        if not _has_ordered_by(other, schema) and (not is_random or other.variables == call.variables):
            covered.update(other.variables)
    return covered.issuperset(call.variables)


def _warn_of_levels_without_a_smooth(formula: Formula, schema: Schema) -> None:
    """pandas.cut and polars' Enum order their levels unasked, where R's cut() and factor() do not."""
    for call in formula.smooths:
        if (
            call.by is None
            or not _has_ordered_by(call, schema)
            or _has_reference_smooth(call, formula, schema)
        ):
            continue
        words = [word for inner in _calls_in(call.by) for word in (inner.function, *inner.named)]
        if not any("ordered" in word for word in words):
            by, levels = deparse(call.by.node), schema.variables[call.by.label].levels or ()
            warn(
                f"{call.text}: {by} is ordered, as the result of pandas.cut and a polars Enum are, so its "
                f"first level, {levels[0]!r}, has no smooth. For one at every level write by=factor({by}, "
                f"ordered=FALSE). To keep it so, add the smooth without by=, or write by=ordered({by})."
            )


def _is_order_stated(response: Variable, schema: Schema) -> bool:
    """Whether the formula or an ordered column gives the order of the response's levels."""
    if schema.variables[response.label].kind is Kind.TEXT:
        return False
    for call in _calls_in(response):
        has_levels = call.function in ("factor", "ordered", "as.ordered", "C") and len(call.arguments) > 1
        if call.function == "cut" or (
            has_levels and (call.positional[1:] or call.named.keys() - {"ordered"})
        ):
            return True
    names = [node.name for node in walk(response.node) if isinstance(node, Name)]
    return any(schema.columns[name].ordered for name in names if name in schema.columns)


def _warn_of_alphabetical_ranks(response: Variable, schema: Schema) -> None:
    levels = schema.variables[response.label].levels
    if levels is None or list(levels) != sorted(levels) or _is_order_stated(response, schema):
        return
    if not (np.diff(level_values(levels)) > 0).all():
        warn(
            f"ocat ranks the classes of {response.label} by the alphabet: {listing(levels)}. State their "
            f"order, as in ordered({deparse(response.node)}, levels=c(...)), or with an ordered categorical."
        )
