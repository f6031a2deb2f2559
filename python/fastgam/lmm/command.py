"""The command `fastgam-lmm`, which takes GEMMA's flags."""

from __future__ import annotations

import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from fastgam.errors import FastGAMError, FastGAMWarning
from fastgam.lmm.api import compute_kinship, scan_blocks
from fastgam.lmm.covariates import Analysed, read_phenotype
from fastgam.lmm.filters import Filters
from fastgam.lmm.flags import parse, usage
from fastgam.lmm.genotypes import Bimbam, Genotypes, Plink
from fastgam.lmm.null_model import TESTS
from fastgam.lmm.report import Report
from fastgam.lmm.snp_files import Annotation


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[TextIO]:
    """The file appears only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with open(draft, "w", encoding="utf-8", newline="\n") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _write_tests(file: TextIO, tables: Iterable[pd.DataFrame], test: str) -> None:
    names = ["chr", "rs", "ps", "n_miss", "allele1", "allele0", "af", *TESTS[test]]
    template = "\t".join([*["%s"] * 6, "%.3f", *["%.6e"] * len(TESTS[test])]) + "\n"
    print(*names, sep="\t", file=file)
    for table in tables:
        file.writelines(template % row for row in zip(*(table[name].tolist() for name in names), strict=True))


def _analyse(flags: dict[str, Any]) -> None:
    annotation, is_talkative = Annotation(flags["-a"]), not flags["-silence"]
    source: Genotypes = (
        Plink(flags["-bfile"], annotation) if flags["-bfile"] else Bimbam(flags["-g"], annotation)
    )
    shares = None if flags["-notsnp"] else flags["-maf"], flags["-miss"], flags["-hwe"], flags["-r2"]
    filters, report, stem = (
        Filters.read(*shares, flags["-snps"]),
        Report(),
        Path(flags["-outdir"], flags["-o"]),
    )
    phenotype, covariates = flags["-p"], flags["-c"] and Path(flags["-c"])
    suffix = {1: "cXX", 2: "sXX", None: "assoc"}[flags["-gk"]]
    with _writing(path := Path(f"{stem}.{suffix}.txt")) as file:
        if flags["-gk"]:
            filters = filters.on(flags["-loco"], is_left_out=True)
            K = compute_kinship(
                source, phenotype, flags["-n"], covariates, filters, flags["-gk"] == 2, report, is_talkative
            )
            np.savetxt(file, K, "%.10g", "\t")
        else:
            analysed = Analysed.of(
                source, read_phenotype(source, phenotype, flags["-n"]), covariates, None, None, report
            )
            test, bounds = list(TESTS)[flags["-lmm"] - 1], (flags["-lmin"], flags["-lmax"])
            tables = scan_blocks(
                source, analysed, flags["-k"], filters, flags["-loco"], test, bounds, report, is_talkative
            )
            _write_tests(file, tables, test)
    with _writing(Path(f"{stem}.log.txt")) as file:
        print(f"{report}\n\n{report.in_gemmas_words()}", file=file)
    if is_talkative:
        print(f"{report}\nWrote {path}")


def run(arguments: Sequence[str]) -> int:
    """The exit status."""
    if not arguments or {"-h", "-help", "--help"} & set(arguments):
        print(usage())
        return 0
    with warnings.catch_warnings(action="default", category=FastGAMWarning):
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            flags = parse(arguments)
            if flags["-strict"]:
                warnings.simplefilter("error", FastGAMWarning)
            _analyse(flags)
        except (FastGAMError, FastGAMWarning, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def main() -> int:
    gc.freeze()  # or the libraries' objects are gone through at every collection, and again at exit
    return run(sys.argv[1:])
