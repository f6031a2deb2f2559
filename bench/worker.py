"""Times one Python fitter in a process of its own. worker.R does the same for those in R.

Arguments: fitter, workload, folder of tables, and how many tables to fit. It prints each time and then
the peak memory in bytes, and writes each table's fitted values beside the table.
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.tables import field, lattice
from bench.workloads import WORKLOADS, Workload

COLUMNS = ["y", "x0", "x1", "x2", "x3", "x4", "x5"]
Fitter = tuple[Callable[[pd.DataFrame], Any], Callable[[Any, pd.DataFrame], Any]]


def peak_memory() -> int:
    """Linux's ru_maxrss would start from the parent's peak, so its own record is read first."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _fastgam(workload: Workload) -> Fitter:
    import fastgam

    options: dict[str, Any] = {"context": {"nb": lattice()}} if workload.table is field else {}
    if workload.mixed:
        options = {"random": {workload.mixed[0]: workload.mixed[1]}, "correlation": workload.mixed[2]}

    def fit(data: pd.DataFrame) -> fastgam.GAM:
        model = getattr(fastgam, workload.function)(workload.formula, data, workload.family, **options)
        # Nothing that the peer computes is left lazy.
        assert model.converged_ and model.scale_ > 0 and (workload.factors or np.isfinite(model.Vp_).all())
        assert model.deviance_ > 0 and len(model.fitted_values_) == len(data)
        return model

    # Each bam rounds in its own way, so the unrounded functions are compared.
    if workload.function == "bam":
        return fit, lambda model, data: model.predict(data[:20_000])
    return fit, lambda model, data: model.fitted_values_


def _mgcv_rust(workload: Workload) -> Fitter:
    from mgcv_rust import Gam

    names = COLUMNS[1:5]
    return (
        lambda data: Gam(names, family=workload.family, method="REML").fit(data[names], data["y"]),
        lambda model, data: model.predict(data[names]),
    )


def _pygam(workload: Workload) -> Fitter:
    import pygam

    kind = {"gaussian": pygam.LinearGAM, "poisson": pygam.PoissonGAM, "binomial": pygam.LogisticGAM}
    names = COLUMNS[1:5]
    return (
        lambda data: kind[workload.family](n_splines=10).gridsearch(
            data[names].values, data["y"].values, progress=False
        ),
        lambda model, data: model.predict_mu(data[names].values),
    )


def read_table(path: Path) -> pd.DataFrame:
    return pd.DataFrame(np.fromfile(path).reshape(len(COLUMNS), -1).T, columns=COLUMNS, copy=False)


def main(fitter: str, name: str, folder: str, count: str) -> None:
    workload = WORKLOADS[name]
    fit, fitted = {"fastgam": _fastgam, "mgcv-rust": _mgcv_rust, "pygam": _pygam}[fitter](workload)
    model = fit(read_table(Path(folder, "training"))) if workload.predict_rows else None
    for index in range(int(count)):
        data = read_table(Path(folder, str(index)))
        for name in workload.factors:
            data[name] = pd.Categorical(data[name].astype(int))
        start = time.perf_counter()
        result = fit(data) if model is None else model.predict(data, se_fit=True)
        print(time.perf_counter() - start)
        values = fitted(result, data) if model is None else result[0] + result[1]
        np.asarray(values, dtype=float).ravel(order="F").tofile(Path(folder, f"{index}.{fitter}"))
        del data, result, values
    print(peak_memory())


if __name__ == "__main__":
    main(*sys.argv[1:])
