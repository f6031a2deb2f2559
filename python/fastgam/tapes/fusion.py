"""Moves a program's arithmetic on small arrays to array tapes, which leaves XLA almost nothing to compile.

A fit has hundreds of short loops, and XLA would generate machine code for each. Here the equations between
one custom call, loop or branch and the next become a single custom call. What a tape lacks stays with XLA.

The tapes also write the values that a loop carries, each in its place. XLA would copy those one by one, and
hand so many small tasks to other threads, which costs more than the arithmetic of a small fit.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fastgam.tapes.arrays import ArrayTape, fits_on_tape, is_small
from fastgam.tapes.jaxprs import CALLS, ClosedJaxpr, JaxprEqn, is_literal, type_of
from fastgam.tapes.views import View

_BODIES = {"while": ("cond_jaxpr", "body_jaxpr"), "cond": ("branches",)}


@dataclass(eq=False, slots=True)
class _Value:
    kind: Any  # its shape and dtype
    array: Any = None  # the constant or the tracer, once there is one
    is_constant: bool = False
    stage: int = 0  # the first tape that can read it


@dataclass(eq=False, slots=True)
class _Step:
    equation: JaxprEqn | None  # None copies the one operand
    operands: list[_Value]
    results: list[_Value]
    is_taped: bool
    stage: int  # a step that is not taped follows the tape of its stage


class _Flattening:
    """A jaxpr's steps in order, with its calls written out and its repeated steps left out."""

    def __init__(self) -> None:
        self.steps: list[_Step] = []
        self._literals: dict[Hashable, _Value] = {}
        self._seen: dict[Hashable, list[_Step]] = {}

    def _literal(self, literal: Any) -> _Value:
        kind = type_of(literal)
        key = kind, np.asarray(literal.val).tobytes()
        return self._literals.setdefault(key, _Value(kind, literal.val, is_constant=True))

    def copied(self, value: _Value) -> _Value:
        """The value as a tape's own result, if a tape can hold it."""
        if not (is_small(value.kind) and value.kind.size):
            return value
        copy = _Value(value.kind, stage=value.stage)
        self.steps.append(_Step(None, [value], [copy], is_taped=True, stage=value.stage))
        return copy

    def _add(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        if equation.primitive.name == "while":
            n_constants = len(operands) - len(equation.outvars)
            operands = [*operands[:n_constants], *map(self.copied, operands[n_constants:])]
        alike = self._seen.setdefault((equation.primitive, *operands), [])
        for step in alike:
            if step.is_taped and step.equation and step.equation.params == equation.params:
                return step.results
        is_taped, stage = fits_on_tape(equation), max((x.stage for x in operands), default=0)
        results = [_Value(type_of(x), stage=stage if is_taped else stage + 1) for x in equation.outvars]
        alike.append(_Step(equation, operands, results, is_taped, stage))
        self.steps.append(alike[-1])
        return results

    def walk(self, closed: ClosedJaxpr, arguments: Sequence[_Value]) -> list[_Value]:
        jaxpr = closed.jaxpr
        values: dict[object, _Value] = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
            values[variable] = _Value(type_of(variable), constant, is_constant=True)

        def read(variables: Sequence[Any]) -> list[_Value]:
            return [self._literal(x) if is_literal(x) else values[x] for x in variables]

        for equation in jaxpr.eqns:
            operands, body = read(equation.invars), CALLS.get(equation.primitive.name)
            results = self.walk(equation.params[body], operands) if body else self._add(equation, operands)
            values.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)


def _scheduled(steps: Sequence[_Step], results: Sequence[_Value]) -> list[_Step]:
    """The steps that are needed. Each goes on the last tape that it can, so that few values cross over."""
    last = max((x.stage for x in results), default=0)
    first_use, kept = dict.fromkeys(results, last), []
    for step in reversed(steps):
        uses = [first_use[x] for x in step.results if x in first_use]
        if not uses and not (step.equation and step.equation.effects):
            continue
        if step.is_taped:
            step.stage = min(uses)
            for x in step.results:
                x.stage = step.stage
        kept.append(step)
        for x in step.operands:
            first_use[x] = min(first_use.get(x, step.stage), step.stage)
    return kept[::-1]


def _run_taped(steps: Sequence[_Step], wanted: set[_Value], replaced: Mapping[_Value, _Value]) -> None:
    """Trace one custom call for the steps, which gives those of their results that are `wanted`.

    A result in `replaced` is written over the value that it replaces.
    """
    tape = ArrayTape()
    views: dict[_Value, View] = {}
    for step in steps:
        for x in step.operands:
            if x not in views:
                views[x] = tape.constant(x.array) if x.is_constant else tape.operand(x.array)
        operands = [views[x] for x in step.operands]
        written = tape.write(step.equation, operands) if step.equation else operands
        views.update(zip(step.results, written, strict=True))
    results = [x for step in steps for x in step.results if x in wanted]
    types = [jax.ShapeDtypeStruct(x.kind.shape, x.kind.dtype) for x in results]
    overwritten = {j: replaced[x].array for j, x in enumerate(results) if x in replaced}
    for x, array in zip(results, tape.call([views[x] for x in results], types, overwritten), strict=True):
        x.array = array


def _with_tapes(body: ClosedJaxpr, is_loop: bool = False) -> ClosedJaxpr:
    kinds = map(type_of, body.jaxpr.invars)
    arguments = [jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type) for kind in kinds]
    taped = jax.make_jaxpr(lambda *arrays: run_with_tapes(body, arrays, is_loop))(*arguments)
    return body if taped.consts else taped  # a loop's or a branch's body may have no constants of its own


def _run_in_xla(step: _Step) -> None:
    assert step.equation is not None
    primitive, parameters = step.equation.primitive, dict(step.equation.params)
    for name in _BODIES.get(primitive.name, ()):
        bodies = parameters[name]
        if isinstance(bodies, tuple):
            parameters[name] = tuple(map(_with_tapes, bodies))
        else:
            parameters[name] = _with_tapes(bodies, is_loop=name == "body_jaxpr")
    arrays = primitive.bind(*(x.array for x in step.operands), **parameters)
    for x, array in zip(step.results, arrays if primitive.multiple_results else [arrays], strict=True):
        x.array = array


def run_with_tapes(
    closed: ClosedJaxpr, arguments: Sequence[jax.Array], is_loop: bool = False
) -> list[jax.Array]:
    """The jaxpr's results. It is to be called under `jax.jit`, for the CPU, and cannot be differentiated.

    The results of a loop's body replace its last arguments.
    """
    flattening = _Flattening()
    given = [_Value(type_of(x), array) for x, array in zip(closed.jaxpr.invars, arguments, strict=True)]
    results = flattening.walk(closed, given)
    replaced = {}
    for j, before in enumerate(given[len(given) - len(results) :] if is_loop else []):
        if results[j] is not before and (copy := flattening.copied(results[j])) is not results[j]:
            results[j], replaced[copy] = copy, before
    steps = _scheduled(flattening.steps, results)
    wanted = set(results)
    for step in steps:
        wanted.update(x for x in step.operands if not step.is_taped or x.stage < step.stage)
    for stage in sorted({step.stage for step in steps}):
        if taped := [step for step in steps if step.stage == stage and step.is_taped]:
            _run_taped(taped, wanted, replaced)
        for step in steps:
            if step.stage == stage and not step.is_taped:
                _run_in_xla(step)
    return [x.array for x in results]
