import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from plot.plot_cases import PLOTS, fit
from reference.cases import simulated
from scipy import stats

import fastgam

DATA = simulated(300, seed=1)


@pytest.fixture(autouse=True)
def no_screen():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def test_each_panel_draws_the_term_and_its_band():
    model = fastgam.gam("y ~ g + s(x) + s(z, by=g, k=5)", DATA)
    figure = model.plot()
    assert [panel.get_xlabel() for panel in figure.axes] == ["x", "z", "z", "z"]
    grid, curve = figure.axes[2].lines[-1].get_data()
    values, errors = model.predict({"x": grid, "z": grid, "g": ["b"] * len(grid)}, "terms", se_fit=True)
    np.testing.assert_allclose(curve, values["s(z):gb"], atol=1e-12)
    band = figure.axes[2].collections[0].get_paths()[0].vertices[:, 1]
    quantile = stats.t.ppf(0.975, len(DATA) - model.edf_total_)
    assert band.max() == pytest.approx((values + quantile * errors)["s(z):gb"].max())


def test_given_axes_and_names_that_look_like_markup():
    model = fastgam.gam(
        "y ~ s(`$\\oops{$`) + s(z)".replace("\\", "\\\\"), DATA.rename(columns={"x": "$\\oops{$"})
    )
    figure, axes = plt.subplots()
    assert model.plot(model.summary().smooth.index[0], axes=axes) is figure
    figure.savefig(io.BytesIO())
    assert axes.get_xlabel() == "$\\oops{$"


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.slow_after(3)
def test_every_kind_of_term_is_drawn_with_its_rows_and_without(name, tmp_path):
    model, (_, count, options) = fit(name), PLOTS[name]
    model.save(tmp_path / "model", rows=False)
    for figure in (
        model.plot(**options),
        fastgam.load(tmp_path / "model").plot(parametric=name == "parametric"),
    ):
        panels = [panel for panel in figure.axes if panel.get_label() != "<colorbar>"]
        assert len(panels) == count and all(panel.has_data() for panel in panels)
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_surface_is_blank_far_from_the_data():
    model = fastgam.gam("y ~ s(x, u)", DATA.query("u < x"))
    for too_far, is_drawn in ((0.1, False), (None, True)):
        vertices = np.vstack(
            [path.vertices for path in model.plot(too_far=too_far).axes[0].collections[0].get_paths()]
        )
        assert (vertices[:, 1] - vertices[:, 0] > 0.2).any() == is_drawn


def test_partial_residuals_are_the_term_and_the_working_residuals():
    model = fastgam.gam("count ~ s(x) + s(z)", DATA, "poisson")
    points = model.plot("s(z)", residuals=True).axes[0].collections[1].get_offsets()
    np.testing.assert_allclose(
        points.T, [DATA["z"], model.predict(None, "terms")["s(z)"] + model.residuals("working")]
    )


def test_each_predictor_has_its_panels_and_the_check_has_four():
    model = fastgam.gam(["y ~ s(x)", "~ s(z)"], DATA, "gaulss")
    assert [panel.get_ylabel().split(",")[0] for panel in model.plot().axes] == ["s(x)", "s.1(z)"]
    figure, axes = plt.subplots(2, 2)
    assert model.check().plot(axes) is figure and all(panel.has_data() for panel in axes.flat)
    with pytest.raises(fastgam.FormulaError, match="each of the 2 panels"):
        model.plot(axes=axes[0, 0])


def test_levels_that_look_like_markup():
    data = DATA.assign(g=DATA["g"].cat.rename_categories(["$\\oops{$", "_hidden", "c"]))
    figure = fastgam.gam("y ~ g + s(x, g, bs='fs', k=4) + s(z, by=g, k=4)", data).plot(parametric=True)
    figure.savefig(io.BytesIO(), dpi=30)
    assert [text.get_text() for text in figure.axes[1].get_legend().get_texts()] == list(
        data["g"].cat.categories
    )
