import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference.cases import simulated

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
    assert band.max() == pytest.approx((values + 1.959964 * errors)["s(z):gb"].max())


def test_given_axes_and_names_that_look_like_markup():
    model = fastgam.gam(
        "y ~ s(`$\\oops{$`) + s(z)".replace("\\", "\\\\"), DATA.rename(columns={"x": "$\\oops{$"})
    )
    figure, axes = plt.subplots()
    assert model.plot(model.summary().smooth.index[0], axes=axes) is figure
    figure.savefig(io.BytesIO())
    assert axes.get_xlabel() == "$\\oops{$"


def test_terms_that_cannot_be_drawn_are_named():
    model = fastgam.gam("y ~ s(z) + te(x, u)", DATA)
    with pytest.warns(fastgam.FastGAMWarning, match=r"left out te\(x,u\)"):
        assert len(model.plot().axes) == 1
    with pytest.raises(fastgam.FormulaError, match=r"not te\(x,u\)"):
        model.plot("te(x, u)")
