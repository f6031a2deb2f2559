"""The kinship matrix, summed over blocks of SNPs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fastgam.data import Floats
from fastgam.errors import FitError
from fastgam.lmm.filters import Block, imputed
from fastgam.runtime.memory import available_memory


def check_memory(n: int, copies: int) -> None:
    if (needed := 8 * copies * n**2) > (free := available_memory()):
        raise FitError(
            f"The kinship of {n:,} samples needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is "
            "free. Use fewer samples. An array of genotypes has a row for each sample, not for each SNP."
        )


def summed_products(blocks: Iterable[Block], n: int, is_standardised: bool) -> tuple[Floats, int]:
    """Σ x xᵀ over the SNPs, each centred on all n samples; and their number."""
    check_memory(n, 2)
    total, product, count = np.zeros((n, n)), np.empty((n, n)), 0
    for block in blocks:
        values = block.everyone[block.kept]
        values -= imputed(values)[0][:, None]
        if is_standardised:
            values /= np.sqrt(np.einsum("ij,ij->i", values, values) / n)[:, None]
        total += np.matmul(values.T, values, out=product)
        count += len(values)
    return total, count
