"""Measurements of fastgam against a yardstick other than a peer's fit. Each returns a table's rows."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.association import association
from bench.coverage import coverage
from bench.day import day
from bench.fits import compare
from bench.prediction_coverage import prediction_coverage
from bench.stress import stress
from bench.sweep import sweep
from bench.tables import table
from bench.workloads import TP, VARIED, WORKLOADS

Rows = list[dict[str, str]]

_IMPORTS = "import jax, pandas, formulaic, scipy.linalg, scipy.special"
_FIRST_FIT = f"""
import fastgam
from bench.tables import table
str(fastgam.gam("y ~ {TP}", table(500, "gaussian", 0)).summary())
"""
_LARGE_FIT = """
import json, sys, time
from pathlib import Path
from bench.worker import peak_memory, read_table
from bench.workloads import LARGE
data = read_table(Path(sys.argv[1])) if Path(sys.argv[1]).is_file() else sys.argv[1]
import fastgam
start = time.perf_counter()
model = fastgam.bam(f"y ~ {LARGE}", data, sys.argv[2])
assert model.converged_ and model.summary().r_squared > 0
print(json.dumps([time.perf_counter() - start, peak_memory()]))
"""


def _process_time(code: str, store: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"FASTGAM_CACHE_DIR": store}, check=True)
    return time.perf_counter() - start


def cold_start() -> Rows:
    """Whole processes, interleaved; the medians of 21 times, and of their 21 ratios."""
    with tempfile.TemporaryDirectory() as store:
        _process_time(_FIRST_FIT, store)
        runs = {
            "imports only": (_IMPORTS, ""),
            "nothing stored": (_FIRST_FIT, ""),
            "program on disk": (_FIRST_FIT, store),
        }
        times = np.array([[_process_time(*run) for run in runs.values()] for _ in range(21)])
    medians = zip(runs, np.median(times, axis=0), np.median(times / times[:, :1], axis=0), strict=True)
    return [
        {"Process": name, "Seconds": f"{seconds:.2f}", "Ratio": f"{ratio:.2f}"}
        for name, seconds, ratio in medians
    ]


def _least_time(call: Callable[[], object]) -> float:
    time.sleep(0.3)  # lets the other library's threads go to sleep
    times = []
    for _ in range(7):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def _gram_row(n: int, p: int) -> dict[str, str]:
    import jax
    from scipy.linalg.blas import dsyrk
    from threadpoolctl import threadpool_limits

    from fastgam import ops

    rng = np.random.default_rng(0)
    X, w = rng.normal(size=(n, p)), rng.uniform(size=n)
    with jax.enable_x64():
        arguments, gram = jax.device_put((X, w)), jax.jit(ops.gram)
        ours = _least_time(lambda: gram(*arguments).block_until_ready())

    def syrk(block: int) -> None:
        total = np.zeros((p, p), order="F")
        for start in range(0, n, block):
            dsyrk(1.0, X[start : start + block].T, 1.0, total, overwrite_c=True)

    best = np.inf
    for threads in {1, os.cpu_count()}:
        with threadpool_limits(threads):
            best = min(best, *(_least_time(lambda block=block: syrk(block)) for block in (256, 2048, n)))
    times = {
        "gram": f"{1e3 * ours:.1f} ms",
        "syrk": f"{1e3 * best:.1f} ms",
        "gram / syrk": f"{ours / best:.2f}",
    }
    return {"Rows": f"{n:,}", "Columns": f"{p:,}", **times}


def gram() -> Rows:
    """The weighted custom call against unweighted BLAS syrk at its best block size and thread count."""
    return [_gram_row(n, p) for n, p in ((100_000, 40), (100_000, 200), (20_000, 1_000))]


def growth() -> Rows:
    """Warm fits with summary and AIC, at a workload's rows and at ten times as many; medians of five."""
    rows = []
    for workload in (*VARIED, WORKLOADS["binomial-100k"]):
        alone = replace(workload, peers=(), repeats=5)
        (small,), (large,) = compare(alone), compare(replace(alone, rows=10 * alone.rows))
        row = {
            "Workload": workload.name,
            "Seconds": f"{small.inspected:.3g} to {large.inspected:.3g}",
            "Time grows by": f"{large.inspected / small.inspected:.1f}×",
            "Peak (GB)": f"{small.peak_bytes / 1e9:.2f} to {large.peak_bytes / 1e9:.2f}",
            "Memory grows by": f"{large.peak_bytes / small.peak_bytes:.1f}×",
        }
        rows.append(row)
    return rows


def _large_fit(path: Path, family: str) -> tuple[float, float]:
    command = [sys.executable, "-c", _LARGE_FIT, str(path), family]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def bam_memory() -> Rows:
    """The bam-binomial-10m fit and its summary, in a process that holds nothing but the table."""
    with tempfile.TemporaryDirectory() as folder:
        table(10_000_000, "binomial", 0).to_numpy().T.tofile(path := Path(folder, "table"))
        sizes = {"Table": path.stat().st_size, "Peak memory": _large_fit(path, "binomial")[1]}
    sizes["Beyond the table"] = sizes["Peak memory"] - sizes["Table"]
    return [{name: f"{size / 1e9:.2f} GB" for name, size in sizes.items()}]


def parquet() -> Rows:
    """The bam-gaussian-1m model and its summary, from files of a million rows each; first fits."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in range(1, 31):
            table(1_000_000, "gaussian", count).to_parquet(Path(folder, f"{count}.parquet"))
            if count in (3, 30):
                seconds, peak = _large_fit(Path(folder), "gaussian")
                rows.append(
                    {
                        "Rows": f"{count} million",
                        "Seconds": f"{seconds:.1f}",
                        "Peak memory": f"{peak / 1e9:.2f} GB",
                    }
                )
    return rows


PROBES = {
    "day": day,
    "sweep": sweep,
    "cold-start": cold_start,
    "gram": gram,
    "growth": growth,
    "bam-memory": bam_memory,
    "parquet": parquet,
    "coverage": coverage,
    "prediction-coverage": prediction_coverage,
    "stress": stress,
    "association": association,
}
