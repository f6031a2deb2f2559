"""How much memory is free, and about how much a fit's programs take for their rows."""

import contextlib
import os
import re
from pathlib import Path

from fastgam.errors import FastGAMError, FitError

_SURELY_FREE = 2**26
_UNITS = {prefix: 1000**power for power, prefix in enumerate(("", "k", "m", "g", "t"))}
_UNITS |= {prefix: 1024**power for power, prefix in enumerate(("ki", "mi", "gi", "ti"), 1)}


def parse_bytes(text: str) -> int | None:
    """The positive size that text such as "512MB" or "1.5 GiB" spells."""
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?|)b\s*", text.lower())
    return (int(float(found[1]) * _UNITS[found[2]]) or None) if found else None


def available_memory() -> int:
    """The bytes that a fit may take: FASTGAM_MEMORY, or what the machine and any container leave free."""
    if text := os.environ.get("FASTGAM_MEMORY", "").strip():
        if (limit := parse_bytes(text)) is None:
            raise FastGAMError(f"FASTGAM_MEMORY must be a size such as '8GB', not {text!r}.")
        return limit
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, IndexError):
        limits.append(1024 * int(re.findall(r"MemAvailable: +(\d+)", Path("/proc/meminfo").read_text())[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            used = page * int(Path("/proc/self/statm").read_text().split()[1])
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()) - used)
    return min(limits)


def free_for(needed: float) -> float:
    """Asking the system takes longer than some small fits would like."""
    is_small = needed < _SURELY_FREE and "FASTGAM_MEMORY" not in os.environ
    return _SURELY_FREE if is_small else available_memory()


def size_text(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.1f} MB"


def check_matrix(n: int, p: int) -> None:
    if (needed := 24.0 * n * p) > (free := free_for(needed)):
        raise FitError(
            f"A matrix of {n:,} rows and {p:,} columns needs about {size_text(needed)} to build, and "
            f"{size_text(free)} is free. Ask for fewer rows at a time."
        )
