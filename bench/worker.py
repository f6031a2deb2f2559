"""Times one Python fitter in a process of its own. worker.R does the same for those in R.

Arguments: fitter, workload, folder of tables, and how many tables to fit. For each table it prints the
seconds of the fit and those of its summary and AIC, and writes the fitted values beside the table. The last
line is the peak memory in bytes.
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.tables import field, lattice
from bench.workloads import WORKLOADS, Workload

COLUMNS = ["y", "x0", "x1", "x2", "x3", "x4", "x5"]


class Fitter(NamedTuple):
    fit: Callable[[pd.DataFrame], Any]
    fitted_values: Callable[[Any, pd.DataFrame], Any]
    inspect: Callable[[Any], object] | None = None  # writes the summary and finds the AIC


def peak_memory() -> int:
    """Linux's ru_maxrss would start from the parent's peak, so its own record is read first."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _fastgam(workload: Workload) -> Fitter:
    import fastgam
    from fastgam.results.posterior.sparse import DENSE_LIMIT

    options: dict[str, Any] = {"context": {"nb": lattice()}} if workload.table is field else {}
    if workload.mixed:
        options = {"random": {workload.mixed[0]: workload.mixed[1]}, "correlation": workload.mixed[2]}
    if workload.weights:
        options["weights"] = workload.weights
    if workload.rho:
        options["rho"] = workload.rho

    def fit(data: pd.DataFrame) -> fastgam.GAM:
        model = getattr(fastgam, workload.function)(workload.formula, data, workload.family, **options)
        # Nothing that the peer computes is left lazy.
        assert model.converged_ and model.scale_ > 0 and (workload.factors or np.isfinite(model.Vp_).all())
        assert model.deviance_ > 0 and len(model.fitted_values_) == len(data)
        return model

    def fitted_values(model: fastgam.GAM, data: pd.DataFrame) -> np.ndarray:
        # Each bam rounds in its own way, so the unrounded functions are compared.
        return model.predict(data[:20_000]) if workload.function == "bam" else model.fitted_values_

    def inspect(model: fastgam.GAM) -> None:
        str(model.summary())
        if len(model.coefficient_names_) <= DENSE_LIMIT:  # a larger model has no AIC
            assert not np.isinf(model.aic_)

    return Fitter(fit, fitted_values, inspect)


def _mgcv_rust(workload: Workload) -> Fitter:
    from mgcv_rust import Gam

    names = COLUMNS[1:5]
    return Fitter(
        lambda data: Gam(names, family=workload.family, method="REML").fit(data[names], data["y"]),
        lambda model, data: model.predict(data[names]),
    )


def _pygam(workload: Workload) -> Fitter:
    import pygam

    kind = {"gaussian": pygam.LinearGAM, "poisson": pygam.PoissonGAM, "binomial": pygam.LogisticGAM}
    names = COLUMNS[1:5]
    return Fitter(
        lambda data: kind[workload.family](n_splines=10).gridsearch(
            data[names].values, data["y"].values, progress=False
        ),
        lambda model, data: model.predict_mu(data[names].values),
    )


def read_table(path: Path) -> pd.DataFrame:
    return pd.DataFrame(np.fromfile(path).reshape(len(COLUMNS), -1).T, columns=COLUMNS, copy=False)


def with_factors(workload: Workload, data: pd.DataFrame) -> pd.DataFrame:
    for name in workload.factors:
        data[name] = pd.Categorical(data[name].astype(int))
    return data


def main(fitter_name: str, name: str, folder: str, count: str) -> None:
    workload = WORKLOADS[name]
    fitter = {"fastgam": _fastgam, "mgcv-rust": _mgcv_rust, "pygam": _pygam}[fitter_name](workload)
    model = fitter.fit(read_table(Path(folder, "training"))) if workload.predict_rows else None
    for index in range(int(count)):
        data = with_factors(workload, read_table(Path(folder, str(index))))
        start = time.perf_counter()
        result = fitter.fit(data) if model is None else model.predict(data, se_fit=True)
        seconds, inspection_seconds = time.perf_counter() - start, np.nan
        if fitter.inspect and model is None:
            start = time.perf_counter()
            fitter.inspect(result)
            inspection_seconds = time.perf_counter() - start
        print(seconds, inspection_seconds)
        values = fitter.fitted_values(result, data) if model is None else result[0] + result[1]
        np.asarray(values, dtype=float).ravel(order="F").tofile(Path(folder, f"{index}.{fitter_name}"))
        del data, result, values
    print(peak_memory())


if __name__ == "__main__":
    main(*sys.argv[1:])
