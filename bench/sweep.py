"""Times every family, every basis and each fitting function beside mgcv, to find where fastgam gains least.

A time is a warm fit with its summary and AIC. `python -m bench.sweep` shows every case, and
`python -m bench.sweep "bam*"` those whose names match.
"""

from __future__ import annotations

import argparse
import contextlib
import fnmatch
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from subprocess import PIPE
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fastgam
from bench import sweep_models
from bench.fits import AGREEMENT, CORES, is_installed
from bench.sweep_models import CASES, Case, table_for

TABLES = 3  # for each case, whose time is their median
_WORST = 5
# If mgcv needs under so many seconds, one busy spell could cover all of a package's fits. Both packages then
# take several turns, and each one's best counts.
_BRIEF, _TURNS = 0.25, 3
_Mgcv = Callable[[Case, pd.DataFrame], tuple[float, np.ndarray]]


class Measurement(NamedTuple):
    case: Case
    seconds: float
    mgcv_seconds: float
    distance: float  # between the linear predictors, over their standard deviation; the median of the tables

    @property
    def speed_up(self) -> float:
        return self.mgcv_seconds / self.seconds


def fit_and_inspect(case: Case, table: pd.DataFrame) -> fastgam.GAM:
    options: dict[str, Any] = {"weights": "event" if "event" in table else None}
    if case.name in ("so", "mrf"):
        options["context"] = sweep_models.context()
    if case.name == "so":
        options["knots"] = sweep_models.soap_knots()
    if case.function == "bam":
        options["discrete"] = case.discrete
    if case.function == "gamm":
        options |= {"random": {"subject": "~1"}, "correlation": case.correlation or None}
    model = getattr(fastgam, case.function)(list(case.formulas), table, case.family, **options)
    str(model.summary())
    model.aic_  # noqa: B018  (reading it does the work)
    return model


@contextlib.contextmanager
def _mgcv() -> Iterator[_Mgcv]:
    """A function that gives mgcv's seconds and linear predictors. `bam` has every core, and BLAS has one."""
    with tempfile.TemporaryDirectory() as folder:
        script, numbers = Path(__file__).with_name("sweep.R"), (CORES, sweep_models.MAP_SIDE)
        command = ["Rscript", str(script), folder, *map(str, numbers)]
        variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, env=variables, stdin=PIPE, stdout=PIPE, text=True) as process:

            def fit(case: Case, table: pd.DataFrame) -> tuple[float, np.ndarray]:
                assert process.stdin and process.stdout
                table.to_csv(Path(folder, "table.csv"), index=False)
                call = case.function, case.family, str(case.discrete), case.correlation or "NULL"
                print(*call, *case.formulas, sep="\t", file=process.stdin, flush=True)
                return float(process.stdout.readline()), np.fromfile(Path(folder, "predictors"))

            yield fit


def _distance(case: Case, ours: np.ndarray, theirs: np.ndarray) -> float:
    if case.family == "cox.ph()":  # the baseline hazard absorbs any constant
        ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    return float(np.abs(ours - theirs).max() / theirs.std())


def _turn(case: Case, tables: Sequence[pd.DataFrame], fit_with_mgcv: _Mgcv) -> Measurement:
    """Each package's time on the tables, one package after the other."""
    mgcv_seconds, predictors = zip(*(fit_with_mgcv(case, table) for table in tables), strict=True)
    fit_and_inspect(case, table_for(case, TABLES))  # which makes its programs
    seconds, distances = [], []
    for table, theirs in zip(tables, predictors, strict=True):
        start = time.perf_counter()
        model = fit_and_inspect(case, table)
        seconds.append(time.perf_counter() - start)
        distances.append(_distance(case, model.predict(table, "link").ravel(order="F"), theirs))
    return Measurement(case, *(float(np.median(each)) for each in (seconds, mgcv_seconds, distances)))


def measure(cases: Sequence[Case]) -> Iterator[Measurement]:
    """The packages take turns, case by case, so that a machine whose speed drifts slows both alike."""
    with _mgcv() as fit_with_mgcv:
        fit_with_mgcv(CASES[0], table_for(CASES[0], TABLES))
        for case in cases:
            tables = [table_for(case, seed) for seed in range(TABLES)]
            turns = [_turn(case, tables, fit_with_mgcv)]
            if turns[0].mgcv_seconds < _BRIEF:
                turns += [_turn(case, tables, fit_with_mgcv) for _ in range(_TURNS - 1)]
            seconds, mgcv_seconds = min(t.seconds for t in turns), min(t.mgcv_seconds for t in turns)
            yield turns[0]._replace(seconds=seconds, mgcv_seconds=mgcv_seconds)


def _row(measured: Measurement) -> dict[str, str]:
    return {
        "Case": measured.case.name,
        "Rows": f"{measured.case.rows:,}",
        "fastgam (ms)": f"{1e3 * measured.seconds:.1f}",
        "mgcv (ms)": f"{1e3 * measured.mgcv_seconds:.0f}",
        "Speed-up": f"{measured.speed_up:.1f}×",
        "Distance": f"{measured.distance:.0e}",
    }


def _worst_rows(measurements: Sequence[Measurement]) -> list[dict[str, str]]:
    """The cases that gain least, and then a row for the whole sweep."""
    ranked = sorted(measurements, key=lambda measured: measured.speed_up)
    rows = [_row(measured) for measured in ranked[:_WORST]]
    n_different = sum(not measured.distance <= AGREEMENT for measured in measurements)
    whole = {
        "Case": f"The median of all {len(measurements)}",
        "Speed-up": f"{np.median([measured.speed_up for measured in measurements]):.1f}×",
        "Distance": f"{n_different} differ",
    }
    return [*rows, dict.fromkeys(rows[0], "") | whole]


def sweep() -> list[dict[str, str]]:
    """The five cases that gain least on mgcv, among every family, basis and fitting function at two sizes."""
    if not is_installed("mgcv"):
        return [{"Case": "The sweep needs R and its package mgcv."}]
    return _worst_rows(list(measure(CASES)))


def main() -> None:
    from bench.report import markdown  # that module imports the probes, and so this one

    parser = argparse.ArgumentParser(prog="python -m bench.sweep", description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="for the cases' names; all by default")
    patterns = parser.parse_args().patterns
    cases = [case for case in CASES if any(fnmatch.fnmatch(case.name, pattern) for pattern in patterns)]
    if not cases:
        parser.error(f"nothing matches; choose from {'; '.join(dict.fromkeys(case.name for case in CASES))}")
    if not is_installed("mgcv"):
        parser.error("the sweep needs R and its package mgcv")
    measurements = list(measure(cases))
    print(
        markdown([_row(measured) for measured in measurements]),
        markdown(_worst_rows(measurements)),
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
