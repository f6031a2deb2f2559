import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from reference.scan_cases import study
from scipy.optimize import brentq

import fastgam
from fastgam import DataError, FastGAMWarning, FormulaError, lmm
from fastgam.lmm.command import run
from fastgam.lmm.files import genotypes
from fastgam.ops.association import associate

G, Y, COVARIATES = study()
K, STATISTICS = lmm.kinship(G), slice("beta", "p_score")


def numbers(table):
    return table.loc[:, STATISTICS].to_numpy()


@pytest.mark.parametrize("instruction_set", fastgam._native.instruction_sets())
@pytest.mark.parametrize("random", [0, 2])
def test_the_kernel_finds_each_optimum_to_full_precision(random, instruction_set, rng):
    n, before = 43, fastgam._native.instruction_set()
    d, X, W = rng.exponential(size=n) ** 2, rng.normal(size=(3, n)), np.linalg.qr(rng.normal(size=(n, 4)))[0]
    y = rng.normal(size=n) * np.sqrt(2 * d + 1)
    fastgam._native.set_instruction_set(instruction_set)
    try:
        found = associate(d, W.T.copy(), y, (1e-5, 1e5, 1.0), X, random, reml=True, ml=True)
    finally:
        fastgam._native.set_instruction_set(before)

    def fit(ratio, x, restricted):
        """Twice the slope of the log-likelihood, and the effect with its standard error."""
        inverse = np.linalg.inv(np.diag(ratio * d + 1) + W[:, :random] @ W[:, :random].T)
        A = np.column_stack([W[:, random:], x])
        C = np.linalg.inv(A.T @ inverse @ A)
        P, df = inverse - inverse @ A @ C @ A.T @ inverse, n - A.shape[1]
        slope = (df if restricted else n) * d @ (P @ y) ** 2 / (y @ P @ y) - d @ np.diag(
            P if restricted else inverse
        )
        return slope, C[-1] @ A.T @ inverse @ y, np.sqrt(C[-1, -1] * (y @ P @ y) / df)

    for j, x in enumerate(X):
        reml, ml = (
            brentq(lambda r, *rest: fit(r, *rest)[0], 1e-2, 1e3, (x, is_reml), 1e-14)
            for is_reml in (True, False)
        )
        ours = found.reml_ratio[j], found.ml_ratio[j], found.effect[j], found.error[j]
        assert_allclose(ours, [reml, ml, *fit(reml, x, True)[1:]], 1e-11)


def test_the_kernel_refuses_wrong_shapes():
    with pytest.raises(Exception, match="a last entry for each eigenvalue"):
        associate(np.ones(5), np.ones((1, 5)), np.ones(5), (1, 2, 1), np.ones((2, 4)), 0, True, True)


def test_arrays_files_and_a_reused_decomposition_agree(folder):
    table, used = lmm.scan(G, Y[:, 0], K, COVARIATES), ~np.isnan(Y[:, 0] + COVARIATES[:, 1])
    eigen = lmm.decompose(K, used)
    others = (
        lmm.scan("data", None, K, "data.covar"),
        lmm.scan(
            folder / "data.geno.gz", "data.pheno", eigen, pd.DataFrame(COVARIATES) * [1e9, 1] + [0, 1e6]
        ),
        lmm.scan(G, Y[:, 0], K, "~ a + b", data={"a": COVARIATES[:, 0], "b": COVARIATES[:, 1]}),
    )
    for other in others:
        assert_allclose(numbers(other), numbers(table), 1e-7)
    assert (
        table.attrs["report"].snps.total() == 90 and table.attrs["report"].samples["analysed"] == used.sum()
    )
    with pytest.raises(DataError, match="Decompose the kinship on those"):
        lmm.scan(G, Y[:, 1], eigen)


def test_each_chromosome_is_left_out_of_its_own_kinship(folder):
    whole = lmm.scan("data.bed", loco=True)
    parts = [lmm.scan("data", kinship=lmm.kinship("data", loco=name), loco=name) for name in "123"]
    assert_allclose(numbers(whole), numbers(pd.concat(parts)), 1e-7)
    assert_allclose(numbers(lmm.scan("data", loco=2)), numbers(parts[1]), 1e-7)
    assert whole.attrs["report"].snps == lmm.scan("data").attrs["report"].snps


def test_a_kinship_keeps_chromosome_na_but_not_snps_without_annotation():
    annotation = pd.DataFrame({"rs": range(80), "ps": 1, "chr": [1] * 30 + [2] * 30 + [np.nan] * 20})
    expected = lmm.kinship(G[:, 30:80], phenotype=Y[:, 0])
    assert_allclose(lmm.kinship(G, phenotype=Y[:, 0], annotation=annotation, loco=1), expected)
    table = lmm.scan(G, Y[:, 0], annotation=annotation, loco=True)
    assert set(table["chr"]) == {"1", "2"} and table.attrs["report"].snps.total() == 90
    first = lmm.scan(G, Y[:, 0], expected, annotation=annotation, loco=1)
    assert_allclose(numbers(table[table["chr"] == "1"]), numbers(first), 1e-7)


def test_the_table_and_its_report_can_be_written_and_copied(tmp_path):
    table = lmm.scan(G, Y[:, 0], K)
    table.to_parquet(tmp_path / "scan")
    assert pd.read_parquet(tmp_path / "scan").attrs["report"]["null"] == table.attrs["report"].null
    assert str(pickle.loads(pickle.dumps(table[:3])).attrs["report"]) == str(table.attrs["report"])


def test_a_snp_with_no_variance_left_is_nan():
    table = lmm.scan(G, Y[:, 0], K, COVARIATES, r2=1, least_ratio=50).set_index("rs")
    assert table.loc["5", STATISTICS].isna().all() and not table.drop(index="5").isna().any(axis=None)
    assert table.drop(index="5")["at_bound"].all() and "no variance left, and so NaN: 1" in str(
        table.attrs["report"]
    )


def test_a_smooth_covariate_is_the_random_effect_that_gam_estimates():
    """With a kinship of families, the null model is a gam with their random intercepts."""
    rng, family = np.random.default_rng(2), np.arange(150) // 5
    data = pd.DataFrame({"age": rng.uniform(size=150), "family": pd.Categorical(family), "x": G[:, 5]})
    data["y"] = 2 * np.sin(7 * data["age"]) + rng.normal(size=30)[family] + rng.normal(size=150)
    table = lmm.scan(data[["x"]], data["y"], 1.0 * (family == family[:, None]), "~ s(age)", data=data)
    null, found = fastgam.gam("y ~ s(age) + s(family, bs='re')", data), table.attrs["report"].null
    assert_allclose(found["smoothing parameter of s(age)"], null.smoothing_params_[0], 1e-4)
    model = fastgam.gam("y ~ x + s(age) + s(family, bs='re')", data, sp=[null.smoothing_params_[0], -1])
    deviations = model.variance_components()["std_dev"]
    assert_allclose(table.loc[0, ["beta", "se"]].astype(float), model.summary().parametric.iloc[1, :2], 2e-3)
    assert_allclose(table["l_remle"], (deviations["s(family)"] / deviations["scale"]) ** 2, 1e-4)


def test_mistakes_are_named():
    for arguments, error, message in [
        ((G, Y, 1 - K), DataError, "far from positive semi-definite"),
        ((G, Y, np.tril(K)), DataError, "not symmetric"),
        ((G, Y, K * np.where(np.eye(150), np.nan, 1)), DataError, "missing value"),
        ((G.T, Y), DataError, "90 samples, but the phenotype has 150"),
        ((G, np.ones(150)), DataError, "constant"),
        ((G, Y, K, np.ones((150, 2))), DataError, "column 2"),
        ((G, Y, K, "~ s(age)"), FormulaError, "needs data="),
        ((G,), FormulaError, "no phenotypes"),
    ]:
        with pytest.raises(error, match=message):
            lmm.scan(*arguments)
    with pytest.warns(FastGAMWarning, match="negative eigenvalues"):
        assert lmm.decompose(K - 1e-3 * np.eye(150)).values.min() == 0


def test_memory_does_not_grow_with_the_snps(folder, rng, monkeypatch):
    monkeypatch.setattr(genotypes, "_BLOCK_VALUES", 1)
    peaks = []
    for count in (600, 600, 6000):
        to_bed("many.bed", rng.binomial(2, 0.3, (150, count)).astype("int8"))
        tracemalloc.start()
        assert run(["-bfile", "many", "-p", "data.pheno", "-k", "output/centred.cXX.txt", "-lmm"]) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_the_plots_show_every_test(folder):
    table = lmm.scan("data").replace({"chr": {"1": "10", "3": "$X_$"}})
    for figure in (lmm.manhattan(table), lmm.qq(table, "p_lrt")):
        figure.canvas.draw()
    (panel,) = lmm.manhattan(table).axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ["2", "10", "$X_$"]
    heights = np.concatenate([points.get_offsets()[:, 1] for points in panel.collections])
    assert_allclose(np.sort(heights), np.sort(-np.log10(table["p_wald"])))
    plt.close("all")
