"""Predicts from a file by following docs/format.md, with only the standard library and NumPy."""

import io
import itertools
import json
import math
import zipfile
from functools import reduce

import numpy as np


def read(path):
    with zipfile.ZipFile(path) as file:

        def resolved(node):
            if "array" in node:
                return np.load(io.BytesIO(file.read(node["array"])))
            return float(node["float"]) if "float" in node else node

        return json.loads(file.read("model.json"), object_hook=resolved)


class Codes:
    """A factor's values."""

    def __init__(self, values, levels):
        self.words = [str(value) for value in values]
        self.codes = np.array([levels.index(word) for word in self.words])


def row_product(matrices):
    return reduce(lambda A, B: (A[:, :, None] * B[:, None, :]).reshape(len(A), -1), matrices)


def wrapped(x, knots):
    return knots[0] + (x - knots[0]) % (knots[-1] - knots[0])


def piecewise(basis, x):
    x = wrapped(x, basis["knots"]) if basis["kind"] == "cc" else x
    i = (basis["knots"] <= x[:, None]).sum(axis=1)
    powers = (x - basis["knots"][np.maximum(i - 1, 0)])[:, None] ** np.arange(4)
    return np.einsum("nd,ndk->nk", powers, basis["table"][i])


def b_splines(x, knots, degree):
    k = len(knots) - degree - 1
    within = np.clip(x, knots[degree], knots[k])[:, None]
    B = np.eye(len(knots) - 1)[np.minimum((knots <= within).sum(axis=1), k) - 1]
    for d in range(1, degree + 1):
        shares = B / (knots[d:] - knots[:-d])
        slopes = d * (shares[:, :-1] - shares[:, 1:])
        B = (within - knots[: -d - 1]) * shares[:, :-1] + (knots[d + 1 :] - within) * shares[:, 1:]
    return B + (x[:, None] - within) * slopes


def cyclic_b_splines(x, knots, degree):
    k, period = len(knots) - 1, knots[-1] - knots[0]
    extended = np.concatenate([knots[k - degree : k] - period, knots, knots[1 : degree + 1] + period])
    B = b_splines(wrapped(x, knots), extended, degree)
    B[:, :degree] += B[:, k:]
    return B[:, :k]


def distances(points, knots):
    return np.linalg.norm(points[:, None] - knots, axis=2)


def thin_plate(basis, points):
    z, order = points - basis["centre"], basis["order"]
    r = distances(z, basis["knots"])
    a = 2 * order - z.shape[1] + 2 * basis.get("frequency_power", 0)
    radial = r**a * (np.log(np.where(r > 0, r, 1)) if a % 2 == 0 else 1)
    powers = [p[::-1] for p in itertools.product(range(order), repeat=z.shape[1]) if sum(p) < order]
    return radial @ basis["weights"] + (z[:, None] ** np.array(powers)).prod(axis=2) @ basis["polynomials"]


def gaussian_process(basis, points):
    z, correlation = points - basis["centre"], basis["correlation"]
    t = distances(z, basis["knots"]) / correlation["range"]
    rho = [
        (1 - 1.5 * t + 0.5 * t**3) * (t < 1),
        np.exp(-(t ** correlation["power"])),
        (1 + t) * np.exp(-t),
        (1 + t + t**2 / 3) * np.exp(-t),
        (1 + t + 2 * t**2 / 5 + t**3 / 15) * np.exp(-t),
    ][correlation["function"] - 1]
    return np.column_stack([rho @ basis["weights"], np.ones(len(z)), *(z.T if basis["has_trend"] else ())])


def sphere(basis, points):
    (lat, lon), m = np.radians(points.T), basis["order"]
    u = np.column_stack([np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon), np.sin(lat)])
    r = distances(u, basis["knots"])
    nodes, weights = np.polynomial.legendre.leggauss(400)
    t, weights, W = (nodes + 1) / 2, weights / 2, r[..., None] ** 2 / 4
    if m < 0:
        K = -r if m == -2 else r**2 * np.log(r)
    elif m == 0:  # Li₂(z) = −∫₀¹ log(1 − zt) / t dt
        K = (1 - np.pi**2 / 6 - np.log(1 - (1 - W) * t) / t @ weights) / (4 * np.pi)
    else:
        K = (t**m / np.sqrt(t**2 - 4 * W * t + 4 * W) @ weights - 1 / (m + 1)) / (
            2 * np.pi * math.factorial(m)
        )
    return (
        np.column_stack([K @ basis["weights"], np.ones(len(u)), *(u.T if m == -1 else ())]) * basis["scales"]
    )


def interpolated(grid, values, points):
    rows = []
    for place in (points - grid["origin"]) / grid["step"]:
        cells = np.floor(place).astype(int) + np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
        nodes, weights = grid["nodes"][tuple(cells.T)], (1 - abs(cells - place)).prod(axis=1)
        nearest = nodes[np.where(nodes < 0, -1, weights).argmax()]
        rows.append(values[nearest] if (nodes < 0).any() else weights @ values[nodes])
    return np.array(rows)


def margin_matrix(margin, columns):
    B = basis_matrix(margin["basis"], columns[slice(*margin["covariates"])])
    return B @ margin["transform"] if "transform" in margin else B


def basis_matrix(basis, columns):
    factors = [column.codes for column in columns if isinstance(column, Codes)]
    numbers = [column for column in columns if not isinstance(column, Codes)]
    match basis["kind"]:
        case "cr" | "cs" | "cc":
            return piecewise(basis, *numbers)
        case "ps" | "bs":
            return b_splines(*numbers, basis["knots"], basis["degree"])
        case "cp":
            return cyclic_b_splines(*numbers, basis["knots"], basis["degree"])
        case "tp" | "ts" | "ds":
            return thin_plate(basis, np.column_stack(numbers))
        case "gp":
            return gaussian_process(basis, np.column_stack(numbers))
        case "sos":
            return sphere(basis, np.column_stack(numbers))
        case "mrf":
            places = [basis["regions"].index(word) for word in columns[0].words]
            return basis.get("functions", np.eye(len(basis["regions"])))[places]
        case "so":
            return interpolated(basis["grid"], basis["values"], np.column_stack(numbers))
        case "re":
            pairs = list(zip(columns, basis["sizes"], strict=True))[::-1]
            return row_product(np.eye(k)[c.codes] if isinstance(c, Codes) else c[:, None] for c, k in pairs)
        case "fs":
            smooth = basis_matrix(basis["base"], numbers) @ basis["transform"]
            return row_product([np.eye(basis["level_count"])[factors[0]], smooth])
        case "sz":
            pairs = zip(factors, basis["level_counts"], strict=True)
            contrasts = [np.vstack([np.eye(k - 1), -np.ones(k - 1)])[codes] for codes, k in pairs]
            return row_product([*contrasts, basis_matrix(basis["base"], numbers)])
        case "ad":
            return row_product(basis_matrix(b, [x]) for b, x in zip(basis["bases"], columns, strict=True))
        case "te" | "t2":
            B = row_product(margin_matrix(margin, columns) for margin in basis["margins"])
            return B[:, basis.get("kept", slice(None))]


def constraint_matrix(owner, size):
    match owner.get("constraint"):
        case {"kind": "matrix", "matrix": Z}:
            return Z
        case {"kind": "reflection", "normal": normal}:
            v = normal + np.eye(size)[0] * (1 if normal[0] >= 0 else -1)
            return (np.eye(size) - np.outer(v, v) / abs(v[0]))[:, 1:]
    return np.eye(size)


def smooth_matrix(term, basis, values):
    def summand(j):
        def column(name):
            return values[name][:, j] if np.ndim(values[name]) == 2 else values[name]

        B = basis_matrix(basis, [column(name) for name in term["covariates"]])
        if "by_level" in term:
            return B * (column(term["by"]).codes == term["by_level"])[:, None]
        return B * column(term["by"])[:, None] if "by" in term else B

    shape = np.shape(values[term["covariates"][0]])
    B = sum(map(summand, range(shape[1] if len(shape) == 2 else 1)))
    return B @ constraint_matrix(term, B.shape[1])


def parametric_matrix(term, values, n):
    def coded(coding):
        column = values[coding["variable"]]
        column = column.codes if isinstance(column, Codes) else column
        return 1.0 * (column[:, None] == coding["levels"]) if "levels" in coding else column.reshape(n, -1)

    return np.hstack(
        [row_product([np.ones((n, 1)), *map(coded, product[::-1])]) for product in term["products"]]
    )


def penalty_matrix(penalty):
    if penalty["kind"] == "root":
        root = penalty["root"]
        return np.diag(root**2) if root.ndim == 1 else root.T @ root
    graph, identity = penalty["graph"], np.eye(penalty["graph"]["nodes"])
    differences = (identity[graph["edges"][0]] - identity[graph["edges"][1]]) @ constraint_matrix(
        penalty, len(identity)
    )
    return penalty["scale"] * differences.T * graph["weights"] @ differences


def from_working(saved):
    T = np.eye(len(saved["estimates"]["names"]))
    for mixing in saved["working"]["mixings"][::-1]:
        T[mixing["columns"]] = 0 if mixing["kind"] == "drop" else mixing["matrix"] @ T[mixing["columns"]]
    for term in saved["terms"]:
        if term["kind"] == "smooth" and "rotation" in (coordinates := term["working"]["coordinates"]):
            T[slice(*term["columns"])] = coordinates["rotation"] @ T[slice(*term["columns"])]
    return T


def placing(saved):
    identity, groups = np.eye(len(saved["estimates"]["names"])), saved["covariance"]["groups"]
    rows = [identity[slice(*term["columns"])] for term in saved["terms"]]
    for j, term in enumerate(saved["terms"]):
        match term:
            case {
                "penalties": [{"graph": graph}],
                "working": {"active_parameters": [_], "coordinates": held},
            }:
                rows[j] = rows[j] if "rotation" in held else constraint_matrix(term, graph["nodes"]) @ rows[j]
    parts = [part for j, part in enumerate(rows) if not any(j in group for group in groups)]
    for group in groups:
        largest = max(len(rows[j]) for j in group)
        parts += [np.pad(rows[j], [(0, largest - len(rows[j])), (0, 0)]) for j in group]
    return np.vstack(parts)


def covariance(saved):
    if saved["covariance"]["kind"] == "dense":
        return saved["covariance"]["root"] @ saved["covariance"]["root"].T
    blocks, T, E = saved["covariance"]["information"], from_working(saved), placing(saved)
    sparse, S = blocks["sparse"], np.zeros_like(T)
    A = np.diag(sparse["diagonal"] / 2)
    np.add.at(A, (sparse["rows"], sparse["columns"]), sparse["values"])
    G = np.block([[blocks["corner"], blocks["border"].T], [blocks["border"], A + A.T]])
    for term in saved["terms"]:
        for penalty, j in zip(term.get("penalties", ()), term.get("smoothing_parameters", ()), strict=True):
            span = slice(*term["columns"])
            S[span, span] += saved["estimates"]["smoothing_parameters"][j]["value"] * penalty_matrix(penalty)
    T, E = T[:, T.any(axis=0)], E[:, T.any(axis=0)]
    return saved["estimates"]["scale"] * T @ np.linalg.inv(E.T @ G @ E + T.T @ S @ T) @ T.T


def predict(saved, data):
    """The first linear predictor, less its offsets, and its standard error, from the variables by name."""
    values, n = {}, len(next(iter(data.values())))
    for variable in saved["variables"]:
        if (name := variable["name"]) in data:
            given = list(data[name])
            values[name] = (
                Codes(given, variable["levels"]) if "levels" in variable else np.array(given, float)
            )
    parts, known = [], 0
    for term in saved["terms"]:
        if term["kind"] == "parametric":
            parts.append(parametric_matrix(term, values, n))
            continue
        basis = (
            saved["terms"][term["basis"]["term"]]["basis"]
            if term["basis"]["kind"] == "shared"
            else term["basis"]
        )
        parts.append(smooth_matrix(term, basis, values))
        if "known" in basis:
            points = np.column_stack([values[name] for name in term["covariates"]])
            known += interpolated(basis["grid"], basis["known"], points)[:, 0]
    span = slice(*saved["predictors"][0]["columns"])
    X, V = np.hstack(parts)[:, span], covariance(saved)[span, span]
    return X @ saved["estimates"]["coefficients"][span] + known, np.sqrt(np.einsum("np,pq,nq->n", X, V, X))
