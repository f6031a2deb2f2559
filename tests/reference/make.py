"""Writes the JSON files here. It needs R with mgcv 1.9-3; the tests that read them do not.

python tests/reference/make.py
"""

import json
import subprocess
import tempfile
from pathlib import Path

from bam_cases import BAM_CASES, TERMS, bam_rows
from cases import CASES, NEAR_CASES, case, tables
from family_cases import FAMILY_CASES, INDEFINITE_CASES, burst_rows, family_tables
from mixed_cases import CURVE, MIXED_CASES, mixed_rows
from tool_cases import TOOL_CASES, tool_formulas

HERE = Path(__file__).parent


def in_r(value):
    if isinstance(value, dict):
        return f"list({', '.join(f'`{name}`={in_r(entry)}' for name, entry in value.items())})"
    if isinstance(value, list):
        return f"c({', '.join(map(in_r, value))})"
    return str(value).upper() if isinstance(value, bool) else repr(value)


def frame_in_r(table):
    def column(values):
        if values.dtype != "category":
            return in_r(values.tolist())
        levels = in_r(values.cat.categories.tolist())
        return f"factor({in_r(values.tolist())}, {levels}, ordered={in_r(bool(values.cat.ordered))})"

    return "data.frame(" + ",\n".join(f"{name}={column(table[name])}" for name in table) + ")"


def call_in_r(name, case):
    arguments = {"method": "REML", **case["arguments"]}
    weights = f", weights={arguments.pop('weights')}" if "weights" in arguments else ""
    rest = "".join(f", {key}={in_r(value)}" for key, value in arguments.items())
    formula = case["formula"] if isinstance(case["formula"], str) else f"list({', '.join(case['formula'])})"
    fit = f"gam({formula}, {case['family']}, {case['data']}, control=tight{weights}{rest})"
    return f"record({name!r}, {fit}, new)"


def write_results(lines, path):
    """Run the lines in R, after record.R, and store what they record."""
    with tempfile.NamedTemporaryFile("w", suffix=".R") as script:
        print((HERE / "record.R").read_text(), *lines, sep="\n", file=script, flush=True)
        run = subprocess.run(["Rscript", script.name], stdout=subprocess.PIPE, text=True, check=True)
    results = {}
    for line in run.stdout.splitlines():
        name, quantity, *values = line.split("\t")
        results.setdefault(name, {})[quantity] = values if quantity == "labels" else list(map(float, values))
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(result)}" for name, result in results.items())
    path.write_text(f"{{\n{rows}\n}}\n")


def write_bam():
    rows, new = tables("large")
    lines = [f"rows <- {frame_in_r(bam_rows(rows))}", f"new <- {frame_in_r(bam_rows(new[2:]))}"]
    for name, (response, family, arguments) in BAM_CASES.items():
        rest = "".join(f", {key.replace('ar_', 'AR.')}={value}" for key, value in arguments.items())
        # With discrete=TRUE, mgcv would centre the smooths over the bins and not over the rows.
        fit = f"bam({response}{TERMS}, {family}, rows, control=tight{rest})"
        lines.append(f"record({name!r}, {fit}, new)")
    write_results(lines, HERE / "bam.json")


def write_tools():
    lines = [f"rows <- {frame_in_r(tables('small')[0])}"]
    for name, (response, family, method) in TOOL_CASES.items():
        fits = (
            f"gam({formula}, {family}, rows, method={method!r}, control=tight)"
            for formula in tool_formulas(response)
        )
        lines.append(f"record_tools({name!r}, {', '.join(fits)})")
    write_results(lines, HERE / "tools.json")


def write_mixed():
    lines = [f"rows <- {frame_in_r(mixed_rows())}", "rows <- rows[order(rows$tree, rows$time), ]"]
    for name, (response, family, random, correlation, arguments) in MIXED_CASES.items():
        levels = ", ".join(f"{level}={own}" for key, own in random.items() for level in key.split("/"))
        rest = f"random={f'list({levels})' if random else 'NULL'}, correlation={correlation or 'NULL'}"
        rest += f", weights={arguments.get('weights', 'NULL')}, method={arguments.get('method', 'REML')!r}"
        rest += ", verbosePQL=FALSE"
        # Unless it is told the scale, nlme estimates one for every family.
        known = ", sigma=1" * family.startswith(("poisson", "binomial"))
        control = f"lmeControl(niterEM=0, msMaxIter=500, msMaxEval=2000{known})"
        fit = f"gamm({response}{CURVE}, data=rows, family={family}, {rest}, control={control})"
        lines.append(f"record_mixed({name!r}, {fit}, rows)")
    write_results(lines, HERE / "mixed.json")


def main():
    write_mixed()
    write_bam()
    write_tools()
    lines = [f"new <- {frame_in_r(tables('small')[1])}"]
    lines += [f"{name} <- {frame_in_r(tables(name)[0])}" for name in ("small", "large")]
    lines += [call_in_r(name, model) for name, model in (CASES | NEAR_CASES).items()]
    for name, (family, formula, arguments) in FAMILY_CASES.items():
        rows, new = map(frame_in_r, family_tables(family))
        lines += [
            f"rows <- {rows}",
            f"new <- {new}",
            call_in_r(name, case(formula, family, "rows", **arguments)),
        ]
        if name == "mvn":
            lines.append(f"record_hessian({name!r}, list({', '.join(formula)}), {family}, rows)")
    lines += [f"rows <- {frame_in_r(burst_rows())}", "new <- rows[seq(1, 70, 7), ]"]
    for name, formulas in INDEFINITE_CASES.items():
        # From its own start, mgcv stops with a straight line in this case, where REML is 20 higher.
        start = {"in.out": {"sp": [1, 1], "scale": 1}} if name == "indefinite" else {}
        lines.append(call_in_r(name, case(formulas, "gaulss()", "rows", **start)))
    write_results(lines, HERE / "mgcv.json")


if __name__ == "__main__":
    main()
