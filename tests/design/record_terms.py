"""Writes terms.json. It needs R with mgcv 1.9-3; the tests that read the file do not.

python tests/design/record_terms.py
"""

import sys
from pathlib import Path

HERE = Path(__file__).parent


def main():
    sys.path[:0] = [str(HERE.parent), str(HERE.parent / "reference")]
    import pandas as pd
    from make import frame_in_r, in_r, write_results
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

    lines = [f"rows <- {table_in_r(table(300, 1))}", f"new <- {table_in_r(table(8, 2))}"]
    lines += [f"{name} <- {matrix_in_r(values)}" for name, values in MATRICES.items()]
    for name, case in CASES.items():
        arguments = {"method": "REML", **case["arguments"]}
        terms = ", ".join(f"{term}={entry_in_r(e)}" for term, e in arguments.pop("para_pen", {}).items())
        rest = "".join(f", {key}={in_r(value)}" for key, value in arguments.items())
        rest += f", paraPen=list({terms})" if terms else ""
        lines.append(f"record({name!r}, gam({case['formula']}, data=rows, control=tight{rest}), new)")
    # Rounding error decides part of mgcv's basis in this case, so the order of the rows changes its fit.
    for seed in range(4):
        shuffled = f"{{set.seed({seed}); as.data.frame(rows[c('y', 'x', 'z', 'g')])[sample(300), ]}}"
        fit = f"gam({CASES['fs']['formula']}, data={shuffled}, method='REML', control=tight)"
        lines.append(f"record('fs-shuffled-{seed}', {fit}, new)")
    write_results(lines, HERE / "terms.json")


if __name__ == "__main__":
    main()
