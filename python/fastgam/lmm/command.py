"""The command `fastgam-lmm`, which takes GEMMA's flags."""

import contextlib
import gc
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import TextIO

import numpy as np
import pandas as pd

from fastgam.errors import FastGAMError, FastGAMWarning
from fastgam.lmm.covariates import Analysed, phenotype_for_kinship, read_phenotype
from fastgam.lmm.files.genotypes import Bimbam, Genotypes, Plink
from fastgam.lmm.files.snps import Annotation
from fastgam.lmm.filters import Filters
from fastgam.lmm.flags import parse, usage
from fastgam.lmm.null_model import TESTS
from fastgam.lmm.report import Report
from fastgam.lmm.study import Study


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[TextIO]:
    """Open a file for writing, which appears under its name only once it is whole."""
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


def _analyse(flags: SimpleNamespace) -> None:
    annotation, report = Annotation(flags.a), Report()
    source: Genotypes = Plink(flags.bfile, annotation) if flags.bfile else Bimbam(flags.g, annotation)
    filters = Filters.read(None if flags.notsnp else flags.maf, flags.miss, flags.hwe, flags.r2, flags.snps)
    stem, suffix = Path(flags.outdir, flags.o), {1: "cXX", 2: "sXX", None: "assoc"}[flags.gk]
    path = Path(f"{stem}.{suffix}.txt")
    with _writing(path) as file:
        y = (phenotype_for_kinship if flags.gk else read_phenotype)(source, flags.p, flags.n)
        analysed = Analysed.of(source, y, Path(flags.c) if flags.c else None, report)
        study = Study(source, analysed, progress=not flags.silence)
        if flags.gk:
            K = study.kinship(filters.without(flags.loco), report, standardise=flags.gk == 2)
            np.savetxt(file, K, "%.10g", "\t")
        else:
            test, bounds = list(TESTS)[flags.lmm - 1], (flags.lmin, flags.lmax)
            _write_tests(file, study.scan(flags.k, filters, flags.loco, test, bounds, report), test)
    with _writing(Path(f"{stem}.log.txt")) as file:
        print(f"{report}\n\n{report.in_gemmas_words()}", file=file)
    if not flags.silence:
        print(f"{report}\nWrote {path}")


def run(arguments: Sequence[str]) -> int:
    """Run the command with the given arguments, and return its exit status."""
    if not arguments or {"-h", "-help", "--help"} & set(arguments):
        print(usage())
        return 0
    with warnings.catch_warnings(action="default", category=FastGAMWarning):
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            flags = parse(arguments)
            if flags.strict:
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
