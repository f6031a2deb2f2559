"""Constructs a basis so that a user's subclass is never served by a shortcut that was made for its parent."""

from __future__ import annotations

from collections.abc import Sequence

from fastgam.data import Column
from fastgam.introspection import defining_class, has_users, is_users, snapshot
from fastgam.smooths.base import Basis, BasisSpec
from fastgam.smooths.evaluations import Evaluations


def constructed(kind: type[Basis], spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
    """The basis and its margins at the rows. A user's is copied, so that no later change reaches the fit."""
    if not is_users(kind):
        return kind.construct_and_evaluate(spec, columns)
    parent = defining_class(kind, "margins")
    if has_users(kind, "evaluate") and parent is not Basis and not is_users(parent):
        raise spec.error(
            f"{kind.__name__}.evaluate would be ignored, because {parent.__name__} is evaluated through its "
            "margins. Override margins instead."
        )
    if has_users(kind, "construct_and_evaluate"):
        basis, found = kind.construct_and_evaluate(spec, columns)
        return snapshot(basis), found
    basis = snapshot(kind.construct(spec, columns))
    return basis, basis.evaluations(spec, columns)
