"""The eigendecomposition of a kinship, which makes the samples independent."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastgam.data import Floats, in_order_of
from fastgam.errors import DataError, FitError, warn
from fastgam.lmm.files.kinships import read_kinship
from fastgam.lmm.samples import ArrayOrFile, Labels
from fastgam.runtime.memory import available_memory

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Decomposition:
    """What `decompose` returns. `scan` takes it in place of a kinship.

    Attributes:
        values: The eigenvalues, in rising order.
        vectors: The eigenvectors, as columns.
        samples: True for each sample that the eigenvectors have a row for.
        labels: The names of all the samples, if the kinship had any. `scan` matches them to the genotypes'.
    """

    values: Floats
    vectors: Floats
    samples: NDArray[np.bool_]
    labels: Labels = field(default=Labels(), repr=False)

    def in_order(self, places: NDArray[np.intp]) -> "Decomposition":
        """The decomposition with sample i taken from the row `places[i]` of the kinship."""
        if np.array_equal(places, np.arange(len(self.samples))):
            return self
        samples = self.samples[places]
        rows = (np.cumsum(self.samples) - 1)[places[samples]]
        return Decomposition(self.values, self.vectors[rows], samples)


Kinship: TypeAlias = ArrayOrFile | Decomposition


def check_memory(n: int, copies: int) -> None:
    """Refuse work that needs more n × n matrices than there is room for."""
    needed, free = 8 * copies * n**2, available_memory()
    if needed > free:
        raise FitError(
            f"The kinship of {n:,} samples needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is "
            "free. Use fewer samples. An array of genotypes has a row for each sample, not for each SNP."
        )


def _sample_mask(samples: ArrayLike | None, n: int) -> NDArray[np.bool_]:
    mask = np.ones(n, bool) if samples is None else np.array(samples)
    if mask.dtype != bool or mask.shape != (n,) or mask.sum() < 2:
        raise DataError(
            f"samples must be true or false for each of the {n:,} samples, and true for two or more."
        )
    return mask


def decompose(kinship: ArrayOrFile, samples: ArrayLike | None = None) -> Decomposition:
    """Cut a kinship to some samples, centre it again and decompose it, once for any number of phenotypes.

    Args:
        kinship: A matrix, a DataFrame or a file.
        samples: True for each sample that is to be analysed. By default, all.
    """
    whole, labels = read_kinship(kinship)
    if labels.candidates and not labels.is_from_file:
        samples = in_order_of(labels.candidates[0], samples, "samples")
    mask = _sample_mask(samples, len(whole))
    check_memory(int(mask.sum()), copies=5)
    K, places = whole[np.ix_(mask, mask)], np.flatnonzero(mask) + 1
    difference = np.abs(K - K.T)
    i, j = np.unravel_index(difference.argmax(), K.shape)
    if not difference[i, j] <= 1e-6 * np.abs(K.diagonal()).max():
        problem = "has a missing value" if np.isnan(difference[i, j]) else "is not symmetric"
        raise DataError(
            f"The kinship {problem}: samples {places[i]} and {places[j]} have {K[i, j]:g} and {K[j, i]:g}. "
            "Compute it again, with both of its triangles."
        )
    del difference
    K -= K.mean(axis=0)
    K -= K.mean(axis=1)[:, None]
    # NumPy's LAPACK counts in 64 bits, as the workspace of over 32,000 samples needs.
    values, vectors = np.linalg.eigh(K)
    if values[0] < -np.abs(values).mean() / 2 or -values[values < 0].sum() > 0.05 * np.abs(values).sum():
        raise DataError(
            f"The kinship is far from positive semi-definite: its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}. Compute it from the genotypes, and not as a distance."
        )
    if values[-1] < _NEGLIGIBLE:
        raise DataError(
            "The kinship is the same for every pair of the samples. Compute it from the genotypes."
        )
    if values[0] < -1e-6 * values[-1]:
        warn(f"The kinship's negative eigenvalues, down to {values[0]:.3g}, were set to zero.")
    values[values < _NEGLIGIBLE] = 0
    return Decomposition(values, np.ascontiguousarray(vectors), mask, labels)
