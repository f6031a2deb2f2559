"""Turns a document of version 1 into one of version 2.

Version 1 listed the program's objects, each with the name of its class and its fields. They are read here as
plain records, and no other file knows those names. Both versions are fixed, so the names on both sides of
this file stay as they are, whatever becomes of the classes.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fastgam.families.base import Family
from fastgam.introspection import is_fastgams
from fastgam.io.bases import users_class
from fastgam.io.forms import Plain
from fastgam.io.saved_family import described, family_entry, saved_family

_THIN_PLATE = "knots weights centre order=m polynomials has_null_space"
_TENSOR = "margins=factors is_interaction"

# For each class, its kind and its entries. An entry has the name of its field, or is spelt entry=field.
_BASES = {
    "CubicSpline": ("cr", "knots table"),
    "ShrunkCubicSpline": ("cs", "knots table"),
    "CyclicCubicSpline": ("cc", "knots table"),
    "PSpline": ("ps", "knots degree"),
    "CyclicPSpline": ("cp", "knots degree"),
    "BSpline": ("bs", "knots degree"),
    "ThinPlate": ("tp", _THIN_PLATE),
    "ShrunkThinPlate": ("ts", _THIN_PLATE),
    "DuchonSpline": ("ds", f"{_THIN_PLATE} frequency_power=s"),
    "GaussianProcess": ("gp", "knots weights centre correlation has_trend"),
    "SphericalSpline": ("sos", "knots weights order=m scales=scale"),
    "AdaptiveSpline": ("ad", "bases=factors label_kind"),
    "MarkovRandomField": ("mrf", "term regions functions polygons"),
    "SoapFilm": ("so", "outlines grid values known spans_constant"),
    "RandomEffect": ("re", "sizes"),
    "FactorSmooth": ("fs", "base transform level_count=n_levels"),
    "SumToZeroSmooth": ("sz", "base level_counts penalty_scale=scale"),
    "TensorProduct": ("te", _TENSOR),
    "AnovaProduct": ("t2", f"{_TENSOR} kept penalty_names=names"),
}
_TAGGED = {
    "Penalty": ("root", "root"),
    "GraphPenalty": ("laplacian", "graph scale constraint"),
    "Reflection": ("reflection", "normal"),
    "Mixing": ("orthogonal", "columns matrix inverse"),
    "UnitMixing": ("unit", "columns matrix inverse"),
    "Factor": ("factor", "codes levels ordered"),
    "sparse": ("sparse", "shape rows columns values"),
}
# These name their kind only as a value of the user's.
_PARTS = {
    "Margin": ("margin", "basis covariates transform"),
    "Correlation": ("correlation", "function=kind range power"),
    "Grid": ("grid", "origin step nodes=numbers arc_lengths"),
    "Graph": ("graph", "nodes=size edges weights"),
}
_RECORDS = {
    "Coordinates": "rotation weights roots",
    "ParametricTerm": "name=label predictor_columns=columns variables products=blocks",
    "RandomEffects": "groups levels=combinations terms names is_diagonal conditioner",
    "Census": "read=n_read used=n_obs weighted=n_rows continuing=n_continuing sample_size saturated_constant",
    "Spread": "origin weight sum=first squares=second root_weight root_sum=root_first",
    "Totals": "loss pearson skew response residuals",
    "Route": "path reason bins",
    "Strategy": "name reason starts_exact has_exact_hessian warms_up",
    "Taylor": "value gradient hessian",
    "Seam": "rho last_row=last",
    "CrossProducts": "centre=beta squares whitened root_sum series=seam response net_response",
}
_SMOOTH = "covariates by by_level=level penalties penalty_scales id sp fitting_means"
_WORKING = "coefficients=beta log_lambda theta gradient hessian hessian_is_exact slopes scale_slopes"
_OBJECTIVE = "name=criterion gamma known_scale=scale rho is_fast=fast is_efs=fellner_schall"
_MIXED = "random_effects=terms correlation=spelling largest_group=largest parameters=theta squares log_det"
_OTHERS = """Literal Name Call Unary Chain Group Items Variable Description Kind Vector Frame Design Coding
    ParametricBlock PenalisedParametricBlock SmoothBlock SmoothTerm SmoothingLayout Solution Posterior
    SparsePosterior Bordered Solver Mixed Effects slice frozenset tuple objects Series DataFrame"""
_NAMES = {*_BASES, *_TAGGED, *_PARTS, *_RECORDS, *_OTHERS.split()}


class _Record(dict[str, Plain]):
    """An object's fields."""

    name: str  # of its class, or "user" for a basis that is `registered` under some name
    registered: str


def _decoded_state(document: Plain) -> Plain:
    """The document's `state`, with its references followed."""
    objects: list[Plain] = []
    sizes: list[int] = []  # for each object, how many it holds once every reference is followed

    def decode(node: Plain) -> Plain:
        match node:
            case list():
                return list(map(decode, node))
            case {"tuple": list(items)}:
                return tuple(map(decode, items))
            case {"dict": list(pairs)}:
                return {decode(key): decode(item) for key, item in pairs}
            case {"object": int(place)}:
                sizes[-1] += sizes[place]
                return objects[place]
            case dict():
                raise ValueError("a value is of no known kind")
        return node

    for entry in document["objects"]:
        sizes.append(1)
        record = _Record({key: decode(node) for key, node in entry["fields"].items()})
        record.registered = entry.get("basis", "")
        record.name = "user" if record.registered else entry["class"]
        if record.name not in _NAMES and not record.registered:
            raise ValueError(f"it names the class {record.name!r}")
        # A shared object is copied for each use, which a chain of them could make endless.
        if sizes[-1] > max(len(document["objects"]), 300) ** 2:
            raise ValueError("its objects refer to one another too often")
        objects.append(tuple(record["items"]) if record.name == "tuple" else record)
    sizes.append(0)
    return {key: decode(node) for key, node in document["state"].items()}


def _fields(spelling: str) -> Iterator[tuple[str, str]]:
    """Each entry of a spelling, with its field."""
    return ((word.partition("=")[0], word.rpartition("=")[2]) for word in spelling.split())


def _entries(record: Plain, spelling: str) -> Plain:
    return {entry: _plain(record[field]) for entry, field in _fields(spelling) if record[field] is not None}


def _plain(value: Plain) -> Plain:
    """A part of the model as version 2 has it."""
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if not isinstance(value, _Record):
        return value
    match value.name:
        case "Variable":
            return value["label"]
        case "slice":
            return list(value["ends"][:2])
        case "Coding":
            levels = {} if value["indicated"] is None else {"levels": value["indicated"].tolist()}
            return _entries(value, "variable=label names") | levels
        case "Description":
            return {"kind": value["kind"]["name"].lower()} | _entries(value, "levels ordered row_shape")
        case "Mixing" if isinstance(value["matrix"], _Record):
            return {"kind": "drop", "columns": value["columns"]}
        case name if name in _BASES:
            kind, spelling = _BASES[name]
            return {"kind": kind, "version": 1} | _entries(value, f"{spelling} penalties")
        case name if name in _TAGGED:
            return {"kind": _TAGGED[name][0]} | _entries(value, _TAGGED[name][1])
        case "user":
            return _users_basis(value)
    return _entries(value, _PARTS[value.name][1] if value.name in _PARTS else _RECORDS[value.name])


def _users_basis(record: _Record) -> Plain:
    parent, held = users_class(record.registered)[1], dict(record)
    spelling = dict(_BASES.values()).get(parent, "")
    inherited = {entry: held.pop(field) for entry, field in _fields(spelling) if field in held}
    header = {"kind": "user", "version": 1, "name": record.registered, "extends": parent}
    return header | {"inherited": _named_values(inherited), "attributes": _named_values(held)}


def _value(value: Plain) -> Plain:
    """Data of the user's as version 2 has them."""
    match value:
        case list():
            return list(map(_value, value))
        case tuple():
            return {"kind": "tuple", "items": _value(list(value))}
        case _Record(name="frozenset" | "objects" as name):
            return {"kind": "cells" if name == "objects" else "set", "items": _value(value["items"])}
        case _Record(name="slice"):
            return {"kind": "slice", "items": list(value["ends"])}
        case _Record(name="Series" | "DataFrame" as name):
            return {
                "kind": "series" if name == "Series" else "table",
                "items": _value([value["data"], value["index"]]),
            }
        case _Record(name=name) if name in _BASES or name == "user":
            return {"kind": "basis", "basis": _plain(value)}
        case _Record(name=name):
            return {"kind": (_PARTS | _TAGGED)[name][0]} | _plain(value)
        case dict():
            return {"kind": "map", "items": [[_value(key), _value(item)] for key, item in value.items()]}
    return value


def _named_values(values: Plain) -> Plain:
    return [{"name": name, "value": _value(value)} for name, value in values.items()]


def _unnamed_difference(entry: Plain, family: Family) -> str | None:
    """The first release stored only a family's text, and called a subclass by its built-in parent's name."""
    parent: Plain = next(kind for kind in type(family).__mro__ if is_fastgams(kind))
    texts = repr(family), parent.name + repr(family).removeprefix(family.name)
    return None if entry["text"] in texts else f"this is {family!r}"


def _family(document: Plain, given: Family | None, file_name: str) -> Family:
    text, traits = document["family"], document.get("own_family")
    if traits is None:
        return saved_family({"text": text}, given, file_name, _unnamed_difference)
    return saved_family(described(text, traits), given, file_name)


def _specification(state: Plain, family: Family) -> Plain:
    options = dict(state["arguments"])
    formulas, method, context = (options.pop(name) for name in ("formula", "method", "context"))
    return {
        "formulas": formulas,
        "family": family_entry(family),
        "method": method,
        "options": {name: _value(value) for name, value in options.items() if value is not None},
        "context": _named_values(dict(sorted(context.items()))),
        "needs": state["used_context"],
    }


def _learnt(learnt: Plain) -> Plain:
    match learnt:
        case _Record():
            return {"kind": "statistic", "values": learnt["data"]}
        case np.ndarray(ndim=2):
            return {"kind": "scale", "centres": learnt[0], "spreads": learnt[1]}
        case np.ndarray():
            return {"kind": "cut", "breaks": learnt}
        case (float(origin), float(constant), centres, norms):
            return {
                "kind": "poly",
                "origin": origin,
                "constant": constant,
                "centres": centres,
                "norms": norms,
            }
        case (tuple(levels), bool(was_numeric)):
            return {"kind": "factor", "levels": list(levels), "was_numeric": was_numeric}
        case tuple():
            return {"kind": "level_places", "levels": list(learnt)}
        case str():
            return {"kind": "days", "are_whole": learnt == "whole days"}
    return {"kind": "level_values" if learnt is None else "text_values"}


def _variables(state: Plain, terms: Plain) -> Plain:
    schema, columns = state["schema"], state["sample"]["columns"]
    covariates = {
        label
        for term in terms
        for label in (*term.get("variables", ()), *term.get("covariates", ()), term.get("by"))
    }
    variables = [{"name": label} | _plain(described) for label, described in schema["variables"].items()]
    for node in variables:
        if node["name"] in covariates and "levels" not in node:
            node["range"] = [float(columns[node["name"]].min()), float(columns[node["name"]].max())]
    return {
        "variables": variables,
        "inputs": [{"name": name} | _plain(described) for name, described in schema["columns"].items()],
        "learnt": [{"name": call} | _learnt(learnt) for call, learnt in schema["state"].items()],
    }


def _terms(design: Plain) -> Plain:
    layout, terms, first_uses = design["smoothing"], list[Plain](), dict[int, int]()
    owners = {"smooth": iter(layout["owners"]), "parametric": iter(layout["parametric_owners"])}
    for place, block in enumerate(design["blocks"]):
        term, kind = block["term"], "smooth" if block.name == "SmoothBlock" else "parametric"
        node = {"kind": kind} | _entries(block, "label predictor columns")
        if kind == "smooth":
            first = first_uses.setdefault(id(term["basis"]), place)
            node |= {
                "basis": _plain(term["basis"]) if first == place else {"kind": "shared", "term": first}
            } | _entries(term, _SMOOTH)
            if isinstance(term["constraint"], np.ndarray):
                node["constraint"] = {"kind": "matrix", "matrix": term["constraint"]}
            else:
                node |= _entries(term, "constraint")
        else:
            node |= _plain(term) | _entries(block, "penalties" if "penalties" in block else "")
        if "owners" in block:
            node["smoothing_parameters"] = list(next(owners[kind]))
            node["working"] = _entries(block, "coordinates active_parameters=owners")
        terms.append(node)
    return terms


def _to_model(working: np.ndarray, terms: Plain, mixings: Plain) -> np.ndarray:
    """The model's coefficients from the working ones, along the first axis."""
    values = working.copy()
    for mixing in reversed(mixings):
        values[mixing["columns"]] = mixing["matrix"] @ values[mixing["columns"]] if "matrix" in mixing else 0
    for term in terms:
        if term["kind"] == "smooth" and "rotation" in term["working"]["coordinates"]:
            columns = slice(*term["columns"])
            values[columns] = term["working"]["coordinates"]["rotation"] @ values[columns]
    return values


def _estimates(state: Plain, terms: Plain, mixings: Plain, family: Family) -> Plain:
    design, solution = state["fitted"]["design"], state["fitted"]["solution"]
    names, given = design["smoothing"]["names"], design["smoothing"]["given"]
    lambdas = given.copy()
    lambdas[given < 0] = np.exp(solution["log_lambda"])
    return {
        "names": list(design["names"]),
        "coefficients": _to_model(solution["beta"], terms, mixings),
        "smoothing_parameters": [
            {"name": name, "value": float(value), "is_fixed": bool(is_fixed)}
            for name, value, is_fixed in zip(names, lambdas, given >= 0, strict=True)
        ],
        "theta": np.ravel(family.natural_theta(solution["theta"])).astype(float).tolist(),
        "scale": state["sums"]["scale"],
    }


def _sparse(values: np.ndarray, solver: Plain, size: int) -> Plain:
    """The first `size` rows and columns of a symmetric matrix; the rest are padding."""
    entries = {"diagonal": values[:size], "values": values[solver["size"] :][: len(solver["rows"])]}
    return entries | _entries(solver, "rows columns padded_size=size")


def _stride(terms: Plain) -> int:
    """The number of sparse columns that each term of a group has."""
    first = terms[0]
    is_unrotated = "working" in first and "rotation" not in first["working"]["coordinates"]
    if is_unrotated and first["working"]["active_parameters"] and "graph" in first["penalties"][0]:
        return first["penalties"][0]["graph"]["nodes"]
    return max(term["columns"][1] - term["columns"][0] for term in terms)


def _covariance(state: Plain, terms: Plain, mixings: Plain) -> tuple[Plain, Plain]:
    """The entry `covariance`, and what `working` has to add to it."""
    design, solution, posterior = (state["fitted"][name] for name in ("design", "solution", "posterior"))
    if posterior.name == "Posterior":
        root = math.sqrt(state["sums"]["scale"]) * _to_model(posterior["root"], terms, mixings)
        observed = _entries(solution, "observed_information=curvature observed_root=inverse_root")
        return {"kind": "dense", "root": root}, _entries(posterior, "information root") | observed
    groups, information = [[terms[j] for j in group] for group in design["groups"]], posterior["information"]
    q = len(design["names"]) - sum(
        term["columns"][1] - term["columns"][0] for group in groups for term in group
    )
    s = sum(len(group) * _stride(group) for group in groups)

    def blocks(matrix: Plain) -> Plain:
        return {
            "corner": matrix["corner"][:q, :q],
            "border": matrix["border"][:s, :q],
            "padded_size": len(matrix["corner"]),
            "sparse": _sparse(matrix["sparse"], matrix["solver"], s),
        }

    covariance = {"kind": "sparse", "groups": _plain(design["groups"]), "information": blocks(information)}
    working = {"observed_root": solution["inverse_root"][:q, :q]}
    if solution["curvature"]["sparse"] is not information["sparse"]:
        working["observed_information"] = blocks(solution["curvature"])
    return covariance, working


def _mixed(mixed: Plain) -> Plain:
    node, effects = _entries(mixed, _MIXED), mixed["effects"]
    if effects is not None:
        count = sum(term["combinations"].shape[1] * len(term["names"]) for term in mixed["terms"])
        node["effects"] = {
            "values": effects["values"][:count],
            "regression": effects["regression"][:count],
            "precision": _sparse(effects["precision"], effects["solver"], count),
        }
    return node


def _frame(frame: Plain) -> Plain:
    def arrays(columns: Plain) -> Plain:
        return [
            {"name": name, "values": column["codes"] if isinstance(column, _Record) else column}
            for name, column in columns.items()
        ]

    return {
        "count": frame["n_rows"],
        "variables": arrays(frame["columns"]),
        "extras": arrays(frame["extras"]),
    }


def _rows(state: Plain) -> Plain:
    node = {"parts": list(map(_frame, state["rows"]))} | _entries(state, "linear_predictors=eta")
    if state["sample"] is not state["rows"][0]:
        node["sample"] = _frame(state["sample"])
    if state.get("labels"):  # the first release stored none
        node["labels"] = state["labels"]
    return node


def migrated(document: Plain, given: Family | None, file_name: str) -> Plain:
    """The document of version 2. The family, `given` or else registered, is needed for its natural θ."""
    state = _decoded_state(document)
    fitted, sums = state["fitted"], state["sums"]
    design, solution = fitted["design"], fitted["solution"]
    terms, mixings = _terms(design), _plain(design["mixings"])
    family = _family(document, given, file_name)
    covariance, working = _covariance(state, terms, mixings)
    criterion = _entries(state["objective"], _OBJECTIVE) | _entries(
        solution, "value=criterion scale=criterion_scale"
    )
    return {
        "format": document["format"],
        "version": 2,
        "specification": _specification(state, family),
        **_variables(state, terms),
        "predictors": [
            {"columns": list(ends), "offsets": _plain(offsets)}
            for ends, offsets in zip(pairwise(design["bounds"]), design["offsets"], strict=True)
        ],
        "terms": terms,
        "estimates": _estimates(state, terms, mixings, family),
        "covariance": covariance,
        "statistics": {
            "criterion": criterion,
            "counts": _plain(state["objective"]["census"]),
            **_entries(
                sums, "deviance sums=totals null_deviance=null_deviance_ log_likelihood=log_likelihood_"
            ),
        },
        "fitting": _plain(fitted["route"]) | _entries(solution, "strategy failure history"),
        "working": _entries(solution, _WORKING) | {"mixings": mixings} | working,
        "extras": [{"name": name, "column": column} for name, column in fitted["extras"].items()],
        **_entries(fitted, "cross_products=products"),
        **({"mixed": _mixed(fitted["mixed"])} if fitted["mixed"] else {}),
        **({"rows": _rows(state)} if state["rows"] else {}),
    }
