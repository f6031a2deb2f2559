import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference.cases import INNER_KNOTS, NEAR_CASES, tables

import fastgam
from fastgam.smooths.fields.polygons import closed, inside
from fastgam.smooths.fields.soap_domain import Grid

DATA, NEW = tables("small")
STORED = json.loads((Path(__file__).parents[2] / "reference" / "mgcv.json").read_text())
SQUARE = {"x": [0, 1, 1, 0], "u": [0, 0, 1, 1]}


def arc(centre, radius, start, stop):
    angles = np.pi * np.linspace(start, stop, 40)
    return np.add(centre, radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def scattered(loops, rng, count):
    points = rng.uniform(loops[0].min(axis=0), loops[0].max(axis=0), (count, 2))
    return pd.DataFrame(points[inside([closed(loop) for loop in loops], points)], columns=["x", "u"])


def fit(data, knots=INNER_KNOTS, k=10, **xt):
    formula = f"y ~ s(x, u, bs='so', k={k}, xt=xt)"
    return fastgam.gam(formula, data, knots=knots, context={"xt": {"nmax": 60} | xt})


def along_horseshoe(table):
    """Ramsay's (2002) test function: distance along the centre line, plus the square of that from it."""
    x, u = table["x"], table["u"]
    along = np.where(x >= 0, np.sign(u) * (np.pi / 4 + x), 0.5 * np.arctan2(u, -x))
    return along + (np.where(x >= 0, np.abs(u), np.hypot(x, u)) - 0.5) ** 2


def test_on_the_horseshoe_it_has_far_less_error_than_a_thin_plate(rng):
    ends = arc((3, -0.5), 0.4, -0.5, 0.5), arc((3, 0.5), 0.4, -0.5, 0.5)
    outline = np.vstack([arc((0, 0), 0.9, 0.5, 1.5), ends[0], arc((0, 0), 0.1, 1.5, 0.5), ends[1]])
    data, new = scattered([outline], rng, 700), scattered([outline], rng, 3000)
    data["y"] = along_horseshoe(data) + 0.3 * rng.normal(size=len(data))
    knots = {"x": np.tile(np.arange(-0.5, 3.1, 0.5), 4), "u": np.repeat([-0.6, -0.3, 0.3, 0.6], 8)}
    soap, plate = fit(data, knots, 30, bnd=[outline], nmax=100), fastgam.gam("y ~ s(x, u, k=61)", data)
    errors = [np.sqrt(np.mean((model.predict(new) - along_horseshoe(new)) ** 2)) for model in (soap, plate)]
    assert errors[0] < min(0.08, errors[1] / 3), errors


def test_the_fit_is_near_mgcv_which_measures_the_boundary_a_little_differently():
    case, expected = NEAR_CASES["so"], STORED["so"]
    model = fastgam.gam(case["formula"], DATA, **case["arguments"])
    rows = slice(2, None)  # the first two are extrapolations, at the boundary
    assert np.abs((model.predict(NEW) - expected["link"]) / expected["link_se"])[rows].max() < 0.1
    np.testing.assert_allclose(model.edf_, expected["edf"], atol=0.1)
    np.testing.assert_allclose(model.smoothing_params_, expected["sp"], rtol=0.1)


def test_the_grid_solves_poissons_equation_on_a_disc(rng):
    grid = Grid.covering([closed(arc((0, 0), 1, 0, 2))], 150)
    sources = np.where(np.arange(grid.size) < grid.boundary_size, 2.0, 4.0)[:, None]
    points = rng.uniform(-0.7, 0.7, (50, 2))
    solution = grid.interpolation(points) @ grid.poisson_solver()(sources)
    np.testing.assert_allclose(solution[:, 0], 3 - (points**2).sum(axis=1), atol=0.015)


@pytest.mark.parametrize("spline", [None, {"knot.space": "even"}, {"bs": "cp", "m": [2, 1]}])
def test_a_hole_has_its_own_spline_and_no_predictions(spline, rng):
    loops = [arc((0, 0), 1, 0, 2), arc((0, 0), 0.3, 0, 2)]
    data = scattered(loops, rng, 500)
    truth = np.log(np.hypot(data["x"], data["u"])) + data["x"]
    data["y"] = truth + 0.1 * rng.normal(size=len(data))
    knots = dict(zip("xu", arc((0, 0), 0.65, 0, 2)[:-1:5].T, strict=True))
    model = fit(data, knots, "c(12, 6)", bnd=loops, bndSpec=spline)
    assert len(model.smoothing_params_) == 3
    assert np.std(model.fitted_values_ - truth) < 0.03
    for values in model.predict({"x": [0.6, 0, 0.9], "u": [0, 0.1, 0.9]}, se_fit=True):
        assert np.isnan(values).tolist() == [False, True, True]


def test_a_known_boundary_holds_the_smooth_at_zero(rng):
    truth = np.sin(np.pi * DATA["x"]) * np.sin(np.pi * DATA["u"])
    model = fit(DATA.assign(y=truth + 0.1 * rng.normal(size=len(DATA))), bnd=[SQUARE | {"f": [0] * 4}])
    assert len(model.coefficients_) == 1 + 9
    assert np.std(model.fitted_values_ - truth) < 0.03
    on_boundary = {"x": [0, 0.4, 1, 1, 0.3], "u": [0.5, 1, 1, 0.2, 0]}
    np.testing.assert_allclose(model.predict(on_boundary, "terms"), 0, atol=1e-12)


def test_known_boundary_values_are_a_fixed_part_of_the_term(rng):
    def plane(table):
        return 1 + 2 * np.asarray(table["x"]) - np.asarray(table["u"])

    y = np.sin(np.pi * DATA["x"]) * np.sin(np.pi * DATA["u"]) + 0.1 * rng.normal(size=len(DATA))
    level = fit(DATA.assign(y=y), bnd=[SQUARE | {"f": [0] * 4}])
    tilted = fit(DATA.assign(y=y + plane(DATA)), bnd=[SQUARE | {"f": plane(SQUARE).tolist()}])
    # A plane is harmonic, so it is the known part, to within the grid's step.
    np.testing.assert_allclose(tilted.predict(DATA), level.predict(DATA) + plane(DATA), atol=0.01)
    without = tilted.predict(DATA[[]], exclude="s(x,u)")
    np.testing.assert_allclose(tilted.predict(DATA, "terms")["s(x,u)"] + without, tilted.fitted_values_)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"knots": {"x": [0.5, 1.5], "u": [0.5, 0.25]}}, r"knots are outside .* \(1.5, 0.25\)"),
        ({"knots": {"x": [0.5, 0.999], "u": [0.5, 0.5]}}, "Move it inwards"),
        ({"knots": {"x": [0.4, 0.4001], "u": [0.4, 0.4]}}, "too near another"),
        ({"knots": None}, "needs knots"),
        ({"bnd": None}, "needs its boundary"),
        ({"bnd": [SQUARE | {"x": [0, 0.9, 0.9, 0]}]}, "rows are outside"),
        ({"bnd": [{"a": [0, 1, 1], "b": [0, 0, 1]}]}, "must hold x and u"),
        ({"bnd": [{"x": [0, 1, 2], "u": [0, 1, 2]}]}, "encloses nothing"),
        ({"bnd": [SQUARE | {"f": [0, 1, 2]}]}, "for each vertex"),
        ({"nmax": 2.5}, "nmax must be"),
        ({"k": "c(8, 8)"}, "one for each loop"),
        ({"k": 400}, "Raise nmax"),
        ({"bndSpec": {"bs": "cr"}}, "bndSpec takes"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(fastgam.FastGAMError, match=message):
        fit(DATA, **{"bnd": [SQUARE]} | arguments)
