"""The entries that describe a model's matrix: its predictors and their terms.

A term names its variables by their labels. Their expressions come from the formulas, which are parsed again.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np
import scipy.sparse

from fastgam.design import SmoothTerm
from fastgam.design.constraints.dependence import Mixing, UnitMixing, dropping
from fastgam.design.design import Design, ParametricBlock, PenalisedParametricBlock, SmoothBlock
from fastgam.design.parametric import Coding, ParametricTerm
from fastgam.design.penalties.diagonalise import Coordinates
from fastgam.design.penalties.smoothing import SmoothingLayout
from fastgam.formula import Variable
from fastgam.io.bases import BASIS, CONSTRAINT, PENALTIES
from fastgam.io.forms import PLAIN, SPAN, Form, Plain, converted, listed, record
from fastgam.mixed.random_effects import RandomEffects
from fastgam.smooths.base import Basis

_PARAMETRIC = "name=label predictor_columns=columns variables products=blocks"
_SMOOTH = "label covariates by by_level=level constraint penalties penalty_scales id sp fitting_means"
_RANDOM = "groups levels=combinations terms names is_diagonal conditioner"
_PLACE = record(dict, "label predictor columns", columns=SPAN)
_CODES = converted(tuple, lambda codes: np.array(codes, np.int32))
_PRODUCTS = listed(listed(record(Coding, "variable=label names levels=indicated", levels=_CODES)))
_COORDINATES = record(Coordinates, "rotation weights roots")
_PENALISED = record(dict, "coordinates active_parameters=owners", coordinates=_COORDINATES)
_MIXINGS = {
    "orthogonal": record(Mixing, "columns matrix inverse"),
    "unit": record(UnitMixing, "columns matrix inverse"),
    "drop": record(dropping, "columns"),
}


def _write_mixing(mixing: Mixing) -> Plain:
    kind = "unit"
    if mixing.can_alias:
        kind = "drop" if scipy.sparse.issparse(mixing.matrix) else "orthogonal"
    return {"kind": kind} | _MIXINGS[kind].write(mixing)


MIXINGS = listed(Form(_write_mixing, lambda node: _MIXINGS[node["kind"]].read(node)))


def read_bases(terms: Plain) -> dict[int, Basis]:
    """Each smooth's basis, by the term's place. The levels of a factor `by` share one object."""
    bases: dict[int, Basis] = {}
    for place, term in enumerate(terms):
        if basis := term.get("basis"):
            bases[place] = bases[basis["term"]] if basis["kind"] == "shared" else BASIS.read(basis)
    return bases


class TermForms:
    """The forms of terms. For reading, it must be given the variables of the model's formulas."""

    def __init__(self, variables: Iterable[Variable] = ()) -> None:
        by_label = {variable.label: variable for variable in dict.fromkeys(variables)}
        label = converted(lambda variable: variable.label, by_label.__getitem__)
        self._labels = labels = listed(label)
        parts = {"variables": labels, "products": _PRODUCTS, "predictor_columns": SPAN}
        self._parametric = record(ParametricTerm, _PARAMETRIC, **parts)
        parts = {"covariates": labels, "by": label, "constraint": CONSTRAINT, "penalties": PENALTIES}
        self._smooth = record(SmoothTerm, _SMOOTH, **parts)
        self.random_effects = record(RandomEffects, _RANDOM, groups=labels, terms=listed(self._parametric))

    def write_design(self, design: Design) -> Plain:
        """The entries `predictors` and `terms`."""
        parameters = dict(zip(design.penalised_blocks, design.smoothing.all_owners, strict=True))
        terms, first_uses = [], dict[int, int]()
        for place, block in enumerate(design.blocks):
            if smooth := block.smooth:
                first = first_uses.setdefault(id(smooth.basis), place)
                basis = BASIS.write(smooth.basis) if first == place else {"kind": "shared", "term": first}
                node = {"kind": "smooth", "basis": basis} | self._smooth.write(block.term)
            else:
                node = {"kind": "parametric"} | self._parametric.write(block.term)
            if isinstance(block, PenalisedParametricBlock):
                node["penalties"] = PENALTIES.write(block.penalties)
            if block in parameters:
                node |= {"smoothing_parameters": list(parameters[block]), "working": _PENALISED.write(block)}
            terms.append(_PLACE.write(block) | node)
        spans = zip(pairwise(design.bounds), design.offsets, strict=True)
        predictors = [{"columns": list(ends), "offsets": self._labels.write(known)} for ends, known in spans]
        return {"predictors": predictors, "terms": terms}

    def _read_block(self, node: Plain, basis: Basis | None) -> ParametricBlock | SmoothBlock:
        fields = _PLACE.read(node) | (_PENALISED.read(node["working"]) if "penalties" in node else {})
        if node["kind"] == "smooth":
            start, stop = node["columns"]
            return SmoothBlock(term=self._smooth.read(node, basis=basis, size=stop - start), **fields)
        fields["term"] = self._parametric.read(node)
        if "penalties" in node:
            return PenalisedParametricBlock(penalties=PENALTIES.read(node["penalties"]), **fields)
        return ParametricBlock(**fields)

    def read_design(self, document: Plain, bases: Mapping[int, Basis]) -> Design:
        terms, predictors, estimates = document["terms"], document["predictors"], document["estimates"]
        return Design(
            blocks=tuple(self._read_block(term, bases.get(place)) for place, term in enumerate(terms)),
            names=tuple(estimates["names"]),
            bounds=(0, *(predictor["columns"][1] for predictor in predictors)),
            offsets=tuple(self._labels.read(predictor["offsets"]) for predictor in predictors),
            smoothing=_read_layout(estimates["smoothing_parameters"], terms),
            mixings=MIXINGS.read(document["working"]["mixings"]),
            groups=PLAIN.read(document["covariance"].get("groups")),
        )


def _read_layout(parameters: Plain, terms: Plain) -> SmoothingLayout:
    owners = [(term["kind"], tuple(term["smoothing_parameters"])) for term in terms if "penalties" in term]
    return SmoothingLayout(
        names=tuple(node["name"] for node in parameters),
        given=np.array([node["value"] if node["is_fixed"] else -1 for node in parameters], float),
        owners=tuple(places for kind, places in owners if kind == "smooth"),
        parametric_owners=tuple(places for kind, places in owners if kind != "smooth"),
    )
