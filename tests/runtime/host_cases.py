"""Run as a script, this is one of two hosts. Its arguments are the port, its number and a folder."""

import os
import pickle
import signal
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from reference.cases import simulated

import fastgam
import fastgam.distributed

# Sorted, so that each host lacks some levels and part of each range.
DATA = simulated(1500, seed=4).sort_values(["g", "x"], ignore_index=True)
DATA = DATA.assign(text=DATA["g"].astype(str), skewed=DATA["x"] ** 12)
TERMS = " ~ g + poly(w, 2) + s(x) + s(subject, bs='re') + offset(v / 9)"
CASES = {
    "dense": (fastgam.gam, "count" + TERMS, {"family": "poisson"}),
    "discrete": (fastgam.bam, "y ~ text + s(skewed) + s(x, z)", {"discrete": 20, "weights": "w"}),
    "files": (fastgam.bam, "count" + TERMS, {"family": "poisson"}),
}


def part(host):
    rows = DATA[400:] if host else DATA[:400]
    return rows.assign(g=rows["g"].cat.remove_unused_categories())


def outcome(fit):
    try:
        return fit()
    except fastgam.FastGAMError as error:
        return str(error)


def main(port, host, folder):
    mesh, rows = fastgam.distributed.initialize(f"127.0.0.1:{port}", 2, host, "127.0.0.1", 30), part(host)
    rows.to_parquet(path := folder / f"{host}.parquet")
    results = {
        name: fitter(formula, path if name == "files" else rows, mesh=mesh, **options)
        for name, (fitter, formula, options) in CASES.items()
    }
    results["arguments"] = outcome(lambda: fastgam.gam(f"y ~ s(x, k={5 + host})", rows, mesh=mesh))
    results["context"] = outcome(
        lambda: fastgam.gam("y ~ s(x, k=k)", rows, context={"k": 5 + host}, mesh=mesh)
    )
    results["column"] = outcome(lambda: fastgam.gam("y ~ x", rows.drop(columns=["x"] * host), mesh=mesh))
    results["one host"] = outcome(lambda: fastgam.gam("y ~ x", rows, weights=[1] * 400, mesh=mesh))

    def fatal(x):
        return os.kill(os.getpid(), signal.SIGKILL) if host else x

    results["killed"] = outcome(
        lambda: fastgam.gam("y ~ fatal(x)", rows, context={"fatal": fatal}, mesh=mesh)
    )
    (folder / "results").write_bytes(pickle.dumps(results))
    os._exit(0)  # JAX would wait for the other host to leave too


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
