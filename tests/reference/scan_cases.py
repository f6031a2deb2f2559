"""Simulated genotypes, their files, and the commands whose results from GEMMA are stored."""

import gzip

import numpy as np
import pandas as pd
from bed_reader import to_bed

PLINK, BIMBAM = "-bfile data", "-g data.geno.gz -p data.pheno -a data.anno"
KINSHIPS = {
    "centred": f"{PLINK} -gk",
    "standardised": f"{BIMBAM} -gk 2 -c data.covar -n 2",
    "left-out": f"{BIMBAM} -gk 1 -loco 2",
}
SCANS = {
    "wald": f"{PLINK} -lmm 1",
    "lrt": f"{BIMBAM} -lmm 2 -n 2 -miss 0.01 -maf 0.2",
    "score": f"{PLINK} -lmm 3 -snps data.snps -r2 0.8 -c data.covar",
    "all": f"{BIMBAM} -lmm 4 -c data.covar",
    "equilibrium": f"{PLINK} -lmm 4 -hwe 0.3 -p data.pheno -n 2",
    "bounded": f"{BIMBAM} -lmm 4 -notsnp -lmin 4 -lmax 6",
    "chromosome": f"{BIMBAM} -lmm 1 -loco 2",
}


def study():
    """Thirty families of five: their genotypes (samples, SNPs), two phenotypes and two covariates."""
    rng = np.random.default_rng(8)
    parents = rng.uniform(size=(30, 2, 2, 90)) < rng.beta(0.8, 1.2, 90)
    chosen = rng.integers(2, size=(30, 5, 2, 1, 90))
    G = np.take_along_axis(parents[:, None], chosen, axis=3).sum(axis=(2, 3)).reshape(150, 90).astype(float)
    covariates = np.column_stack([G[:, 5], rng.uniform(20, 70, 150).round(1)])
    Y = (
        G @ rng.normal(0, 0.2, (90, 2)) + rng.normal(size=(150, 2)) + G[:, [11]] + covariates[:, 1:] / 30
    ).round(4)
    G[:, 3], G[:, 40] = 1, 0
    G[(rng.uniform(size=G.shape) < rng.choice([0, 0.02, 0.1], 90)) & (np.arange(90) != 5)] = np.nan
    Y[rng.uniform(size=Y.shape) < 0.1], covariates[[4, 77], 1] = np.nan, np.nan
    return G, Y, covariates


def write_files(folder):
    G, Y, covariates = study()
    snps = pd.DataFrame(
        {"rs": [f"rs{j}" for j in range(90)], "ps": 1000 * np.arange(1, 91), "chr": np.arange(90) // 30 + 1}
    )
    properties = {"sid": snps["rs"], "bp_position": snps["ps"], "chromosome": snps["chr"].astype(str)}
    to_bed(
        folder / "data.bed", G, properties | {"pheno": np.where(np.isnan(Y[:, 0]), "-9", Y[:, 0].astype(str))}
    )
    options = {"header": False, "index": False, "na_rep": "NA", "sep": "\t"}
    dosages = pd.concat([snps[["rs"]].assign(a="A", b="T"), pd.DataFrame(G.T)], axis=1)
    (folder / "data.geno.gz").write_bytes(
        gzip.compress(dosages.to_csv(**options).replace("\t", ", ").encode())
    )
    for suffix, table in {
        "pheno": Y,
        "covar": covariates,
        "anno": snps[:-1],
        "snps": snps["rs"][:40],
    }.items():
        pd.DataFrame(table).to_csv(folder / f"data.{suffix}", **options)
