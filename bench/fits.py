"""Runs fastgam and each installed peer on the same tables, each in its own process."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.tables import inst_eval
from bench.workloads import Workload

CORES = os.cpu_count() or 1
# Two fits agree if no fitted value differs by more than this share of the fitted values' standard deviation.
AGREEMENT = 0.02
_R_PACKAGES = {"mgcv": "mgcv", "lmer": "lme4"}
_TURNS = 3  # as many as a peer has thread settings
_LARGE = 20_000  # from this many rows, thread settings are compared on one table of a fifth as many, or fewer


@dataclass(frozen=True)
class Timing:
    fitter: str
    threads: str
    first: float
    warm: float
    inspected: float  # a warm fit with its summary and AIC; NaN if the fitter has none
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


def _arguments_for_r(fitter: str, workload: Workload, threads: int) -> list[str]:
    options = {
        "fitter": [workload.function if fitter == "mgcv" else fitter],
        "threads": [threads],
        "family": [workload.family],
        "formulas": [workload.lmer] if workload.lmer else workload.formulas,
        "factors": workload.factors,
        "mixed": workload.mixed,
        "weights": [workload.weights] if workload.weights else [],
        "rho": [workload.rho],
    }
    return [f"{name}={value}" for name, values in options.items() for value in values]


class _Run(NamedTuple):
    seconds: np.ndarray  # for each table, those of the fit and those of its summary and AIC
    peak_bytes: float


def _run(fitter: str, workload: Workload, folder: str, setting: tuple[int, int], count: int) -> _Run:
    command = [sys.executable, "-m", "bench.worker", fitter, workload.name, folder, str(count)]
    if fitter in _R_PACKAGES:
        command = ["Rscript", str(Path(__file__).with_name("worker.R")), folder, str(count)]
        command += _arguments_for_r(fitter, workload, setting[1])
    blas, own = map(str, setting)
    threads = {"OPENBLAS_NUM_THREADS": blas, "OMP_NUM_THREADS": own, "RAYON_NUM_THREADS": own}
    environment = os.environ | threads | {"FASTGAM_CACHE_DIR": ""}  # so a first fit compiles
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    *times, peak = output.splitlines()[-count - 1 :]
    return _Run(np.loadtxt(times, ndmin=2), float(peak))


def _settings_to_time(fitter: str, workload: Workload, folder: str) -> list[tuple[int, int]]:
    """A setting for each of the fitter's turns. A large workload has one turn, with the best on a trial."""
    settings = _settings(fitter)
    if workload.rows < _LARGE:
        return list(islice(cycle(settings), _TURNS))
    if len(settings) == 1:
        return settings
    trial = str(Path(folder, "trial"))
    return [min(settings, key=lambda setting: _run(fitter, workload, trial, setting, 1).seconds[0, 0])]


def _best_runs(fitters: list[str], workload: Workload, folder: str) -> list[tuple[tuple[int, int], _Run]]:
    """Each fitter's best run. They take equally many turns, so that a busy spell favours none of them."""
    runs: dict[str, list[tuple[tuple[int, int], _Run]]] = {fitter: [] for fitter in fitters}
    for turn in zip(*(_settings_to_time(fitter, workload, folder) for fitter in fitters), strict=True):
        for fitter, setting in zip(fitters, turn, strict=True):
            runs[fitter].append((setting, _run(fitter, workload, folder, setting, 1 + workload.repeats)))
    return [min(each, key=lambda run: np.median(run[1].seconds[1:, 0])) for each in runs.values()]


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
        fitters = ["fastgam", *filter(is_installed, workload.peers)]
        for fitter, run in zip(fitters, _best_runs(fitters, workload, folder), strict=True):
            (blas, own), (seconds, peak_bytes) = run
            distance = max(_distance(folder, index, fitter) for index in tables)
            timing = Timing(
                fitter=fitter,
                threads=f"{blas}, {own}",
                first=seconds[0, 0],
                warm=np.median(seconds[1:, 0]),
                inspected=np.median(seconds[1:].sum(axis=1)),
                peak_bytes=peak_bytes,
                distance=distance,
            )
            timings.append(timing)
    return timings
