"""The flags of `fastgam-lmm`, which are GEMMA's. argparse cannot read them: it would take -gxe for -g xe."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from fastgam.data import as_float
from fastgam.errors import FormulaError


class Flag(NamedTuple):
    type: type
    default: object
    meaning: str
    most: int | None = None  # for a flag whose values are 1 to this


FLAGS = {
    "-bfile": Flag(str, None, "PLINK files, by the name that they share"),
    "-g": Flag(str, None, "a BIMBAM file of genotypes"),
    "-p": Flag(str, None, "a file of phenotypes, in place of the .fam's"),
    "-a": Flag(str, None, "a BIMBAM annotation file; with -bfile it must agree with the .bim"),
    "-c": Flag(str, None, "a file of covariates"),
    "-n": Flag(int, 1, "the phenotype's column"),
    "-k": Flag(str, None, "a kinship file"),
    "-km": Flag(int, 1, "its form: 1, a matrix, is the only one", 1),
    "-gk": Flag(int, None, "write the kinship: 1 centred, 2 standardised", 2),
    "-lmm": Flag(int, None, "test each SNP: 1 Wald, 2 likelihood ratio, 3 score, 4 all", 4),
    "-maf": Flag(float, 0.01, "the least minor allele frequency"),
    "-miss": Flag(float, 0.05, "the greatest share of missing genotypes"),
    "-hwe": Flag(float, 0.0, "the least Hardy-Weinberg p-value"),
    "-r2": Flag(float, 0.9999, "the greatest r2 with the covariates"),
    "-notsnp": Flag(bool, False, "the values are not genotypes, so they have no allele frequency"),
    "-snps": Flag(str, None, "a file of the only SNPs to use"),
    "-loco": Flag(str, None, "the chromosome that -gk leaves out, and that -lmm scans"),
    "-lmin": Flag(float, 1e-5, "the least variance ratio"),
    "-lmax": Flag(float, 1e5, "the greatest variance ratio"),
    "-region": Flag(int, 10, "the fewest regions in which to seek the ratio; 20 are always searched", 20),
    "-o": Flag(str, "result", "how the output files' names start"),
    "-outdir": Flag(str, "output", "their folder"),
    "-silence": Flag(bool, False, "print only warnings and errors"),
    "-strict": Flag(bool, False, "stop at a warning"),
}
# These steer GEMMA's display, its checks of itself and its samplers. No kinship or scan depends on them.
_INERT_SWITCHES = ("-check", "-no-check", "-no-fpe-check", "-debug", "-debug-data", "-legacy")
_INERT = dict.fromkeys(_INERT_SWITCHES, Flag(bool, False, ""))
_INERT |= dict.fromkeys(("-pace", "-seed"), Flag(int, None, ""))
_KNOWN = FLAGS | _INERT
_EXCLUSIVE = (("-bfile", "-g"), *(("-gk", flag) for flag in ("-lmm", "-k", "-lmin", "-lmax")))
_ONE_OF = (("-bfile", "-g"), ("-gk", "-lmm"), ("-gk", "-k"), ("-gk", "-bfile", "-p"))


def usage() -> str:
    lines = ["Usage: fastgam-lmm (-bfile NAME | -g FILE -p FILE) (-gk | -k FILE -lmm) [flags]"]
    for name, flag in FLAGS.items():
        lines.append(f"  {name:9}{flag.meaning}" + (f" ({flag.default})" if flag.default else ""))
    return "\n".join([*lines, f"Accepted, and with no effect on GEMMA's results either: {' '.join(_INERT)}"])


def _value(name: str, values: list[str] | None) -> object:
    """A flag's value, from the words that follow it. They are None if the flag was not given."""
    flag = _KNOWN[name]
    if values is None:
        return flag.default
    if not values and (flag.type is bool or name in ("-gk", "-lmm")):
        return flag.type(1)
    if len(values) != 1 or flag.type is bool:
        wanted = "no" if flag.type is bool else "one"
        raise FormulaError(f"{name} takes {wanted} value, and was given {len(values)}.")
    if not values[0]:
        raise FormulaError(f"{name} was given an empty value.")
    try:
        value = flag.type(values[0])
    except ValueError:
        wanted = "a whole number" if flag.type is int else "a number"
        raise FormulaError(f"{name} takes {wanted}, not {values[0]!r}.") from None
    if flag.most and not 1 <= value <= flag.most:
        wanted = "1" if flag.most == 1 else f"1 to {flag.most}"
        raise FormulaError(f"{name} {value} is not available. Use {wanted}.")
    return value


def parse(arguments: Sequence[str]) -> SimpleNamespace:
    """The value of every flag, under its name without the dash."""
    given: dict[str, list[str]] = {}
    for argument in arguments:
        if given and not (argument.startswith("-") and np.isnan(as_float(argument))):
            given[next(reversed(given))].append(argument)
        elif argument in given or argument not in _KNOWN:
            problem = "given twice" if argument in given else "not available"
            raise FormulaError(f"{argument} is {problem}. See -h.")
        else:
            given[argument] = []
    for first, second in _EXCLUSIVE:
        if first in given and second in given:
            raise FormulaError(f"{first} and {second} cannot be used together. Leave one out.")
    for choices in _ONE_OF:
        if given.keys().isdisjoint(choices):
            raise FormulaError(f"Give {' or '.join(choices)}. See -h.")
    flags = SimpleNamespace(**{name[1:]: _value(name, given.get(name)) for name in _KNOWN})
    if flags.notsnp and "-maf" in given and flags.maf > 0:
        raise FormulaError("-notsnp and -maf cannot be used together, unless -maf is 0. Leave one out.")
    return flags
