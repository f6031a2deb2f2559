"""What became of the samples and the SNPs."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

_GEMMAS_NAMES = {
    "REMLE log-likelihood": "log-likelihood (REML)",
    "MLE log-likelihood": "log-likelihood (ML)",
    "pve estimate": "share of variance that is genetic (pve)",
    "se(pve)": "standard error of that share",
    "vg estimate": "genetic variance",
    "ve estimate": "residual variance",
}


def count_if_any(counts: Counter[str], reason: str, is_dropped: ArrayLike) -> None:
    """Count what is dropped for a reason. A reason that drops nothing is not listed."""
    if count := int(np.count_nonzero(is_dropped)):
        counts[reason] += count


@dataclass(repr=False)
class Report(dict[str, object]):
    """What a scan did. It prints as text, and is a dict of its attributes too, so that pandas can write it.

    Attributes:
        samples: How many were "analysed", and how many were dropped for each reason.
        snps: The same counts of the SNPs. Each counts under the first filter that it fails.
        null: The null model's estimates. With `loco=True` they are for the last chromosome.
        notes: How many analysed SNPs had a variance ratio at a bound, or no variance left.
        coefficients: The null model's "estimate" and "std_error" for each covariate, and last for an
            intercept that was added. A formula's are those of its unpenalised columns.
        n_covariates: How many columns those are.
    """

    samples: Counter[str] = field(default_factory=Counter)
    snps: Counter[str] = field(default_factory=Counter)
    null: dict[str, float] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    coefficients: dict[str, list[float]] = field(default_factory=dict)
    n_covariates: int = 0

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        self[name] = value

    def in_gemmas_words(self) -> str:
        """The summary of GEMMA's log, for programs that read one."""
        entries = {
            "number of total individuals": f"{self.samples.total()}",
            "number of analyzed individuals": f"{self.samples['analysed']}",
            "number of covariates": f"{self.n_covariates}",
            "number of phenotypes": "1",
            "number of total SNPs/var": f"{self.snps.total()}",
            "number of analyzed SNPs/var": f"{self.snps['analysed']}",
        }
        if self.null:
            for theirs, ours in _GEMMAS_NAMES.items():
                entries[f"{theirs} in the null model"] = f"{self.null[ours]:.6g}"
            for theirs, ours in (("beta estimate in the null model", "estimate"), ("se(beta)", "std_error")):
                entries[theirs] = "".join(f"  {value:.6g}" for value in self.coefficients[ours])
        return "## Summary Statistics:" + "".join(f"\n## {name} = {value}" for name, value in entries.items())

    def __repr__(self) -> str:
        lines = []
        for name, counts in (("Samples", self.samples), ("SNPs", self.snps)):
            lines.append(f"{name}: {counts['analysed']:,} analysed of {counts.total():,}")
            lines += (f"  {n:,} dropped: {reason}" for reason, n in counts.items() if reason != "analysed")
        lines += (f"SNPs with {note}: {count:,}" for note, count in self.notes.items() if count)
        lines += (f"Null model's {name}: {value:.6g}" for name, value in self.null.items())
        return "\n".join(lines)
