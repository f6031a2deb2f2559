"""The bases that `bs=` can name, and how one is constructed."""

import importlib
from collections.abc import Sequence
from functools import cache
from types import ModuleType

from fastgam.data import Column
from fastgam.errors import FormulaError, suggest
from fastgam.introspection import defining_class, has_users, is_users, snapshot
from fastgam.smooths.base import Basis, BasisSpec
from fastgam.smooths.evaluations import Evaluations

# Each is named by its module and class, so that it is imported only when used, and can look up another.
BUILT_IN = {
    "tp": ("radial.thin_plate", "ThinPlate"),
    "ts": ("radial.thin_plate", "ShrunkThinPlate"),
    "cr": ("splines.cubic", "CubicSpline"),
    "cs": ("splines.cubic", "ShrunkCubicSpline"),
    "cc": ("splines.cubic", "CyclicCubicSpline"),
    "ps": ("splines.p_spline", "PSpline"),
    "cp": ("splines.p_spline", "CyclicPSpline"),
    "bs": ("splines.b_spline", "BSpline"),
    "ad": ("splines.adaptive", "AdaptiveSpline"),
    "ds": ("radial.duchon", "DuchonSpline"),
    "gp": ("radial.gaussian_process", "GaussianProcess"),
    "sos": ("radial.sphere", "SphericalSpline"),
    "mrf": ("fields.markov_random_field", "MarkovRandomField"),
    "so": ("fields.soap_film", "SoapFilm"),
    "re": ("factors.random_effect", "RandomEffect"),
    "fs": ("factors.factor_smooth", "FactorSmooth"),
    "sz": ("factors.sum_to_zero", "SumToZeroSmooth"),
}
_registered: dict[str, type[Basis]] = {}


def register_smooth(name: str, basis: type[Basis]) -> None:
    """Make a subclass of `Basis` available to formulas as `bs=name`."""
    if not (isinstance(basis, type) and issubclass(basis, Basis)):
        raise FormulaError(f"register_smooth needs a subclass of fastgam.smooths.Basis, not {basis!r}.")
    if name in BUILT_IN:
        raise FormulaError(f"bs={name!r} is a built-in basis. Choose another name.")
    _registered[name] = basis


def registered_name(basis: type) -> str | None:
    return next((name for name, registered in _registered.items() if registered is basis), None)


@cache
def _imported(module: str) -> ModuleType:
    return importlib.import_module(f"fastgam.smooths.{module}")


def basis_named(name: object, term: str) -> type[Basis]:
    if not isinstance(name, str) or not (name in BUILT_IN or name in _registered):
        known = [*BUILT_IN, *_registered]
        raise FormulaError(
            f"{term}: there is no basis {name!r}. Use one of {', '.join(known)}.{suggest(str(name), known)}"
        )
    if name in _registered:
        return _registered[name]
    module, basis = BUILT_IN[name]
    return getattr(_imported(module), basis)


def constructed(kind: type[Basis], spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
    """The basis and its margins at the rows. A user's is copied, so that no later change reaches the fit.

    A user's subclass is never served by a shortcut that was made for its parent.
    """
    if not is_users(kind):
        return kind.construct_and_evaluate(spec, columns)
    parent = defining_class(kind, "margins")
    if has_users(kind, "evaluate") and parent is not Basis and not is_users(parent):
        raise spec.error(
            f"{kind.__name__}.evaluate would be ignored, because {parent.__name__} is evaluated through its "
            "margins. Override margins instead."
        )
    if has_users(kind, "construct_and_evaluate"):
        basis, found = kind.construct_and_evaluate(spec, columns)
        return snapshot(basis), found
    basis = snapshot(kind.construct(spec, columns))
    return basis, basis.evaluations(spec, columns)
