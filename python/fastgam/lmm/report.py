"""What became of the samples and the SNPs."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field


@dataclass(repr=False)
class Report:
    """It prints as text.

    Attributes:
        samples: How many were "analysed", and how many were dropped for each reason.
        snps: Likewise. A SNP counts under the first filter that it fails.
        null: The null model's estimates. With `loco=True`, those for the last chromosome.
        notes: How many analysed SNPs had a variance ratio at a bound, or no variance left.
    """

    samples: Counter[str] = field(default_factory=Counter)
    snps: Counter[str] = field(default_factory=Counter)
    null: dict[str, float] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)

    def __repr__(self) -> str:
        lines = []
        for name, counts in (("Samples", self.samples), ("SNPs", self.snps)):
            lines.append(f"{name}: {counts['analysed']:,} analysed of {counts.total():,}")
            lines += (
                f"  {count:,} dropped: {reason}" for reason, count in counts.items() if reason != "analysed"
            )
        lines += (f"SNPs with {note}: {count:,}" for note, count in self.notes.items() if count)
        lines += (f"Null model's {name}: {value:.6g}" for name, value in self.null.items())
        return "\n".join(lines)
