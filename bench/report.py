"""Tables and the plot."""

from __future__ import annotations

from pathlib import Path

from bench.fits import AGREEMENT, Timing
from bench.probes import Rows


def markdown(rows: Rows) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fit_rows(name: str, timings: list[Timing]) -> Rows:
    def ratio(timing: Timing) -> str:
        return f"{timing.warm / timings[0].warm:.3g}×" if timing.distance <= AGREEMENT else "fits differ"

    return [
        {
            "Workload": "" if index else name,
            "Fitter": timing.fitter,
            "Threads": timing.threads,
            "First (s)": f"{timing.first:.3g}",
            "Warm (s)": f"{timing.warm:.3g}",
            "Peak (GB)": f"{timing.peak_bytes / 1e9:.2f}",
            "Distance": f"{timing.distance:.0e}" if index else "",
            "Speed-up": ratio(timing) if index else "",
        }
        for index, timing in enumerate(timings)
    ]


def plot(results: dict[str, list[Timing]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.3 + 0.42 * len(results)), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", xlabel="Warm time in seconds (hollow: the fit differs from fastgam's)"
    )
    styles = {
        "fastgam": ("o", "#1f5f8b"),
        "mgcv": ("s", "#c2571a"),
        "mgcv-rust": ("^", "#4d8b31"),
        "pygam": ("D", "0.4"),
    }
    for row, timings in enumerate(results.values()):
        for timing in timings:
            marker, colour = styles[timing.fitter]
            face = colour if timing.distance <= AGREEMENT else "none"
            axes.plot(timing.warm, row, marker, color=colour, markerfacecolor=face, label=timing.fitter)
    axes.set_yticks(range(len(results)), list(results))
    axes.invert_yaxis()
    axes.grid(color="0.9")
    handles = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)
