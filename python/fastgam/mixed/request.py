"""The checked arguments that only a mixed model has."""

from dataclasses import replace
from typing import NamedTuple

from fastgam.correlations.base import Correlation
from fastgam.correlations.registry import as_correlation
from fastgam.errors import FormulaError
from fastgam.families.base import Family
from fastgam.formula import Variable
from fastgam.formula.syntax import Call, deparse
from fastgam.mixed.random_effects import RandomRequest, read_random


class MixedSettings(NamedTuple):
    random: tuple[RandomRequest, ...]
    correlation: Correlation | None
    path: str  # how the random effects are held

    @property
    def variables(self) -> list[Variable]:
        variables = [v for request in self.random for v in (*request.groups, *request.formula.covariates)]
        if self.correlation:
            variables += [*self.correlation.variables.positions, *self.correlation.variables.groups]
        return variables


def _within_random(correlation: Correlation, random: tuple[RandomRequest, ...]) -> Correlation:
    """As in nlme, a form that names no groups takes the innermost of the random effects'."""
    if correlation.variables.groups or not random:
        return correlation
    inner = max((request.groups for request in random), key=len)
    if not all(set(request.groups) <= set(inner) for request in random):
        raise correlation.error("with several grouping factors, its form must name one, as in ~time|subject.")
    names = (deparse(variable.node.positional[0]) for variable in inner if isinstance(variable.node, Call))
    return replace(correlation, form=f"{correlation.form}|{':'.join(names)}")


def read_mixed(random: object, correlation: object, family: Family, method: str, path: str) -> MixedSettings:
    requests = read_random({} if random is None else random)
    if not family.is_standard:
        raise FormulaError(
            f"gamm takes the standard families, negbin and Tweedie, not {family!r}. Use gam, with "
            "s(group, bs='re') for random effects."
        )
    if method.upper() not in ("REML", "ML", "EFS"):
        raise FormulaError(f"method={method!r} cannot fit a mixed model. Use 'REML' or 'ML'.")
    if path not in ("auto", "dense") and not (path == "sparse" and requests):
        raise FormulaError(
            f"execution_path={path!r} cannot fit this mixed model: it is 'dense', or 'sparse' for random "
            "effects."
        )
    structure = None if correlation is None else _within_random(as_correlation(correlation), requests)
    return MixedSettings(requests, structure, path)
