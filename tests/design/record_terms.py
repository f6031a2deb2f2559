"""Writes terms.json. It needs R with mgcv; the tests that read the file do not.

python tests/design/record_terms.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent


def results_of(lines):
    with tempfile.NamedTemporaryFile("w", suffix=".R") as script:
        print(*lines, sep="\n", file=script, flush=True)
        run = subprocess.run(["Rscript", script.name], stdout=subprocess.PIPE, text=True, check=True)
    results = {}
    for line in run.stdout.splitlines():
        name, quantity, *values = line.split("\t")
        results.setdefault(name, {})[quantity] = values if quantity == "labels" else list(map(float, values))
    return results


def main():
    sys.path[:0] = [str(HERE.parent), str(HERE.parent / "reference")]
    import pandas as pd
    from make import frame_in_r, in_r
    from term_cases import CASES, MATRICES, table

    def matrix_in_r(values):
        return f"matrix({in_r(values.ravel().tolist())}, {len(values)}, byrow=TRUE)"

    def table_in_r(columns):
        vectors = frame_in_r(pd.DataFrame({name: c for name, c in columns.items() if c.ndim == 1}))
        matrices = ",\n".join(f"{name}={matrix_in_r(c)}" for name, c in columns.items() if c.ndim == 2)
        return f"c(as.list({vectors}), list({matrices}))"

    def entry_in_r(entry):
        options = [f"{key}={in_r(value)}" for key, value in entry.items() if key != "S"]
        return f"list({', '.join(entry['S'] + options)})"

    lines = [(HERE.parent / "reference" / "record.R").read_text()]
    lines += [f"rows <- {table_in_r(table(300, 1))}", f"new <- {table_in_r(table(8, 2))}"]
    lines += [f"{name} <- {matrix_in_r(values)}" for name, values in MATRICES.items()]
    for name, case in CASES.items():
        arguments = {"method": "REML", **case["arguments"]}
        terms = ", ".join(f"{term}={entry_in_r(e)}" for term, e in arguments.pop("para_pen", {}).items())
        rest = "".join(f", {key}={in_r(value)}" for key, value in arguments.items())
        rest += f", paraPen=list({terms})" if terms else ""
        lines.append(f"record({name!r}, gam({case['formula']}, data=rows, control=tight{rest}), new)")
    rows = (f"{json.dumps(name)}: {json.dumps(result)}" for name, result in results_of(lines).items())
    (HERE / "terms.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
