"""fastgam-lmm beside GEMMA and jamma, on the example data of Debian's gemma-doc."""

from __future__ import annotations

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

EXAMPLES = Path(os.environ.get("GEMMA_EXAMPLES", "/usr/share/doc/gemma/example"))
COMMANDS = {
    "fastgam": [sys.executable, "-m", "fastgam.lmm"],
    "GEMMA": ["gemma"],
    "jamma": [str(Path(sys.executable).with_name("jamma")), "--no-telemetry"],
}
DATA = {
    "mouse, PLINK": "-bfile mouse_hs1940",
    "mouse, BIMBAM": "-g mouse_hs1940.geno.txt -p mouse_hs1940.pheno.txt -a mouse_hs1940.anno.txt",
    "BXD": "-g BXD_geno.txt -p BXD_pheno.txt -a BXD_snps.txt -c BXD_covariates2.txt",
}
_P_VALUES, _REPEATS = ("p_wald", "p_lrt", "p_score"), 3


def _unpacked(folder: str) -> None:
    for path in (*EXAMPLES.glob("mouse*"), *EXAMPLES.glob("BXD*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        Path(folder, path.name.removesuffix(".gz")).write_bytes(content)


def _run(program: str, flags: str, folder: str) -> float:
    """The seconds that the whole process takes."""
    command, start = [*COMMANDS[program], *flags.split(), "-o", program], time.perf_counter()
    subprocess.run(
        command, cwd=folder, env=os.environ | {"DO_NOT_TRACK": "1"}, capture_output=True, check=True
    )
    seconds = time.perf_counter() - start
    for cached in Path(folder, "output").glob("*.npy"):  # jamma's copy of the kinship
        cached.unlink()
    return seconds


def _compared(folder: str) -> dict[str, str]:
    kinships = (np.loadtxt(Path(folder, f"output/{name}.cXX.txt")) for name in ("fastgam", "GEMMA"))
    ours, theirs = (pd.read_table(Path(folder, f"output/{name}.assoc.txt")) for name in ("fastgam", "GEMMA"))
    row = {
        "Same SNPs": str(ours["rs"].equals(theirs["rs"])),
        "Kinship": f"{np.abs(np.subtract(*kinships)).max():.0e}",
    }
    row |= {name: f"{(ours[name] / theirs[name] - 1).abs().max():.0e}" for name in _P_VALUES}
    failed, same = theirs.isna().any(axis=1), []
    ours, theirs = ours[~failed], theirs[~failed]
    for name in _P_VALUES:
        same += [ours[name].nsmallest(10).index.equals(theirs[name].nsmallest(10).index)]
        same += [(ours[name] < level).equals(theirs[name] < level) for level in (0.05, 0.01, 0.001, 5e-8)]
    same += [np.sign(ours["beta"]).equals(np.sign(theirs["beta"]))]
    return row | {"Same signs, top ten and calls": str(all(same)), "NaN in GEMMA": str(failed.sum())}


def association() -> list[dict[str, str]]:
    """`-lmm 4` on GEMMA's kinship: the largest differences from GEMMA, and the times of whole processes."""
    if not any(EXAMPLES.glob("mouse*")):
        return [{"Not run": f"{EXAMPLES} has no example data. Install gemma-doc, or set GEMMA_EXAMPLES."}]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _unpacked(folder)
        for name, flags in DATA.items():
            scan, times = f"{flags} -k output/GEMMA.cXX.txt -lmm 4", {"fastgam": [], "jamma": []}
            for program in ("fastgam", "GEMMA"):
                _run(program, f"{flags} -gk", folder)
            has_jamma = "-bfile" in flags and shutil.which(COMMANDS["jamma"][0])
            for program in ["fastgam", "jamma"] * _REPEATS if has_jamma else ["fastgam"]:
                times[program].append(_run(program, scan, folder))
            ours = np.median(times["fastgam"])
            speeds = {
                "fastgam (s)": f"{ours:.1f}",
                "Over GEMMA": f"{_run('GEMMA', scan, folder) / ours:.1f}×",
                "Over jamma": f"{np.median(times['jamma']) / ours:.2f}×" if has_jamma else "",
            }
            rows.append({"Data": name} | _compared(folder) | speeds)
    return rows
