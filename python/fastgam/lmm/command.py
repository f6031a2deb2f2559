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

from fastgam.columns import as_float
from fastgam.errors import FastGAMError, FastGAMWarning, FormulaError
from fastgam.lmm.api import compute_kinship, scan_blocks
from fastgam.lmm.covariates import Analysed, read_phenotype
from fastgam.lmm.filters import Filters
from fastgam.lmm.genotypes import Annotation, Bimbam, Genotypes, Plink
from fastgam.lmm.null_model import TESTS
from fastgam.lmm.report import Report

# Each flag's type, default and meaning. argparse would read -gxe as -g xe.
_FLAGS: dict[str, tuple[type, Any, str]] = {
    "-bfile": (str, None, "PLINK files, by the name that they share"),
    "-g": (str, None, "a BIMBAM file of genotypes"),
    "-p": (str, None, "a file of phenotypes, in place of the .fam's"),
    "-a": (str, None, "a BIMBAM annotation file"),
    "-c": (str, None, "a file of covariates"),
    "-n": (int, 1, "the phenotype's column"),
    "-k": (str, None, "a kinship file"),
    "-gk": (int, None, "write the kinship: 1 centred, 2 standardised"),
    "-lmm": (int, None, "test each SNP: 1 Wald, 2 likelihood ratio, 3 score, 4 all"),
    "-maf": (float, 0.01, "the least minor allele frequency"),
    "-miss": (float, 0.05, "the greatest share of missing genotypes"),
    "-hwe": (float, 0.0, "the least Hardy-Weinberg p-value"),
    "-r2": (float, 0.9999, "the greatest r2 with the covariates"),
    "-notsnp": (bool, False, "the values are not genotypes, so they have no allele frequency"),
    "-snps": (str, None, "a file of the only SNPs to use"),
    "-loco": (str, None, "the chromosome that -gk leaves out, and that -lmm scans"),
    "-lmin": (float, 1e-5, "the least variance ratio"),
    "-lmax": (float, 1e5, "the greatest variance ratio"),
    "-o": (str, "result", "how the output files' names start"),
    "-outdir": (str, "output", "their folder"),
}
_MODES = {"-gk": 2, "-lmm": 4}
_EXCLUSIVE = (
    ("-bfile", "-g"),
    ("-bfile", "-a"),
    ("-notsnp", "-maf"),
    *(("-gk", f) for f in ("-lmm", "-k", "-lmin", "-lmax")),
)


def _usage() -> str:
    lines = (
        f"  {flag:9}{about}" + f" ({default})" * bool(default) for flag, (_, default, about) in _FLAGS.items()
    )
    return "\n".join(
        ["Usage: fastgam-lmm (-bfile NAME | -g FILE -p FILE) (-gk | -k FILE -lmm) [flags]", *lines]
    )


def _value(flag: str, values: list[str]) -> Any:
    kind = _FLAGS[flag][0]
    if not values and (kind is bool or flag in _MODES):
        return kind(1)
    if len(values) != 1 or kind is bool:
        raise FormulaError(
            f"{flag} takes {'no' if kind is bool else 'one'} value, and was given {len(values)}."
        )
    try:
        value = kind(values[0])
    except ValueError:
        raise FormulaError(f"{flag} takes a {'whole ' * (kind is int)}number, not {values[0]!r}.") from None
    if flag in _MODES and not 1 <= value <= _MODES[flag]:
        raise FormulaError(f"{flag} {value} is not available. Use 1 to {_MODES[flag]}.")
    return value


def _parse(arguments: Sequence[str]) -> dict[str, Any]:
    given: dict[str, list[str]] = {}
    for argument in arguments:
        if given and not (argument.startswith("-") and np.isnan(as_float(argument))):
            given[next(reversed(given))].append(argument)
        elif argument in given or argument not in _FLAGS:
            raise FormulaError(
                f"{argument} is {'given twice' if argument in given else 'not available'}. See -h."
            )
        else:
            given[argument] = []
    for first, second in (pair for pair in _EXCLUSIVE if set(pair) <= given.keys()):
        raise FormulaError(f"{first} and {second} cannot be used together. Leave one out.")
    for choices in (("-bfile", "-g"), ("-gk", "-lmm"), ("-gk", "-k"), ("-gk", "-bfile", "-p")):
        if given.keys().isdisjoint(choices):
            raise FormulaError(f"Give {' or '.join(choices)}. See -h.")
    return {flag: _value(flag, given[flag]) if flag in given else own[1] for flag, own in _FLAGS.items()}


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
    source: Genotypes = (
        Plink(flags["-bfile"]) if flags["-bfile"] else Bimbam(flags["-g"], Annotation(flags["-a"]))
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
                source, phenotype, flags["-n"], covariates, filters, flags["-gk"] == 2, report, True
            )
            np.savetxt(file, K, "%.10g", "\t")
        else:
            analysed = Analysed.of(
                source, read_phenotype(source, phenotype, flags["-n"]), covariates, None, None, report
            )
            test, bounds = list(TESTS)[flags["-lmm"] - 1], (flags["-lmin"], flags["-lmax"])
            tables = scan_blocks(
                source, analysed, flags["-k"], filters, flags["-loco"], test, bounds, report, True
            )
            _write_tests(file, tables, test)
    with _writing(Path(f"{stem}.log.txt")) as file:
        print(report, file=file)
    print(f"{report}\nWrote {path}")


def run(arguments: Sequence[str]) -> int:
    """The exit status."""
    if not arguments or {"-h", "-help", "--help"} & set(arguments):
        print(_usage())
        return 0
    with warnings.catch_warnings(action="default", category=FastGAMWarning):
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            _analyse(_parse(arguments))
        except (FastGAMError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def main() -> int:
    gc.freeze()  # or the libraries' objects are gone through at every collection, and again at exit
    return run(sys.argv[1:])
