import codecs
import gzip
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference.scan_cases import BIMBAM, KINSHIPS, PLINK, SCANS, study
from scipy.optimize import minimize_scalar

from fastgam.lmm.command import run

GEMMA = json.loads((Path(__file__).parent.parent / "reference" / "gemma.json").read_text())
WITH_KINSHIP = " -k output/centred.cXX.txt"
EVERYTHING = "-g geno -p data.pheno -a data.anno -c data.covar -snps data.snps -lmm 4" + WITH_KINSHIP


@pytest.mark.parametrize("case", KINSHIPS)
def test_kinships_are_gemmas(case, folder):
    assert run(KINSHIPS[case].split()) == 0
    (path,) = folder.glob("output/result.?XX.txt")
    assert path.name[7] == ("s" if case == "standardised" else "c")
    assert_allclose(np.loadtxt(path)[7], GEMMA[case], rtol=0, atol=1e-8)


@pytest.mark.parametrize("case", SCANS)
def test_scans_are_gemmas(case, folder):
    assert run([*(SCANS[case] + WITH_KINSHIP).split(), "-outdir", "a/b", "-o", "c"]) == 0
    ours, theirs = (pd.read_table(file) for file in ("a/b/c.assoc.txt", io.StringIO("\n".join(GEMMA[case]))))
    assert list(ours) == list(theirs) and len(ours) > 15
    pd.testing.assert_frame_equal(ours.iloc[:, :7], theirs.iloc[:, :7])
    assert_allclose(ours.iloc[:, 7:], theirs.iloc[:, 7:], 1e-4, 1e-7)


def test_it_reports_what_it_dropped(folder, capsys):
    assert run((SCANS["bounded"] + WITH_KINSHIP + " -c data.covar").split()) == 0
    printed = capsys.readouterr()
    for phrase in (
        "no phenotype",
        "a missing covariate",
        "over 0.05 missing",
        "constant",
        "r2 with",
        "at a bound",
    ):
        assert phrase in printed.out and phrase in Path("output/result.log.txt").read_text()
    assert "SNPs/s" in printed.err


def test_flags_that_change_nothing(folder, capsys):
    command = SCANS["wald"] + WITH_KINSHIP
    expected = scanned(command)
    capsys.readouterr()
    flags = " -km 1 -silence -no-check -debug -strict -pace 100 -seed 1 -region 10 -a data.anno"
    assert scanned(command + flags) == expected
    assert capsys.readouterr() == ("", "")
    assert scanned(command + " -notsnp -maf 0") == scanned(command + " -notsnp")
    edit("data.anno", lambda text: text.replace("1000\t1", "1000\t2"))
    assert run((command + flags).split()) == 1 and "does not put rs0" in capsys.readouterr().err


def test_the_log_has_the_null_models_estimates(folder):
    """The estimates are checked against REML written with dense matrices."""
    scanned(SCANS["wald"] + WITH_KINSHIP + " -c data.covar")
    entries = re.findall(r"## (.+?)(?: in the null model)? = (.+)", Path("output/result.log.txt").read_text())
    log = {name: np.array(value.split(), float) for name, value in entries}
    _, Y, covariates = study()
    used = ~np.isnan(Y[:, 0] + covariates[:, 1])
    y, W, n = Y[used, 0], np.column_stack([covariates[used], np.ones(used.sum())]), used.sum()
    centring = np.eye(n) - 1 / n
    K = centring @ np.loadtxt("output/centred.cXX.txt")[np.ix_(used, used)] @ centring

    def fit(ratio):
        inverse = np.linalg.inv(ratio * K + np.eye(n))
        covariance = np.linalg.inv(W.T @ inverse @ W)
        beta = covariance @ W.T @ inverse @ y
        variance = y @ inverse @ (y - W @ beta) / (n - 3)
        reml = (
            np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(covariance)[1] - (n - 3) * np.log(variance)
        ) / 2
        return reml, variance, beta, np.sqrt(variance * covariance.diagonal())

    ratio, mean = minimize_scalar(lambda ratio: -fit(ratio)[0], bounds=(0.1, 50)).x, K.diagonal().mean()
    reml, variance, beta, errors = fit(ratio)
    curvature = (fit(ratio + 0.005)[0] - 2 * reml + fit(ratio - 0.005)[0]) / 0.005**2
    expected = {
        "number of analyzed individuals": n,
        "number of covariates": 3,
        "pve estimate": ratio * mean / (1 + ratio * mean),
        "se(pve)": mean / (1 + ratio * mean) ** 2 / np.sqrt(-curvature),
        "vg estimate": ratio * variance,
        "ve estimate": variance,
        "beta estimate": beta,
        "se(beta)": errors,
    }
    for name, value in expected.items():
        assert_allclose(log[name], value, 1e-4, err_msg=name)


VARIANTS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "spaces": lambda text: text.replace(", ", "\t").replace("\t", "  ").encode(),
    "commas": lambda text: text.replace(", ", "\t").replace("\t", ",").encode(),
    "blank lines": lambda text: (text + "\n \n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
TEXTS = ["geno", "data.pheno", "data.anno", "data.covar", "data.snps", "output/centred.cXX.txt"]


def scanned(command):
    assert run(command.split()) == 0
    return Path("output/result.assoc.txt").read_text()


@pytest.fixture
def plain(folder):
    Path("geno").write_bytes(gzip.decompress(Path("data.geno.gz").read_bytes()))
    return scanned(EVERYTHING), scanned(SCANS["wald"] + WITH_KINSHIP)


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_reads_the_same_however_it_is_saved(variant, plain):
    for path in map(Path, [*TEXTS, "data.fam", "data.bim"]):
        path.write_bytes(VARIANTS[variant](path.read_text()))
    assert (scanned(EVERYTHING), scanned(SCANS["wald"] + WITH_KINSHIP)) == plain


def edit(name, change):
    Path(name).write_text(change(Path(name).read_text()))


def test_header_rows_are_passed_over(plain):
    for name, header in {"pheno": "a\tb", "covar": "sex age", "anno": "rs ps chr", "snps": "SNP"}.items():
        edit(f"data.{name}", lambda text, header=header: f"{header}\n{text}")
    assert scanned(EVERYTHING) == plain[0]


def one_column(text):
    return "\n".join(line.split()[0] for line in text.splitlines())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("data.pheno", lambda text: text.replace(".", ","), "decimal commas"),
        ("data.pheno", lambda text: one_column(text).replace(".", ","), "decimal commas"),
        ("data.covar", lambda text: text.replace(".", ",").replace("\t", ";"), "decimal commas"),
        ("geno", lambda text: text.replace(".", ","), "decimal commas"),
        ("output/centred.cXX.txt", lambda text: text.replace(".", ","), "decimal commas"),
        ("geno", lambda text: "rs a b " + "id " * 150 + "\n" + text, "header row"),
        ("geno", lambda text: text[:5000], "cut short"),
        ("geno", lambda text: text.replace("NA", "-9"), "genotypes are from 0 to 2"),
        ("data.pheno", lambda text: text + "1 2\n", "150 samples, but the phenotype has 151"),
        ("data.pheno", lambda text: text.replace("NA", "?"), "'?', which is not a finite number"),
        ("data.covar", lambda text: "\n".join(f"{a} {a}" for a in one_column(text).split()), "collinear"),
        (
            "output/centred.cXX.txt",
            lambda text: text.replace("\t", "\t9", 3).replace("9-", "9"),
            "not symmetric",
        ),
        ("output/centred.cXX.txt", lambda text: "1 0\n0 1\n", "the kinship has 2 rows"),
        ("data.snps", lambda text: "other\n", "No SNP passes"),
    ],
)
def test_bad_files_are_named_and_leave_the_last_result(name, change, message, plain, capsys):
    edit(name, change)
    assert run(EVERYTHING.split()) == 1
    assert message in capsys.readouterr().err
    assert Path("output/result.assoc.txt").read_text() == plain[1] and not list(Path("output").glob(".*"))


def test_a_truncated_bed_and_a_fam_with_no_phenotypes(folder, capsys):
    edit("data.fam", lambda text: "".join(line.rsplit(maxsplit=1)[0] + " -9\n" for line in text.splitlines()))
    assert run(f"{PLINK} -gk".split()) == 0 and "150 analysed of 150" in capsys.readouterr().out
    assert run(f"{PLINK} -lmm{WITH_KINSHIP}".split()) == 1 and "Only 0 samples" in capsys.readouterr().err
    Path("data.bed").write_bytes(Path("data.bed").read_bytes()[:-5])
    assert run(f"{PLINK} -gk".split()) == 1 and "truncated" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{PLINK} -gxe x -gk", "-gxe is not available"),
        (f"{PLINK} -lmm 5{WITH_KINSHIP}", "-lmm 5 is not available"),
        (f"{PLINK} -lmm 1 -n 1 2{WITH_KINSHIP}", "-n takes one value"),
        (f"{PLINK} -lmm 1", "-k"),
        (f"{PLINK} -lmm 1 -km 2{WITH_KINSHIP}", "-km 2 is not available"),
        (f"{PLINK} -gk -notsnp -maf 0.1", "unless -maf is 0"),
        ("-g data.geno.gz -gk -n 2", "no phenotypes"),
        (f"{PLINK} -gk -maf -1", "maf must be from 0 to 0.5"),
        (f"{PLINK} -gk -loco 7", "No SNP is on chromosome '7'"),
        (f"{PLINK} {BIMBAM} -gk", "cannot be used together"),
        ("-bfile nothing -gk", "nothing.fam cannot be read"),
    ],
)
def test_other_flags_are_refused_by_name(flags, message, folder, capsys):
    assert run(flags.split()) == 1
    assert message in capsys.readouterr().err
