"""The null model, and the Wald, likelihood-ratio and score tests of each SNP."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from fastgam.data import Floats
from fastgam.errors import DataError
from fastgam.lmm.covariates import Analysed
from fastgam.lmm.decomposition import Decomposition
from fastgam.lmm.files.snps import Snp
from fastgam.lmm.filters import Block
from fastgam.lmm.report import Report
from fastgam.ops.association import Associations, associate
from fastgam.ops.host import project
from fastgam.runtime.sizes import aligned_zeros

# The tests are in the order of GEMMA's modes, each with the columns of its table.
TESTS = {
    "wald": ("beta", "se", "logl_H1", "l_remle", "p_wald"),
    "lrt": ("logl_H1", "l_mle", "p_lrt"),
    "score": ("beta", "se", "p_score"),
    "all": ("beta", "se", "logl_H1", "l_remle", "l_mle", "p_wald", "p_lrt", "p_score"),
}


class _NullEstimates(NamedTuple):
    residual_variance: float
    ratio_error: float  # NaN where the likelihood has no peak
    coefficients: Floats  # of the fixed columns
    covariance: Floats


def _null_estimates(
    values: Floats, columns: Floats, n_random: int, y: Floats, ratio: float
) -> _NullEstimates:
    """The estimates at REML's ratio, from the eigenvalues and the rotated columns (any, n) and response.

    With K = diag(values), P as in docs/association.md and d residual degrees of freedom, the second
    derivative of REML in the ratio is  ½ tr(PKPK) − ½ d [2 yᵀPKPKPy / yᵀPy − (yᵀPKPy / yᵀPy)²].
    """
    weights = 1 / (ratio * values + 1)
    weighted = columns * weights
    penalty = np.diag(np.arange(len(columns)) < n_random)  # random effects come first, with unit variances
    inverse = np.linalg.inv(weighted @ columns.T + penalty)

    def projected(vector: Floats) -> Floats:
        return weights * vector - weighted.T @ (inverse @ (weighted @ vector))

    df = len(y) - len(columns) + n_random
    Py = projected(y)
    KPy = values * Py
    squares = y @ Py
    once = inverse @ (weighted * values) @ weighted.T
    twice = inverse @ (weighted * values**2 * weights) @ weighted.T
    trace = np.sum((weights * values) ** 2) - 2 * np.trace(twice) + np.sum(once * once.T)
    curvature = (trace - df * (2 * KPy @ projected(KPy) / squares - (Py @ KPy / squares) ** 2)) / 2
    return _NullEstimates(
        float(squares / df),
        float((-curvature) ** -0.5) if curvature < 0 else np.nan,
        (inverse @ (weighted @ y))[n_random:],
        squares / df * inverse[n_random:, n_random:],
    )


@dataclass(frozen=True, eq=False)
class NullModel:
    eigen: Decomposition
    covariates: Floats  # (any, n), rotated; the smooths' penalised columns come first
    n_random: int  # how many of them are penalised
    response: Floats
    bounds: tuple[float, float]
    ml_ratio: float
    ml_log_likelihood: float

    @classmethod
    def of(
        cls, analysed: Analysed, eigen: Decomposition, bounds: tuple[float, float], report: Report
    ) -> "NullModel":
        Q, y = analysed.fixed, analysed.response - analysed.response.mean()
        residuals = y - Q @ (Q.T @ y)
        if not residuals @ residuals > 1e-20 * (y @ y) + 1e-28 * (analysed.response @ analysed.response):
            raise DataError(
                "The phenotype is constant, or the covariates explain all of it. Check its column."
            )
        formula = analysed.formula
        columns, smoothness = formula.random_columns(eigen, bounds) if formula else (Q[:, :0], {})
        n_random = columns.shape[1]
        W, y = np.hstack([columns, Q]).T @ eigen.vectors, residuals @ eigen.vectors
        # The null model is the one whose candidate is its own last covariate.
        null = associate(eigen.values, W[:-1], y, (*bounds, 1.0), W[-1:], n_random, reml=True, ml=True)
        ratio, genetic = float(null.reml_ratio[0]), float(null.reml_ratio[0] * eigen.values.mean())
        estimates = _null_estimates(eigen.values, W, n_random, y, ratio)
        report.coefficients = analysed.coefficients(estimates.coefficients, estimates.covariance)
        report.null = {
            "variance ratio (REML)": ratio,
            "share of variance that is genetic (pve)": genetic / (1 + genetic),
            "standard error of that share": estimates.ratio_error * genetic / ratio / (1 + genetic) ** 2,
            "genetic variance": ratio * estimates.residual_variance,
            "residual variance": estimates.residual_variance,
            "log-likelihood (REML)": float(null.reml_log_likelihood[0]),
            "log-likelihood (ML)": float(null.ml_log_likelihood[0]),
            **smoothness,
        }
        ml_ratio, ml_log_likelihood = float(null.ml_ratio[0]), float(null.ml_log_likelihood[0])
        return cls(eigen, W, n_random, y, bounds, ml_ratio, ml_log_likelihood)

    def _statistics(self, found: Associations, test: str) -> dict[str, Floats]:
        n = len(self.response)
        df, is_score = n - (len(self.covariates) - self.n_random) - 1, test == "score"
        gain = np.maximum(found.ml_log_likelihood - self.ml_log_likelihood, 0)
        return {
            "beta": found.score_effect if is_score else found.effect,
            "se": found.score_error if is_score else found.error,
            "logl_H1": found.reml_log_likelihood if test == "wald" else found.ml_log_likelihood,
            "l_remle": found.reml_ratio,
            "l_mle": found.ml_ratio,
            "p_wald": fdtrc(1, df, (found.effect / found.error) ** 2),
            "p_lrt": chdtrc(1, 2 * gain),
            "p_score": fdtrc(1, df, n * found.score_share),
        }

    def scan(self, blocks: Iterable[Block], size: int, test: str, report: Report) -> Iterator[pd.DataFrame]:
        """A table for each block, which has at most `size` SNPs."""
        rotated = aligned_zeros(size, len(self.response))
        model = self.eigen.values, self.covariates, self.response, (*self.bounds, self.ml_ratio)
        searches = "l_remle" in TESTS[test], "l_mle" in TESTS[test]
        for block in blocks:
            count = len(block.snps)
            block.analysed[:] -= 2 * block.frequency[:, None]
            # This is not left to NumPy, because the threads of its BLAS would go on spinning afterwards.
            project([block.analysed], self.eigen.vectors, out=rotated[:count])
            rotated[count:] = 0  # one shape, and so one program
            padded = associate(*model, rotated, self.n_random, *searches)
            found = Associations(*(values[:count] for values in padded))
            statistics = self._statistics(found, test)
            at_bound = np.isin([found.reml_ratio, found.ml_ratio], self.bounds).any(axis=0)
            report.notes["a variance ratio at a bound"] += int(at_bound.sum())
            report.notes["no variance left, and so NaN"] += int(np.isnan(statistics[TESTS[test][-1]]).sum())
            table = pd.DataFrame(block.snps, columns=Snp._fields).drop(columns="is_annotated")
            table.insert(3, "n_miss", block.n_missing)
            shown = {name: statistics[name] for name in TESTS[test]}
            yield table.assign(af=block.frequency, **shown, at_bound=at_bound)
