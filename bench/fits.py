"""Runs fastgam and each installed peer on the same tables, each in its own process."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.tables import inst_eval
from bench.workloads import Workload

CORES = os.cpu_count() or 1
# Two fits agree if no fitted value differs by more than this share of the fitted values' standard deviation.
AGREEMENT = 0.02
_R_PACKAGES = {"mgcv": "mgcv", "lmer": "lme4"}
_LARGE = 20_000  # from this many rows, thread settings are compared on one table of a fifth as many, or fewer


@dataclass(frozen=True)
class Timing:
    fitter: str
    threads: str
    first: float
    warm: float
    peak_bytes: float
    distance: float  # from fastgam's fitted values, on the table where they differ most


def is_installed(peer: str) -> bool:
    if peer not in _R_PACKAGES:
        return importlib.util.find_spec(peer.replace("-", "_")) is not None
    command = ["Rscript", "-e", f"library({_R_PACKAGES[peer]})"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def _settings(fitter: str) -> list[tuple[int, int]]:
    """Pairs of (BLAS threads, the fitter's own threads). fastgam gets only its defaults."""
    return [(CORES, CORES)] if fitter == "fastgam" else list(dict.fromkeys([(1, 1), (CORES, 1), (1, CORES)]))


def _run(fitter: str, workload: Workload, folder: str, setting: tuple[int, int], count: int) -> list[float]:
    blas, own = map(str, setting)
    command = [sys.executable, "-m", "bench.worker", fitter, workload.name, folder, str(count)]
    if fitter in _R_PACKAGES:
        function = workload.function if fitter == "mgcv" else fitter
        formulas = workload.lmer or workload.formula
        command = ["Rscript", str(Path(__file__).with_name("worker.R")), folder, str(count), own, function]
        command += [
            workload.family,
            *([formulas] if isinstance(formulas, str) else formulas),
            *workload.mixed,
        ]
    threads = {"OPENBLAS_NUM_THREADS": blas, "OMP_NUM_THREADS": own, "RAYON_NUM_THREADS": own}
    environment = os.environ | threads | {"FASTGAM_CACHE_DIR": ""}  # so a first fit compiles
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(line) for line in output.splitlines()[-count - 1 :]]


def _best_run(fitter: str, workload: Workload, folder: str) -> tuple[tuple[int, int], list[float]]:
    settings = _settings(fitter)
    if len(settings) > 1 and workload.rows >= _LARGE:
        trial = str(Path(folder, "trial"))
        settings = [min(settings, key=lambda setting: _run(fitter, workload, trial, setting, 1)[0])]
    runs = {setting: _run(fitter, workload, folder, setting, 1 + workload.repeats) for setting in settings}
    return min(runs.items(), key=lambda run: np.median(run[1][1:-1]))


def _distance(folder: str, index: int, fitter: str) -> float:
    ours, theirs = (np.fromfile(Path(folder, f"{index}.{name}")) for name in ("fastgam", fitter))
    return float(np.abs(ours - theirs).max() / ours.std())


def compare(workload: Workload) -> list[Timing]:
    if workload.table is inst_eval and not is_installed("lmer"):  # which has its data
        return []
    timings, table = [], workload.table
    with tempfile.TemporaryDirectory() as folder:
        tables = range(1 + workload.repeats)
        for index in tables:
            data = table(workload.predict_rows or workload.rows, workload.family, index)
            data.to_numpy().T.tofile(Path(folder, str(index)))
        Path(folder, "trial").mkdir()
        table(min(workload.rows // 5, 500_000), workload.family, 98).to_numpy().T.tofile(
            Path(folder, "trial", "0")
        )
        if workload.predict_rows:
            table(workload.rows, workload.family, 99).to_numpy().T.tofile(Path(folder, "training"))
        for fitter in ("fastgam", *filter(is_installed, workload.peers)):
            (blas, own), (first, *warm, peak) = _best_run(fitter, workload, folder)
            distance = max(_distance(folder, index, fitter) for index in tables)
            timings.append(Timing(fitter, f"{blas}, {own}", first, float(np.median(warm)), peak, distance))
    return timings
