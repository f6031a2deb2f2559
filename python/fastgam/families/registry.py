"""The families that `family=` can name."""

import inspect

from fastgam.errors import FormulaError, suggest
from fastgam.families.base import Family
from fastgam.families.density import Density
from fastgam.formula.syntax import parse_call
from fastgam.introspection import defining_class, has_users

_BUILT_IN: list[type[Family]] = []  # which the package's __init__.py fills
_FAMILIES: dict[str, type[Family]] = {}  # those, and the ones that users register


def _key(name: str) -> str:
    return name.lower().replace("_", ".")


def add_built_in(*families: type[Family]) -> None:
    _BUILT_IN.extend(families)
    _FAMILIES.update({_key(family.name): family for family in families})


def register_family(name: str, family: type[Family]) -> None:
    """Make a subclass of `Family` available as `family="name"` or `family="name(argument=...)"`."""
    if not (isinstance(family, type) and issubclass(family, Family)):
        raise FormulaError(f"register_family needs a subclass of fastgam.families.Family, not {family!r}.")
    if _FAMILIES.get(_key(name)) in _BUILT_IN:
        raise FormulaError(f"{name!r} is a built-in family. Choose another name.")
    _FAMILIES[_key(name)] = family


def registered_families() -> dict[str, type[Family]]:
    """The classes that users have registered, by name."""
    return {name: family for name, family in _FAMILIES.items() if family not in _BUILT_IN}


def as_family(family: object) -> Family:
    """The family that an object, a class or R's spelling stands for."""
    chosen = _family_of(family)
    owner = defining_class(type(chosen), "loss")
    has_built_in_loss = owner is not Density and not has_users(chosen, "loss")
    if has_built_in_loss and "log_density" not in vars(owner) and has_users(chosen, "log_density"):
        raise FormulaError(
            f"{type(chosen).__name__}.log_density would be ignored, because {owner.__name__} computes its "
            "loss without it. Override loss, or subclass fastgam.families.Family."
        )
    return chosen


def _family_of(family: object) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        return _construct(family, family.__name__, (), {})
    if not isinstance(family, str):
        raise FormulaError(
            f"family must be a string such as 'Gamma(link=log)' or a Family object, not {family!r}."
        )
    name, arguments, options = parse_call(family)
    if _key(name) not in _FAMILIES:
        known = ", ".join(_FAMILIES)
        raise FormulaError(f"There is no family {name!r}. Use one of {known}.{suggest(name, _FAMILIES)}")
    return _construct(_FAMILIES[_key(name)], name, arguments, options)


def _construct(
    family: type[Family], name: str, arguments: tuple[object, ...], options: dict[str, object]
) -> Family:
    options = {option.replace(".", "_"): value for option, value in options.items()}
    try:
        return family(*arguments, **options)
    except TypeError:
        _check_arguments(inspect.signature(family), name, arguments, options)
        raise


def _check_arguments(
    signature: inspect.Signature, name: str, arguments: tuple[object, ...], options: dict[str, object]
) -> None:
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no arguments"
        raise FormulaError(f"The family {name} takes {takes}: {error}.") from None
