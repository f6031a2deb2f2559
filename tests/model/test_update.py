import numpy as np
import pytest
from paths.test_paths import NEW
from reference.cases import simulated

import fastgam
from fastgam import DataError, FormulaError

DATA = simulated(1500, seed=7).assign(first=np.arange(1500) % 400 == 0)
# With these knots and point constraints, the basis owes nothing to the rows.
FORMULA = "y ~ g + s(x, bs='cr', k=6, pc=0.5) + s(z, bs='cr', k=6, pc=0.5) + offset(u)"
KNOTS = {name: np.linspace(0, 1, 6) for name in "xz"}


def assert_refit(model, expected):
    np.testing.assert_allclose(model.predict(NEW, se_fit=True), expected.predict(NEW, se_fit=True), atol=1e-6)
    for name in (
        "n_obs_",
        "scale_",
        "deviance_",
        "null_deviance_",
        "criterion_",
        "log_likelihood_",
        "edf_total_",
    ):
        assert getattr(model, name) == pytest.approx(getattr(expected, name), rel=1e-6), name
    assert model.summary().r_squared == pytest.approx(expected.summary().r_squared)


@pytest.mark.parametrize(
    "options", [{}, {"discrete": False}, {"execution_path": "dense"}, {"rho": 0.5, "ar_start": "first"}]
)
def test_an_update_equals_a_refit(options):
    first = fastgam.bam(FORMULA, DATA[:700], knots=KNOTS, weights="w", **options)
    before = first.coefficients_
    model = first.update(DATA[700:701]).update(DATA[:0]).update(DATA[701:])
    expected = fastgam.bam(FORMULA, DATA, knots=KNOTS, weights="w", **options)
    assert_refit(model, expected)
    np.testing.assert_allclose(model.fitted_values_, expected.fitted_values_, atol=1e-6)
    assert first.n_obs_ == 700
    np.testing.assert_array_equal(first.coefficients_, before)


def test_the_old_rows_need_not_exist(tmp_path):
    old, new = tmp_path / "old.parquet", tmp_path / "new.parquet"
    DATA[:900].to_parquet(old)
    DATA[900:].to_parquet(new)
    first = fastgam.bam(FORMULA, old, knots=KNOTS)
    old.unlink()
    assert_refit(first.update(new), fastgam.gam(FORMULA, DATA, knots=KNOTS))


@pytest.mark.parametrize(
    "options",
    [{}, {"execution_path": "dense"}, {"execution_path": "sparse"}, {"rho": 0.5, "discrete": False}],
)
@pytest.mark.slow_after(2)
def test_new_rows_identify_what_the_old_ones_could_not(options, tmp_path):
    """At first `policy` is zero and `twin` repeats `v`; `double` never stops repeating it."""
    row = np.arange(len(DATA))
    data = DATA.assign(policy=(row >= 900) * (row % 2), twin=DATA["v"] + (row >= 1200) * DATA["w"])
    data = data.assign(double=2 * data["v"], y=data["y"] + 2 * data["policy"] - data["twin"])
    formula = f"{FORMULA} + v + policy + twin + double + s(subject, bs='re')"
    with pytest.warns(fastgam.FastGAMWarning, match="aliased"):
        first = fastgam.bam(formula, data[:600], knots=KNOTS, weights="w", **options)
        expected = fastgam.bam(formula, data, knots=KNOTS, weights="w", **options)
    first.update(data[600:900]).save(tmp_path / "model", rows=False)
    model = fastgam.load(tmp_path / "model").update(data[900:1200]).update(data[1200:])
    for updated in (model, first.update(data[600:])):
        np.testing.assert_allclose(updated.coefficients_, expected.coefficients_, atol=1e-5)
        np.testing.assert_allclose(updated.Vp_, expected.Vp_, atol=1e-6)
        assert updated.criterion_ == pytest.approx(expected.criterion_, rel=1e-8)
        assert updated.summary().r_squared == pytest.approx(expected.summary().r_squared)
    estimates = dict(zip(model.coefficient_names_, model.coefficients_, strict=True))
    assert estimates["policy"] == pytest.approx(2, abs=0.2) and estimates["double"] == 0


def test_a_smooth_that_the_old_rows_centred_is_pointed_out():
    first = fastgam.bam("y ~ s(x, by=dose)", DATA[:700].assign(dose=1.0))
    first.update(DATA[700:].assign(dose=1.0))
    with pytest.warns(fastgam.FastGAMWarning, match="dose was constant in the first rows"):
        first.update(DATA[700:].assign(dose=2.0))


def test_what_cannot_be_updated_is_refused():
    model = fastgam.bam("y ~ g + x", DATA.query("g != 'c'"), weights=np.ones(np.sum(DATA["g"] != "c")))
    with pytest.raises(DataError, match="Give weights="):
        model.update(DATA)
    with pytest.raises(DataError, match="unseen in fitting: 'c'"):
        model.update(DATA, weights="w")
    with pytest.raises(FormulaError, match="start="):
        fastgam.bam("count ~ x", DATA, "poisson").update(DATA)
