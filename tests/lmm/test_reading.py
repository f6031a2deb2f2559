"""Files are read as they were written, and labelled rows meet their own samples."""

import contextlib
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal
from reference.scan_cases import study

from fastgam import DataError, FastGAMWarning, FormulaError, lmm
from fastgam.lmm.covariates import Analysed, read_phenotype
from fastgam.lmm.files.genotypes import open_genotypes
from fastgam.lmm.files.kinships import read_kinship
from fastgam.lmm.files.snps import listed_names

G, Y, COVARIATES = study()
N, K = len(G), lmm.kinship(G)
NAMES = [f"I{i}" for i in range(N)]
SHUFFLED = np.random.default_rng(1).permutation(N)
EITHER = np.where(np.arange(N)[:, None] % 2 == [0, 1], np.nan_to_num(Y), np.nan)  # one trait for each sample
PLAIN = {"header": False, "index": False}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    to_bed("s.bed", G, {"fid": [f"F{i // 5}" for i in range(N)], "iid": NAMES})


def write(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))


def phenotype(column=1, given="p"):
    return read_phenotype(open_genotypes("s.bed"), given, column)


def covariates():
    analysed = Analysed.of(open_genotypes("s.bed"), np.ones(N), "c", lmm.Report())
    return analysed.given[:, :-1]


@pytest.mark.parametrize("separator", ["\t", ",", ";", " "])
@pytest.mark.parametrize("columns", [None, ["plant height", "b"]])
@pytest.mark.parametrize(
    "options", [{}, {"index": False}, PLAIN, {"index_label": False, "quoting": 2}, {"na_rep": "NA"}], ids=str
)
def test_tables_as_pandas_and_r_write_them(separator, columns, options):
    for index in (None, NAMES):
        for values in (Y, EITHER, Y[:, :1]):
            names = columns and columns[: values.shape[1]]
            pd.DataFrame(values, index, names).to_csv("p", sep=separator, **options)
            assert_array_equal(phenotype(), values[:, 0])
        pd.DataFrame(COVARIATES, index, columns).to_csv("c", sep=separator, **options)
        assert_array_equal(covariates(), COVARIATES[~np.isnan(COVARIATES[:, 1])])


@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize("name", ["S{};1", "plot{},2", "plot {}", "{},5", 'O"Neil{}', "Müller{}", "#{}"])
def test_odd_names_do_not_move_the_columns(name, separator):
    table = pd.DataFrame(
        {"fid": 0, "iid": map(name.format, range(N)), "pa": 0, "ma": 0, "sex": 1, "y": Y[:, 0]}
    )
    table.to_csv("s.fam", sep=separator, na_rep="-9", encoding="latin-1", **PLAIN)
    assert_array_equal(phenotype(given=None), Y[:, 0])
    table.iloc[SHUFFLED, [0, 1, 5]].to_csv("p", sep=separator, encoding="latin-1", **PLAIN)
    assert_array_equal(phenotype(3), Y[:, 0])


@pytest.mark.parametrize("template", ["{:9.4f} {:9.4f}", " {} \t{}\t", "{}, {},", "{}\t\t {} note"])
def test_padding_is_not_a_cell(template):
    write("p", (template.format(*row) for row in Y))
    assert_array_equal(phenotype(), Y[:, 0])


def test_a_fam_that_mixes_blanks_and_has_notes():
    write("s.fam", (f"F I{i}\t0\t0\t2\t{a}\t{b}\tnote" for i, (a, b) in enumerate(Y)))
    assert_array_equal(phenotype(2, None), Y[:, 1])


def test_row_labels_that_no_header_marks():
    pd.DataFrame(Y).to_csv("p", header=False)
    with pytest.raises(DataError, match="Column 1 of p labels the rows"):
        phenotype()
    assert_array_equal(phenotype(2), Y[:, 0])
    for index, options in [
        (pd.Index(SHUFFLED * 7, name="ID"), {}),
        (pd.Index(np.arange(N) * 7, name="mouse"), {}),
        (SHUFFLED, {"header": False}),
        (list(map(str, SHUFFLED * 7)), {"header": False, "quoting": 2}),
    ]:
        pd.DataFrame(EITHER[:, 1], index).to_csv("p", **options)
        with pytest.raises(DataError, match="labels the rows"):
            phenotype()
    for index in (None, [np.arange(N), np.arange(N)]):
        pd.DataFrame(COVARIATES[:, 0], index).to_csv("c", header=False)
        with pytest.warns(FastGAMWarning, match="only to number the rows"):
            assert_array_equal(covariates(), COVARIATES[:, :1])


def test_a_first_row_with_a_name_and_a_gap_is_not_a_header():
    pd.DataFrame(EITHER[:, 0], NAMES).to_csv("p", header=False)
    assert_array_equal(phenotype(2), EITHER[:, 0])


def test_marks_for_thousands_are_not_separators():
    write("p", ["1.358,8;0,5", *["12,5;0,25"] * (N - 2), "2.358,8;0,5"])
    with pytest.raises(DataError, match="decimal commas"):
        phenotype()


def test_files_may_be_pipes():
    def piped(content):
        reading, writing = os.pipe()
        with open(writing, "w") as file:
            file.write(content)
        stack.callback(os.close, reading)
        return f"/dev/fd/{reading}"

    with contextlib.ExitStack() as stack:
        assert_array_equal(phenotype(given=piped(pd.DataFrame(Y).to_csv())), Y[:, 0])
        assert read_kinship(piped("2 1\n1 2\n")).values.tolist() == [[2, 1], [1, 2]]
        assert listed_names(piped("a\nb\n")) == {"a", "b"}


def test_what_is_assumed_is_said():
    pd.DataFrame(Y, columns=["a", "b"]).to_csv("p")
    with pytest.warns(FastGAMWarning, match="its column 2 is 'b'"):
        assert_array_equal(phenotype(2), Y[:, 1])
    write("p", ("" if np.isnan(value) else value for value in Y[:, 0]))
    with pytest.warns(FastGAMWarning, match="blank lines were read as missing"):
        assert_array_equal(phenotype(), Y[:, 0])
    write("p", np.nan_to_num(np.abs(Y[:, 0]), nan=-9))
    with pytest.warns(FastGAMWarning, match="has -9"):
        phenotype()


def test_plinks_covariates_are_matched_by_name():
    table = pd.DataFrame({"#FID": 0, "IID": NAMES, "a": COVARIATES[:, 0]}).iloc[SHUFFLED]
    table.to_csv("c", sep="\t", index=False)
    assert_array_equal(covariates(), COVARIATES[:, :1])
    table.replace({"I7": "other"}).to_csv("c", sep="\t", index=False)
    with pytest.raises(DataError, match="none for the sample 'I7'"):
        covariates()
    table.assign(a=["M", "F"] * 75).to_csv("c", sep="\t", index=False)
    with pytest.raises(DataError, match="Code a factor"):
        covariates()


@pytest.mark.parametrize(
    "names", [None, NAMES[:20], 1000 + SHUFFLED[:20]], ids=["default", "text", "numbers"]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False},
        {"header": False},
        {"index_label": "id"},
        {"index_label": False, "sep": " ", "quoting": 2},
    ],
    ids=str,
)
def test_a_kinship_with_names(names, options):
    pd.DataFrame(K[:20, :20], names, names).to_csv("k", **options)
    assert_array_equal(read_kinship("k").values, K[:20, :20])


@pytest.mark.parametrize(
    ("start", "separator", "gap"),
    [
        ("rs{};x, A, G, ", ", ", ""),
        ("rs{},x A G,T ", " ", "NA"),
        ("rs{}, A, G, ", " ", "NA"),
        ("rs{},A,G ", " ", "NA"),
        ("rs {}\t\t\t", "\t", ""),
        ('"rs{},x","A","G",', ",", "N/A"),
    ],
)
def test_bimbam_names_and_gaps(start, separator, gap):
    write(
        "g",
        (start.format(j) + separator.join(map(str, row)).replace("nan", gap) for j, row in enumerate(G.T)),
    )
    source = open_genotypes("g")
    snps, keys = zip(*source.listed(), strict=True)
    assert snps[7].rs in ("rs7", "rs7;x", "rs7,x", "rs 7") and snps[7].allele1 in ("A", "NA")
    assert_array_equal(source.values(keys), G.T)


@pytest.mark.parametrize(
    "options", [{}, PLAIN, {"sep": " ", "index_label": False, "quoting": 2}, PLAIN | {"sep": "\t"}]
)
def test_annotations_and_lists_of_snps(options):
    table = pd.DataFrame({"rs": ["a;b", "c", "d"], "ps": [5, None, 7], "chr": [1, 2, None]})
    table.to_csv("a", **options)
    for given in ("a", table):
        found = [
            snp[:3] for snp, _ in open_genotypes(pd.DataFrame(G[:, :3], columns=table["rs"]), given).listed()
        ]
        assert found == [("1", "a;b", 5), ("2", "c", -9), ("-9", "d", 7)]
    for listed in (table, table["rs"]):
        listed.to_csv("snps", **options)
        assert listed_names("snps") & {"a", "a;b", "c", "d"} == {"a;b", "c", "d"}


def test_labelled_arguments_in_any_order():
    def p_values(*arguments, **options):
        return lmm.scan(*arguments, **options)["p_wald"]

    expected = p_values(G, Y[:, 0], K, COVARIATES)
    y, W = pd.Series(Y[:, 0], NAMES).iloc[SHUFFLED], pd.DataFrame(COVARIATES, NAMES, ["a", "b"])[::-1]
    kinship = pd.DataFrame(K, NAMES, NAMES).iloc[SHUFFLED, ::-1]
    kinship.to_csv("k")
    eigen = lmm.decompose(kinship, y.notna() & W["b"].notna())
    longer = pd.concat([W, W.add_prefix("other", axis=0)])
    for genotypes in ("s.bed", pd.DataFrame(G, NAMES)):
        for given in (kinship, "k", eigen):
            assert_allclose(p_values(genotypes, y, given, W), expected, 1e-6)
        assert_allclose(
            p_values(genotypes, y.to_frame().assign(note="a"), K, "~ a + b", data=longer), expected, 1e-6
        )
        from_context = p_values(
            genotypes, y, K, "~ a + b", data={"a": COVARIATES[:, 0]}, context={"b": W["b"]}
        )
        assert_allclose(from_context, expected, 1e-6)
    assert_allclose(p_values(pd.DataFrame(G), pd.Series(Y[:, 0]).iloc[SHUFFLED], K, W[::-1]), expected, 1e-6)
    with pytest.raises(DataError, match="same samples in different orders"):
        lmm.scan(G, y, K, W)


def test_no_argument_is_ignored():
    assert_array_equal(lmm.kinship(np.ma.array(np.nan_to_num(G), mask=np.isnan(G))), K)
    with pytest.raises(FormulaError, match="no phenotypes"):
        lmm.kinship(G, column=2)
    with pytest.raises(FormulaError, match="list of names"):
        lmm.kinship(G, snps=pd.DataFrame({"rs": ["1"]}))
    with pytest.warns(FastGAMWarning, match="names none of the SNPs"):
        lmm.kinship(G, annotation={"rs": ["x"], "ps": [1], "chr": [1]})
    with pytest.warns(FastGAMWarning, match="categories, which were used as numbers"):
        lmm.kinship(G, covariates=pd.Series(SHUFFLED % 3, dtype="category"))
