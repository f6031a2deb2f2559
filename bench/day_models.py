"""Draws the models of a user's two working days from a seed. It needs neither R nor a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

# Families are spelt as both packages read them. The common ones are on every first day, and recur.
COMMON_FAMILIES = ("gaussian()", "poisson()", "binomial()")
OTHER_LINKS = ("binomial(link=probit)", "binomial(link=cloglog)")
EXPONENTIAL_FAMILIES = (*COMMON_FAMILIES, *OTHER_LINKS, "quasipoisson()", "Gamma(link=log)")
EXTENDED_FAMILIES = ("nb()", "tw()", "betar()", "scat()", "ocat(R=4)")
GENERAL_FAMILIES = ("gaulss()", "multinom(K=2)", "cox.ph()")
FAMILIES = (*EXPONENTIAL_FAMILIES, *EXTENDED_FAMILIES, *GENERAL_FAMILIES)

_GAMS_EACH_DAY = 19, 9  # each day has one call of `bam` as well
_BAM_ROWS = 30_000, 70_000
_FEWEST_ROWS, _MOST_ROWS = 150, 9_000
_ROWS_FOR_EACH_SMOOTH = 60
_ROWS_FOR_A_WIDE_TERM = 400  # a smaller table gets no `by` and no `te`

# Each kind of smooth has the share of the smooths that it makes up.
_SMOOTHS = {
    "s({x})": 0.75,
    "s({x}, bs='cr')": 0.1,
    "s({x}, k=6)": 0.05,
    "s({x}, k=15)": 0.05,
    "s({x}, k=20)": 0.05,
}


@dataclass(frozen=True)
class Model:
    """One call of `gam` or `bam`. `bench.day_tables.table_for` draws its table."""

    family: str
    rows: int
    formulas: tuple[str, ...]
    table_seed: int
    function: str = "gam"
    method: str = "REML"
    select: bool = False


def _draw_families(rng: np.random.Generator) -> tuple[list[str], list[str]]:
    """The families of each day's calls of `gam`. One link and two families wait for the second day."""
    rarer = [family for family in FAMILIES if family not in (*COMMON_FAMILIES, *OTHER_LINKS)]
    new_on_second_day = [str(rng.choice(OTHER_LINKS)), *rng.choice(rarer, 2, replace=False).tolist()]
    on_first_day = [family for family in FAMILIES if family not in new_on_second_day]
    first = on_first_day + rng.choice(COMMON_FAMILIES, _GAMS_EACH_DAY[0] - len(on_first_day)).tolist()
    # The second day's other models repeat some of the first's families, and so favour the common ones.
    repeated = rng.choice(first, _GAMS_EACH_DAY[1] - len(new_on_second_day), replace=False).tolist()
    return rng.permutation(first).tolist(), rng.permutation(new_on_second_day + repeated).tolist()


def _draw_sizes(rng: np.random.Generator, count: int) -> list[int]:
    """Numbers of rows, one from each of `count` equal parts of the range on a log scale, in any order."""
    positions = (rng.permutation(count) + rng.uniform(size=count)) / count
    return [round(_FEWEST_ROWS * (_MOST_ROWS / _FEWEST_ROWS) ** position) for position in positions]


def _draw_smooths(rng: np.random.Generator, count: int) -> list[str]:
    """Smooths of the covariates x0, x1 and so on."""
    kinds = rng.choice(list(_SMOOTHS), count, p=list(_SMOOTHS.values()))
    return [kind.format(x=f"x{index}") for index, kind in enumerate(kinds)]


def _draw_terms(rng: np.random.Generator, rows: int) -> list[str]:
    """Two to five smooths. Half of the models have a factor, a factor `by`, a `te` or a random effect."""
    most_smooths = min(5, rows // _ROWS_FOR_EACH_SMOOTH)
    terms = _draw_smooths(rng, int(rng.integers(2, most_smooths + 1)))
    if rng.uniform() < 0.5:
        return terms
    extras = ["factor", "re"]
    if rows >= _ROWS_FOR_A_WIDE_TERM:
        extras += ["by", "te"]
    extra = rng.choice(extras)
    if extra == "factor":
        return ["g", *terms]
    if extra == "by":
        return ["g", "s(x0, by=g)", *terms[1:]]
    if extra == "te":
        return [*terms[:-1], "te(x4, x5)"]
    return [*terms[:-1], "s(site, bs='re')"]


def _draw_model(rng: np.random.Generator, family: str, rows: int) -> Model:
    if family in ("gaulss()", "multinom(K=2)"):
        first = _draw_smooths(rng, int(rng.integers(2, 4)))
        formulas: tuple[str, ...] = ("y ~ " + " + ".join(first), "~ s(x1)")
    else:
        formulas = ("y ~ " + " + ".join(_draw_terms(rng, rows)),)
    return Model(family, rows, formulas, table_seed=int(rng.integers(2**31)))


def _draw_bam(rng: np.random.Generator, rows: int) -> Model:
    model = _draw_model(rng, str(rng.choice(COMMON_FAMILIES)), rows)
    return replace(model, function="bam", method="fREML")  # which is the default in both packages


def _with_other_options(rng: np.random.Generator, models: list[Model]) -> list[Model]:
    """The models, of which one now has GCV.Cp, one has ML and one has `select=True`."""
    models = list(models)
    unchanged = rng.permutation(len(models)).tolist()

    def take_one_of(families: tuple[str, ...]) -> int:
        index = next(index for index in unchanged if models[index].family in families)
        unchanged.remove(index)
        return index

    index = take_one_of(EXPONENTIAL_FAMILIES)
    models[index] = replace(models[index], method="GCV.Cp")
    index = take_one_of(EXPONENTIAL_FAMILIES + EXTENDED_FAMILIES)
    models[index] = replace(models[index], method="ML")
    index = take_one_of(FAMILIES)
    models[index] = replace(models[index], select=True)
    return models


def draw_days(seed: int) -> tuple[list[Model], list[Model]]:
    """The first day's 20 models and the second day's 10, in the order in which they are fitted."""
    rng = np.random.default_rng(seed)
    models = []
    for families in _draw_families(rng):
        for family, rows in zip(families, _draw_sizes(rng, len(families)), strict=True):
            models.append(_draw_model(rng, family, rows))
    models = _with_other_options(rng, models)
    days = models[: _GAMS_EACH_DAY[0]], models[_GAMS_EACH_DAY[0] :]
    for day, rows in zip(days, _BAM_ROWS, strict=True):
        day.insert(int(rng.integers(len(day) + 1)), _draw_bam(rng, rows))
    return days
