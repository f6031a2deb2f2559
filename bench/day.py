"""Times a user's two working days, with fastgam and with mgcv, on the same tables.

Each day is a new process, which fits each of its models once. The first day starts with no stored programs,
and the second has those that the first stored. `python -m bench.day SEED` shows every model of one seed.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.day_models import Model, draw_days
from bench.day_tables import table_for
from bench.fits import AGREEMENT, is_installed

SEEDS = 0, 1, 2
_BLAS_THREADS = 1, 2
_NOTICEABLE_DELAY = 1.0  # seconds


@dataclass(frozen=True)
class Measurement:
    """What one model took. The last two fields are None if mgcv is not installed."""

    model: Model
    coefficients: int
    compilations: int
    seconds: float
    mgcv_seconds: float | None
    distance: float | None


def _printed_numbers(command: list[str], variables: dict[str, str]) -> np.ndarray:
    """Run a command with some more environment variables. The result has a row for each line it printed."""
    finished = subprocess.run(
        command, env=os.environ | variables, stdout=subprocess.PIPE, text=True, check=True
    )
    return np.loadtxt(finished.stdout.splitlines(), ndmin=2)


def time_mgcv(models: list[Model], folder: Path) -> list[float]:
    """Each model's seconds, with the number of BLAS threads that makes the whole day shortest."""
    for index, model in enumerate(models):
        table_for(model).to_csv(folder / f"{index}.csv", index=False)
        description = [model.function, model.family, model.method, str(model.select), *model.formulas]
        (folder / f"{index}.txt").write_text("\n".join(description) + "\n")
    command = ["Rscript", str(Path(__file__).with_name("day.R")), str(folder), str(len(models))]
    runs = []
    for threads in _BLAS_THREADS:
        variables = {"OPENBLAS_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)}
        runs.append(_printed_numbers(command, variables)[:, 0].tolist())
    return min(runs, key=sum)


def _distance(model: Model, index: int, folder: Path) -> float:
    """The largest difference between the packages' linear predictors, over their standard deviation."""
    ours, theirs = np.fromfile(folder / f"{index}.fastgam"), np.fromfile(folder / f"{index}.mgcv")
    if model.family == "cox.ph()":  # the baseline hazard absorbs any constant
        ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    return float(np.abs(ours - theirs).max() / theirs.std())


def _measure_day(seed: int, day_number: int, store: str, has_mgcv: bool) -> list[Measurement]:
    models = draw_days(seed)[day_number - 1]
    measurements = []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bench.day_worker", str(seed), str(day_number), folder]
        figures = _printed_numbers(command, {"FASTGAM_CACHE_DIR": store})
        mgcv_seconds = time_mgcv(models, Path(folder)) if has_mgcv else None
        for index, model in enumerate(models):
            seconds, coefficients, compilations = figures[index]
            measurement = Measurement(
                model=model,
                coefficients=int(coefficients),
                compilations=int(compilations),
                seconds=float(seconds),
                mgcv_seconds=mgcv_seconds[index] if mgcv_seconds else None,
                distance=_distance(model, index, Path(folder)) if has_mgcv else None,
            )
            measurements.append(measurement)
    return measurements


def measure_days(seed: int, has_mgcv: bool) -> dict[int, list[Measurement]]:
    """The measurements of days 1 and 2, which share a store of programs that starts empty."""
    with tempfile.TemporaryDirectory() as store:
        return {day_number: _measure_day(seed, day_number, store, has_mgcv) for day_number in (1, 2)}


def _look_for_mgcv() -> bool:
    if is_installed("mgcv"):
        return True
    print("R or its package mgcv is missing, so the working days have only fastgam's figures.\n")
    return False


def _day_row(seed: int, day_number: int, measurements: list[Measurement]) -> dict[str, str]:
    seconds = sum(measured.seconds for measured in measurements)
    row = {"Seed": str(seed), "Day": str(day_number), "fastgam (s)": f"{seconds:.1f}"}
    mgcv_seconds, n_slower, n_different = 0.0, 0, 0
    compilations = str(sum(measured.compilations for measured in measurements))
    for measured in measurements:
        if measured.mgcv_seconds is None or measured.distance is None:
            return row | {"Compilations": compilations}
        mgcv_seconds += measured.mgcv_seconds
        n_slower += measured.seconds > measured.mgcv_seconds + _NOTICEABLE_DELAY
        n_different += not measured.distance <= AGREEMENT  # so that NaN counts as a difference
    return row | {
        "mgcv (s)": f"{mgcv_seconds:.1f}",
        "Speed-up": f"{mgcv_seconds / seconds:.1f}×",
        "Models over 1 s slower": str(n_slower),
        "Compilations": compilations,
        "Fits that differ": str(n_different),
    }


def _model_row(day_number: int, measured: Measurement) -> dict[str, str]:
    model = measured.model
    call = f"{model.function}, {model.method}"
    if model.select:
        call += ", select"
    return {
        "Day": str(day_number),
        "Family": model.family.removesuffix("()"),
        "Call": call,
        "Rows": f"{model.rows:,}",
        "Formula": "; ".join(model.formulas),
        "Coefficients": str(measured.coefficients),
        "fastgam (s)": f"{measured.seconds:.2f}",
        "mgcv (s)": "" if measured.mgcv_seconds is None else f"{measured.mgcv_seconds:.2f}",
        "Compilations": str(measured.compilations),
        "Distance": "" if measured.distance is None else f"{measured.distance:.1e}",
    }


def day() -> list[dict[str, str]]:
    """Two working days: 20 models with no stored programs, then 10 others. Each is a fit, summary and AIC."""
    has_mgcv = _look_for_mgcv()
    rows = []
    for seed in SEEDS:
        for day_number, measurements in measure_days(seed, has_mgcv).items():
            rows.append(_day_row(seed, day_number, measurements))
    return rows


def main() -> None:
    from bench.report import markdown  # that module imports the probes, and so this one

    parser = argparse.ArgumentParser(prog="python -m bench.day", description=__doc__)
    parser.add_argument("seed", type=int, help="chooses the days' families, sizes, terms and tables")
    seed = parser.parse_args().seed
    model_rows, day_rows = [], []
    for day_number, measurements in measure_days(seed, _look_for_mgcv()).items():
        model_rows += [_model_row(day_number, measured) for measured in measurements]
        day_rows.append(_day_row(seed, day_number, measurements))
    print(markdown(model_rows), markdown(day_rows), sep="\n\n")


if __name__ == "__main__":
    main()
