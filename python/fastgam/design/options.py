"""Reads and checks the arguments of s(), te(), ti() and t2(), and warns of those that can have no effect."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fastgam.data import Column, Factor, Floats, Frame
from fastgam.errors import FormulaError, suggest, warn
from fastgam.formula import SmoothCall
from fastgam.smooths.base import MAX_BASIS_DIMENSION, Basis, BasisSpec
from fastgam.smooths.evaluations import BLOCK_VALUES
from fastgam.smooths.products.anova_product import AnovaProduct
from fastgam.smooths.products.tensor import MarginSpec, TensorProduct
from fastgam.smooths.registry import basis_named

_COMMON = ("k", "bs", "m", "by", "xt", "id", "sp", "pc")
_OPTIONS = {
    "s": (*_COMMON, "fx"),
    "te": (*_COMMON, "fx", "d", "np"),
    "ti": (*_COMMON, "fx", "d", "np", "mc"),
    "t2": (*_COMMON, "d", "full", "ord"),
}
# mgcv replaces a margin of several covariates whose basis takes only one.
_MULTIVARIATE = {"cr": "tp", "ps": "tp", "cp": "tp", "cs": "ts"}


@dataclass(frozen=True, eq=False)
class SmoothRequest:
    """A smooth's checked arguments. s() has one margin, which is its whole basis."""

    call: SmoothCall
    margins: tuple[MarginSpec, ...]
    by_values: bool
    id: str | None
    sp: tuple[float, ...] | None
    point: tuple[object, ...] | None  # each covariate's value where the smooth is zero
    full: bool
    part_orders: tuple[int, ...]

    @property
    def is_penalised(self) -> bool:
        return any(margin.penalised for margin in self.margins)

    def construct(
        self, columns: Sequence[Column], most_held: int = BLOCK_VALUES
    ) -> tuple[Basis, list[Floats] | None]:
        """The basis, and its margins at the given rows unless one would have over `most_held` values."""
        margins = [margin.holding(most_held) for margin in self.margins]
        if self.call.kind == "s":
            basis, found = margins[0].construct(columns)
            return basis, found.held
        if self.call.kind == "t2":
            return AnovaProduct.from_parts(margins, columns, self.full, self.part_orders)
        return TensorProduct.from_margins(margins, columns, self.call.kind == "ti", self.by_values)


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _entries(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


class _Reader:
    def __init__(self, call: SmoothCall) -> None:
        self.call = call
        known = _OPTIONS[call.kind]
        if unknown := [name for name in call.options if name not in known]:
            advice = f"It takes {', '.join(known)}.{suggest(unknown[0], known)}"
            raise self.error(f"there is no option {unknown[0]!r}. {advice}")

    def error(self, message: str) -> FormulaError:
        return FormulaError(f"{self.call.text}: {message}")

    def each(self, name: str, count: int, default: object) -> list[object]:
        """An option's value for each of `count` margins; one value serves them all."""
        if name not in self.call.options:
            return [default] * count
        values = _entries(self.call.options[name])
        if len(values) not in (1, count):
            wanted = "one value" if count == 1 else f"one value, or one for each of the {count} margins"
            raise self.error(f"{name} has {len(values)} values. Give {wanted}.")
        return [default if _is_missing(value) else value for value in values] * (count // len(values))

    def flags(self, name: str, count: int, default: bool) -> list[bool]:
        if name not in self.call.options:
            return [default] * count
        values = self.each(name, count, default)
        if not all(isinstance(value, Real | np.bool_) and value in (0, 1) for value in values):
            raise self.error(f"{name} must be TRUE or FALSE.")
        return [bool(value) for value in values]

    def numbers(self, name: str, value: object) -> tuple[float | None, ...]:
        values = _entries(value)
        if not all(v is None or (isinstance(v, Real) and not math.isinf(v)) for v in values):
            raise self.error(f"{name} must be finite numbers, not {value!r}.")
        return tuple(float(v) if isinstance(v, Real) and not _is_missing(v) else None for v in values)

    def counts(self, name: str, values: object) -> list[int | None]:
        """Positive whole numbers, with None for NA or -1, by which R asks for the default."""
        numbers = [None if value == -1 else value for value in self.numbers(name, values)]
        if any(value is not None and (value < 1 or not value.is_integer()) for value in numbers):
            raise self.error(f"{name} must be a positive whole number.")
        return [None if value is None else int(value) for value in numbers]

    def margin_sizes(self) -> list[int]:
        """How many covariates each margin takes."""
        count, given = len(self.call.variables), self.call.options.get("d")
        if self.call.kind == "s":
            return [count]
        sizes = [1] * count if _is_missing(given) else [size or 1 for size in self.counts("d", given)]
        if sum(sizes) != count:
            raise self.error(f"d must add up to the {count} covariates.")
        return sizes

    def orders(self, count: int) -> list[tuple[float | None, ...]]:
        given = self.call.options.get("m")
        each = [given] if self.call.kind == "s" else self.each("m", count, None)
        return [() if _is_missing(value) else self.numbers("m", value) for value in each]

    def extras(self, count: int) -> list[object]:
        given = self.call.options.get("xt")
        one_each = self.call.kind != "s" and isinstance(given, list) and len(given) == count
        return _entries(given) if one_each else [given] * count

    def point(self) -> tuple[object, ...] | None:
        given, names = self.call.options.get("pc"), self.call.labels
        if given is None:
            return None
        if isinstance(given, Mapping) and given.keys() == set(names):
            return tuple(given[name] for name in names)
        if isinstance(given, Mapping) or len(_entries(given)) != len(names):
            raise self.error(f"pc needs one value for each of {', '.join(names)}, in order or by name.")
        return tuple(_entries(given))

    def part_orders(self, count: int) -> tuple[int, ...]:
        given = self.call.options.get("ord")
        if given is None:
            return tuple(range(count + 1))
        orders = self.numbers("ord", given)
        if not orders or not all(order in range(count + 1) for order in orders):
            raise self.error(f"ord must hold whole numbers from 0 to {count}, the number of margins.")
        return tuple(order for order in range(count + 1) if order in orders)

    def margins(self, knots: Mapping[str, Floats], has_id: bool) -> tuple[MarginSpec, ...]:
        sizes, is_tensor = self.margin_sizes(), self.call.kind != "s"
        count, names = len(sizes), iter(self.call.labels)
        codes = self.each("bs", count, "cr" if is_tensor else "tp")
        several = not is_tensor and basis_named(codes[0], self.call.text).takes_several_k
        given_k: list[int | None] = [None] * count
        if "k" in self.call.options:
            given_k = self.counts("k", self.call.options["k"] if several else self.each("k", count, None))
        dimensions, further = given_k[:count] or [None], tuple(given_k[count:])
        defaults = [5**size if is_tensor else None for size in sizes]
        total = math.prod(k or default or 1 for k, default in zip(dimensions, defaults, strict=True))
        if total > MAX_BASIS_DIMENSION:
            raise self.error(
                f"it would have {total:,} coefficients; the limit is {MAX_BASIS_DIMENSION:,}. Lower k."
            )
        orders, extras = self.orders(count), self.extras(count)
        fixed, centred = self.flags("fx", count, False), self.flags("mc", count, self.call.kind == "ti")
        margins = []
        for j, size in enumerate(sizes):
            labels = tuple(next(names) for _ in range(size))
            code = _MULTIVARIATE.get(str(codes[j]), codes[j]) if is_tensor and size > 1 else codes[j]
            spec = BasisSpec(
                term=self.call.text,
                names=labels,
                k=dimensions[j],
                m=orders[j],
                xt=extras[j],
                knots=tuple(knots.get(label) for label in labels),
                default_k=defaults[j],
                has_id=has_id,
                further_k=further,
            )
            margins.append(MarginSpec(basis_named(code, self.call.text), spec, not fixed[j], centred[j]))
        return tuple(margins)


def read_smooth(call: SmoothCall, knots: Mapping[str, Floats]) -> SmoothRequest:
    reader = _Reader(call)
    (identity,), sp = reader.each("id", 1, None), call.options.get("sp")
    margins = reader.margins(knots, identity is not None)
    id_text = f"{identity:g}" if isinstance(identity, float) else str(identity)
    return SmoothRequest(
        call,
        margins,
        by_values=reader.flags("np", 1, True)[0],
        id=None if identity is None else id_text,
        sp=None if sp is None else tuple(-1.0 if v is None else v for v in reader.numbers("sp", sp)),
        point=reader.point(),
        full=reader.flags("full", 1, False)[0],
        part_orders=reader.part_orders(len(margins)),
    )


def _is_same(first: object, second: object) -> bool:
    try:
        return first is second or np.array_equal(np.asarray(first, object), np.asarray(second, object))
    except ValueError:  # tables within lists, which are given the benefit of the doubt
        return True


def _overruled_options(request: SmoothRequest, first: SmoothRequest, size: int) -> list[str]:
    """The options that a smooth was given, and in which it differs from the first with its `id`."""
    pairs = list(zip(request.margins, first.margins, strict=False))
    specs = [(margin.spec, other.spec) for margin, other in pairs]
    differs = {
        "bs": any(margin.basis is not other.basis for margin, other in pairs),
        "k": any(spec.k not in (None, other.k or other.default_k or size) for spec, other in specs),
        "m": any(spec.m != other.m for spec, other in specs),
        "xt": any(not _is_same(spec.xt, other.xt) for spec, other in specs),
        "d": any(len(spec.names) != len(other.names) for spec, other in specs),
        "mc": any(margin.centred != other.centred for margin, other in pairs),
        "np": request.by_values != first.by_values,
        "full": request.full != first.full,
        "ord": request.part_orders != first.part_orders,
    }
    names = [name for name in request.call.options if differs.get(name)]
    # A tensor product can drop all of its basis's penalties, but cannot add one, or drop only some.
    is_penalised_product = request.call.kind != "s" and request.is_penalised
    if is_penalised_product and any(margin.penalised != other.penalised for margin, other in pairs):
        names.append("fx")
    return names if request.call.kind == first.call.kind else [f"{request.call.kind}()", *names]


def check_linked(linked: Sequence[SmoothRequest], size: int) -> None:
    """Warn of options that are lost since smooths with one `id` take the first's basis, of this `size`."""
    for request in linked[1:]:
        if names := _overruled_options(request, linked[0], size):
            warn(
                f"{request.call.text} takes the basis of {linked[0].call.text}, since they share an id, so "
                f"its own {', '.join(names)} had no effect. Write both alike, or give them different ids."
            )


def _knots(request: SmoothRequest) -> Iterator[tuple[str, Floats | None, bool]]:
    """Each covariate's name, the knots that were given for it, and whether its basis takes any."""
    for margin in request.margins:
        for name, knots in zip(margin.spec.names, margin.spec.knots, strict=True):
            yield name, knots, margin.basis.takes_knots


def check_knots(groups: Sequence[Sequence[SmoothRequest]], frame: Frame) -> None:
    """Warn of knots that no basis used. Each group is one smooth, or several that share an `id`."""
    is_used: dict[str, bool] = {}
    for linked in groups:
        for request in linked:
            pairs = zip(_knots(request), _knots(linked[0]), strict=True)
            for (name, knots, _), (_, applied, takes_knots) in pairs:
                if knots is not None:
                    can_apply = takes_knots and not isinstance(frame[name], Factor)
                    is_used[name] = is_used.get(name, False) or (can_apply and _is_same(knots, applied))
    for name in is_used:
        if not is_used[name]:
            warn(
                f"The knots of {name} had no effect. A factor, a random effect and a Markov random field "
                "take none, and smooths that share an id take those of the first. Leave them out."
            )
