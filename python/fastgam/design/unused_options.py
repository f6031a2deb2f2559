"""Warnings about options of smooths that mgcv's notation allows, but that can have no effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fastgam.data import Factor, Floats, Frame
from fastgam.design.options import SmoothRequest
from fastgam.errors import warn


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
