"""Times fastgam beside its peers, and writes the tables and the plot to bench/results/."""

from __future__ import annotations

import argparse
import fnmatch
from pathlib import Path

from bench import report
from bench.fits import compare
from bench.probes import PROBES
from bench.workloads import WORKLOADS


def main() -> None:
    names = [*WORKLOADS, *PROBES]
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "patterns", nargs="*", default=["*"], help=f"all by default, or some of: {', '.join(names)}"
    )
    patterns = parser.parse_args().patterns
    if unknown := [pattern for pattern in patterns if not fnmatch.filter(names, pattern)]:
        parser.error(f"nothing matches {', '.join(unknown)}; choose from {', '.join(names)}")
    folder = Path(__file__).with_name("results")
    folder.mkdir(exist_ok=True)
    results, tables = {}, []
    for name in (name for name in names if any(fnmatch.fnmatch(name, pattern) for pattern in patterns)):
        if name in WORKLOADS:
            if not (timings := compare(WORKLOADS[name])):
                print(f"{name} needs R's lme4.")
                continue
            results[name] = timings
            text = report.markdown(report.fit_rows(name, results[name]))
        else:
            tables.append(text := f"{name}: {PROBES[name].__doc__}\n\n{report.markdown(PROBES[name]())}")
        print(text, end="\n\n", flush=True)
    if results:
        tables.insert(0, report.markdown([row for item in results.items() for row in report.fit_rows(*item)]))
        report.plot(
            {name: report.speed_ups(own) for name, own in results.items() if own[1:]},
            folder / "performance.png",
        )
    (folder / "performance.md").write_text("\n\n".join(tables) + "\n")


main()
