"""Association scans in a linear mixed model, with GEMMA's conventions and answers.

>>> import numpy as np
>>> from fastgam import lmm
>>> rng = np.random.default_rng(1)
>>> genotypes = rng.binomial(2, 0.3, size=(200, 500))
>>> table = lmm.scan(genotypes, genotypes[:, 7] + rng.normal(size=200), lmm.kinship(genotypes))
>>> int(table["p_wald"].idxmin())
7
"""

from fastgam.lmm.api import kinship, scan
from fastgam.lmm.decomposition import Decomposition, decompose
from fastgam.lmm.plots import manhattan, qq
from fastgam.lmm.report import Report

__all__ = ["Decomposition", "Report", "decompose", "kinship", "manhattan", "qq", "scan"]
