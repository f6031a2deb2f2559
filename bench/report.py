"""Tables and the plot."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bench.fits import AGREEMENT, Timing
from bench.probes import Rows

_INSPECTED = ", with summary and AIC"


def markdown(rows: Rows) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def speed_ups(timings: list[Timing]) -> dict[str, float]:
    """The ratios for each peer whose fit agrees with fastgam's: of the fit alone, and with its results."""
    ours, ratios = timings[0], {}
    for peer in timings[1:]:
        if peer.distance <= AGREEMENT:
            ratios[peer.fitter] = peer.warm / ours.warm
            if np.isfinite(peer.inspected):
                ratios[peer.fitter + _INSPECTED] = peer.inspected / ours.inspected
    return ratios


def fit_rows(name: str, timings: list[Timing]) -> Rows:
    ratios = {label: f"{ratio:.3g}×" for label, ratio in speed_ups(timings).items()}
    return [
        {
            "Workload": "" if index else name,
            "Fitter": timing.fitter,
            "Threads": timing.threads,
            "First (s)": f"{timing.first:.3g}",
            "Warm (s)": f"{timing.warm:.3g}",
            "With summary and AIC (s)": f"{timing.inspected:.3g}" if np.isfinite(timing.inspected) else "",
            "Peak (GB)": f"{timing.peak_bytes / 1e9:.2f}",
            "Distance": f"{timing.distance:.0e}" if index else "",
            "Speed-up": ratios.get(timing.fitter, "fits differ") if index else "",
            "With summary and AIC": ratios.get(timing.fitter + _INSPECTED, ""),
        }
        for index, timing in enumerate(timings)
    ]


def plot(ratios: dict[str, dict[str, float]], path: Path) -> None:
    """`ratios` has each workload's `speed_ups`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 1.2 + 0.27 * len(ratios)), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="The peer's warm time over fastgam's")
    peers = dict.fromkeys(peer for own in ratios.values() for peer in own)
    for peer, marker in zip(peers, "o+^xsD", strict=False):
        axes.plot([own.get(peer, np.nan) for own in ratios.values()], list(ratios), marker, label=peer)
    axes.axvline(1, color="0.3", linewidth=1)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    axes.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)
