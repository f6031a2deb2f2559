"""The forms of bases, with their penalties and constraints.

A built-in basis's kind is its `bs` code. Should one come to need other arrays, or give them another meaning,
it takes a new version, and `_read_basis` converts the old ones.
"""

import dataclasses
from functools import cache

import numpy as np

from fastgam.introspection import attributes_of, borrowed_names
from fastgam.io import forms
from fastgam.io.forms import SPAN, Form, Plain, any_value, attributes, listed, named, record, under, variants
from fastgam.smooths.base import Basis, Penalty, Reflection
from fastgam.smooths.fields.graph_penalty import Graph, GraphPenalty
from fastgam.smooths.fields.soap_domain import Grid
from fastgam.smooths.products.anova_product import AnovaProduct
from fastgam.smooths.products.tensor import Margin, TensorProduct
from fastgam.smooths.radial.gaussian_process import Correlation
from fastgam.smooths.registry import basis_named, registered_name

# Each kind's entries besides its penalties.
_ENTRIES = {
    **dict.fromkeys(("cr", "cs", "cc"), "knots table"),
    **dict.fromkeys(("ps", "cp", "bs"), "knots degree"),
    **dict.fromkeys(("tp", "ts"), "knots weights centre order=m polynomials has_null_space"),
    "ds": "knots weights centre order=m polynomials has_null_space frequency_power=s",
    "gp": "knots weights centre correlation has_trend",
    "sos": "knots weights order=m scales=scale",
    "ad": "bases=factors label_kind",
    "mrf": "term regions functions polygons",
    "so": "outlines grid values known spans_constant",
    "re": "sizes",
    "fs": "base transform level_count=n_levels",
    "sz": "base level_counts penalty_scale=scale",
    "te": "margins=factors is_interaction",
    "t2": "margins=factors is_interaction kept penalty_names=names",
}
BASIS = Form(lambda basis: _write_basis(basis), lambda node: _read_basis(node))
_MARGIN = record(Margin, "basis covariates transform", basis=BASIS, covariates=SPAN)
_CORRELATION = record(Correlation, "function=kind range power")
_GRID = record(Grid, "origin step nodes=numbers arc_lengths")
_GRAPH = record(Graph, "nodes=size edges weights")
_REFLECTION = record(Reflection, "normal")
CONSTRAINT = variants(matrix=(np.ndarray, under("matrix")), reflection=(Reflection, _REFLECTION))
_LAPLACIAN = record(GraphPenalty, "graph scale constraint", graph=_GRAPH, constraint=CONSTRAINT)
_PENALTY_KINDS = {"laplacian": (GraphPenalty, _LAPLACIAN), "root": (Penalty, record(Penalty, "root"))}
PENALTIES = listed(variants(**_PENALTY_KINDS))
_PARTS = {"penalties": PENALTIES, "correlation": _CORRELATION, "grid": _GRID, "margins": listed(_MARGIN)}
_PARTS |= {"base": BASIS, "bases": listed(BASIS)}

VALUE = any_value(
    basis=(Basis, under("basis", BASIS)),
    margin=(Margin, _MARGIN),
    correlation=(Correlation, _CORRELATION),
    grid=(Grid, _GRID),
    graph=(Graph, _GRAPH),
    reflection=(Reflection, _REFLECTION),
    **_PENALTY_KINDS,
)
NAMED_VALUES = named(under("value", VALUE))


def is_storable(value: object) -> bool:
    try:
        VALUE.write(value)
    except forms.Unstorable:
        return False
    return True


def _built_in_class(kind: str) -> type:
    return {"te": TensorProduct, "t2": AnovaProduct}.get(kind) or basis_named(kind, "")


@cache
def _built_in_kinds() -> dict[type, str]:
    return {_built_in_class(kind): kind for kind in _ENTRIES}


def _built_in_form(kind: str) -> Form:
    return record(_built_in_class(kind), f"{_ENTRIES[kind]} penalties", **_PARTS)


def users_class(name: str) -> tuple[type[Basis], str]:
    """The class that is registered under a name, and the built-in kind that it extends, or else ''."""
    made = basis_named(name, "The saved model needs register_smooth")
    return made, next(filter(None, map(_built_in_kinds().get, made.__mro__)), "")


def _write_basis(basis: Basis) -> Plain:
    if kind := _built_in_kinds().get(type(basis)):
        return {"kind": kind, "version": 1} | _built_in_form(kind).write(basis)
    if (name := registered_name(type(basis))) is None:
        raise forms.refusal(basis)
    # A user's basis must store what it was built with. Whatever else it holds is stored if it can be.
    if dataclasses.is_dataclass(basis):
        held = {field.name: getattr(basis, field.name) for field in dataclasses.fields(basis)}
    else:
        held = {field: value for field, value in vars(basis).items() if field not in borrowed_names(basis)}
    held |= {field: value for field, value in attributes_of(basis).items() if is_storable(value)}
    # What it has from a built-in parent goes under the format's names, so that the parent's can change.
    parent = users_class(name)[1]
    fields = attributes(_ENTRIES.get(parent, ""))
    inherited = {entry: held.pop(field) for entry, field in fields.items() if field in held}
    values = {"inherited": NAMED_VALUES.write(inherited), "attributes": NAMED_VALUES.write(held)}
    return {"kind": "user", "version": 1, "name": name, "extends": parent} | values


def _read_basis(node: Plain) -> Basis:
    if node["kind"] != "user":
        return _built_in_form(node["kind"]).read(node)
    basis = object.__new__(users_class(node["name"])[0])
    fields = attributes(_ENTRIES.get(node["extends"], ""))
    vars(basis).update({fields[name]: value for name, value in NAMED_VALUES.read(node["inherited"]).items()})
    vars(basis).update(NAMED_VALUES.read(node["attributes"]))
    return basis
