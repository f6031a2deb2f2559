"""The entries that describe a model's data: its variables, what their functions learnt, and its rows."""

import numpy as np

from fastgam.data import Factor, Frame, Kind, Vector, number
from fastgam.formula import Schema
from fastgam.formula.functions.types import TIMES_OF_DAY, WHOLE_DAYS
from fastgam.formula.sources import Description
from fastgam.io.forms import PLAIN, Form, Plain, converted, named, record, under

_KINDS = {"number": Kind.NUMBER, "logical": Kind.LOGICAL, "text": Kind.TEXT, "factor": Kind.FACTOR}
_KINDS |= {"date": Kind.DATE, "duration": Kind.DURATION}
_KIND = converted({kind: word for word, kind in _KINDS.items()}.get, _KINDS.get)
_DESCRIPTIONS = named(record(Description, "kind levels ordered row_shape", kind=_KIND))

# For each kind of thing that a function learns: its entries, and how it is made from them.
_LEARNT: dict[str, tuple[str, Plain]] = {
    "statistic": ("values", number),
    "scale": ("centres spreads", lambda *rows: np.stack(rows)),
    "cut": ("breaks", np.asarray),
    "poly": ("origin constant centres norms", lambda *parts: parts),
    "factor": ("levels was_numeric", lambda *parts: parts),
    "level_places": ("levels", tuple),
    "level_values": ("", lambda: None),
    "text_values": ("", lambda: True),
    "days": ("are_whole", lambda are_whole: WHOLE_DAYS if are_whole else TIMES_OF_DAY),
}


def _learnt_parts(learnt: Plain) -> tuple:
    """The kind of what a function learnt, and then its entries."""
    match learnt:
        case Vector():
            return "statistic", learnt.data
        case np.ndarray():
            return ("scale", *learnt) if learnt.ndim == 2 else ("cut", learnt)
        case (float(), *_):
            return "poly", *learnt
        case (tuple(), bool()):
            return "factor", *learnt
        case tuple():
            return "level_places", learnt
        case str():
            return "days", learnt == WHOLE_DAYS
    return ({None: "level_values", True: "text_values"}[learnt],)


def _write_learnt(learnt: object) -> Plain:
    kind, *parts = PLAIN.write(_learnt_parts(learnt))
    return {"kind": kind} | dict(zip(_LEARNT[kind][0].split(), parts, strict=True))


def _read_learnt(node: Plain) -> object:
    names, make = _LEARNT[node["kind"]]
    return make(*(PLAIN.read(node[name]) for name in names.split()))


_PARTS = {"variables": _DESCRIPTIONS, "inputs": _DESCRIPTIONS}
_PARTS["learnt"] = named(Form(_write_learnt, _read_learnt))
SCHEMA = record(Schema, "variables inputs=columns learnt=state", **_PARTS)
# A factor's rows have only their codes, since its variable has the levels.
_COLUMNS = named(under("values", Form(lambda c: c.codes if isinstance(c, Factor) else c, np.asarray)))
FRAME = record(Frame, "count=n_rows variables=columns extras", variables=_COLUMNS, extras=_COLUMNS)


def write_variables(schema: Schema, sample: Frame, covariates: list[str]) -> Plain:
    """The schema's entries, with the range of each numeric covariate."""
    document = SCHEMA.write(schema)
    for node in document["variables"]:
        if node["name"] in covariates and not isinstance(column := sample[node["name"]], Factor):
            node["range"] = [float(column.min()), float(column.max())]
    return document


def read_frame(node: Plain, schema: Schema) -> Frame:
    logical = frozenset(label for label, each in schema.variables.items() if each.kind is Kind.LOGICAL)
    frame = FRAME.read(node, logical=logical)
    for label, values in frame.columns.items():
        if (described := schema.variables[label]).levels is not None:
            frame.columns[label] = Factor(values, described.levels, described.ordered)
    return frame


def read_outline(document: Plain, schema: Schema, covariates: list[str]) -> Frame:
    """Two rows, with the ends of each covariate's range."""
    nodes, columns = {node["name"]: node for node in document["variables"]}, []
    for node in map(nodes.__getitem__, covariates):
        if "levels" in node:
            ends = np.array([0, len(node["levels"]) - 1], np.int32)
        else:
            ends = np.stack([np.full(node["row_shape"], end, float) for end in node["range"]])
        columns.append({"name": node["name"], "values": ends})
    return read_frame({"count": 2, "variables": columns, "extras": []}, schema)
