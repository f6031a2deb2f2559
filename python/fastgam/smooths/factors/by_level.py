"""What `fs` and `sz` share: a base smooth of the numeric covariates, which each level of a factor repeats."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fastgam.data import Column, Factor
from fastgam.smooths.base import Basis, BasisSpec, ProductOfMargins
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.registry import basis_named, constructed


def factors_of(columns: Sequence[Column]) -> list[Factor]:
    return [column for column in columns if isinstance(column, Factor)]


def numbers_of(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if not isinstance(column, Factor)]


class SmoothByLevel(ProductOfMargins):
    """A basis with a margin for each factor, and then one for the base smooth."""

    can_be_margin = False
    needs_centring = False
    needs_side_constraints = False

    def margin_covariates(self, columns: Sequence[Column]) -> list[list[int]]:
        factors = [j for j, column in enumerate(columns) if isinstance(column, Factor)]
        return [*([j] for j in factors), [j for j in range(len(columns)) if j not in factors]]


def _base_and_extras(spec: BasisSpec) -> tuple[object, object]:
    if spec.xt is None or isinstance(spec.xt, str):
        return spec.xt or "tp", None
    if not isinstance(spec.xt, Mapping):
        raise spec.error("xt must name the base smooth, as in xt='cr' or xt=list(bs='cr').")
    return spec.xt.get("bs", "tp"), {name: value for name, value in spec.xt.items() if name != "bs"} or None


def base_smooth(spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
    """The smooth that `xt` names, with its matrix. It is given the other entries of `xt`."""
    numeric = [j for j, column in enumerate(columns) if not isinstance(column, Factor)]
    if len(numeric) == len(columns):
        raise spec.data_error("none of its covariates is a factor. Write the grouping one as factor(...).")
    if not numeric:
        raise spec.data_error("it has no numeric covariate to smooth. Add one, or use bs='re'.")
    code, extras = _base_and_extras(spec)
    kind = basis_named(code, spec.term)
    if not kind.can_be_margin:
        raise spec.error(f"bs={code!r} cannot be the base smooth. Use one such as xt='cr'.")
    names = tuple(spec.names[j] for j in numeric)
    knots = tuple(spec.knots[j] for j in numeric) if spec.knots else ()
    base_spec = replace(spec, names=names, xt=extras, knots=knots)
    basis, found = constructed(kind, base_spec, numbers_of(columns))
    basis.check(base_spec, columns, found)
    if basis.has_offset:
        raise spec.error("the base smooth cannot have a known part, such as boundary values. Use by=.")
    if len(basis.penalties) != 1:
        raise spec.error(f"the base smooth must have exactly one penalty, unlike this {code!r}. Use by=.")
    return basis, found
