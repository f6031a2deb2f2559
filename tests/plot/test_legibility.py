"""Long names stay inside the figure, and curves are drawn as finely as their bases need."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference.cases import simulated
from scipy import stats

import fastgam

DATA = simulated(300, seed=1)
LONG = "concentration_of_dissolved_organic_carbon_in_milligrams_per_litre"
NAMES = {name: f"{LONG}_{name}" for name in ("x", "z", "u", "g", "many")}
WORDY = DATA.assign(
    g=DATA["g"].cat.rename_categories(lambda level: f"Patients who were given the treatment {level} twice"),
    many=pd.Categorical([f"{'W' * 50} {j % 9}" for j in range(len(DATA))]),
).rename(columns=NAMES)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def assert_inside(figure):
    figure.canvas.draw()
    for panel in figure.axes:
        ticks = [tick for tick in panel.get_xticklabels() if tick.get_text()[:1].isalpha()]
        texts = [text for text in (panel.xaxis.label, panel.yaxis.label, panel.title) if text.get_text()]
        for part in filter(None, [*texts, *ticks, panel.get_legend()]):
            box = part.get_window_extent()
            assert (box.min >= -0.5).all() and (box.max <= figure.bbox.max + 0.5).all(), part
        assert panel.bbox.height > 0.9 * figure.dpi


def long_named(terms):
    return fastgam.gam("y ~ " + terms.format(**NAMES), WORDY)


@pytest.mark.parametrize(
    "terms",
    [
        "{many} + s({x}, {g}, bs='fs', k=4)",
        "{g} + s({x}, by={g}, k=4) + s({z}, {many}, bs='sz', k=3, id=1)",
        "te({x}, {z}, {u}, k=3)",
    ],
)
@pytest.mark.slow_after(1)
def test_long_names_stay_inside_the_figure(terms):
    assert_inside(long_named(terms).plot(parametric=True))


def test_a_label_that_is_wrapped_keeps_its_words():
    model = fastgam.gam(f"y ~ s({NAMES['x']})", WORDY)
    assert_inside(model.plot(axes=plt.subplots()[1]))
    assert_inside(figure := model.plot())
    assert figure.axes[0].get_xlabel().replace("\n", "") == NAMES["x"]
    assert NAMES["x"] in figure.axes[0].get_ylabel().replace("\n", "")


@pytest.mark.parametrize("rows", [True, False])
def test_a_curve_is_fine_where_a_skewed_covariate_has_its_knots(rows, rng, tmp_path):
    x = np.exp(rng.normal(0, 2.5, 1000))
    model = fastgam.gam(
        "y ~ s(x, bs='cr', k=30)", {"x": x, "y": np.sin(np.log(x)) + rng.normal(0, 0.1, 1000)}
    )
    model.save(tmp_path / "model", rows=rows)
    line = fastgam.load(tmp_path / "model").plot().axes[0].lines[-1].get_data()
    exact = model.predict(None, "terms")["s(x)"]
    assert np.abs(np.interp(x, *line) - exact).max() < 0.02 * np.ptp(line[1])


def test_a_surface_is_fine_along_its_wiggly_margin(rng, monkeypatch):
    x, z = rng.uniform(size=(2, 1000))
    data = {"x": x, "z": z, "y": np.sin(50 * x) + rng.normal(0, 0.1, 1000)}
    model, drawn = fastgam.gam("y ~ te(x, z, k=c(40, 3))", data), []
    monkeypatch.setattr("fastgam.plot.marks.surface", lambda panel, *grid: drawn.extend(grid))
    model.plot("te(x,z)", too_far=None)
    xs, zs, values, _ = drawn
    exact = model.predict({"x": x, "z": np.full(1000, zs[40])}, "terms")["te(x,z)"]
    assert np.abs(np.interp(x, xs, values[40]) - exact).max() < 0.015 * np.ptp(values)


def test_every_option_of_plot_takes_effect_or_warns():
    model = fastgam.gam("y ~ poly(u, 2) + s(x, g, bs='fs', k=4)", DATA)
    with_rug, without = (model.plot(rug=rug).axes[0] for rug in (True, False))
    assert len(with_rug.collections) == len(without.collections) + 1
    with pytest.warns(fastgam.FastGAMWarning, match="No partial residuals"):
        model.plot(residuals=True)
    (low, high) = model.plot("poly(u, 2)", unconditional=True).axes[0].collections[0].get_segments()[0][:, 1]
    quantile = stats.t.ppf(0.975, len(DATA) - model.edf_total_)
    assert high - low == pytest.approx(2 * quantile * np.sqrt(model.Vc_[1, 1]))
