"""Says whose a class, function or module is: fastgam's, a library's, or the user's."""

import sys
from functools import cache
from types import FunctionType, ModuleType

_BENEATH = ("jax", "jaxlib", "nanobind", "numpy", "pandas", "scipy")  # wherever they are installed


def module_name(code: object) -> str:
    """The module that defines a class or function. A wrapper's `__module__` is that of what it wraps."""
    if isinstance(code, ModuleType):
        return code.__name__
    code = getattr(code, "__func__", code)
    if isinstance(code, FunctionType):
        return str(code.__globals__.get("__name__"))
    return str(getattr(code, "__module__", None))


def is_fastgams(code: object) -> bool:
    return module_name(code).partition(".")[0] == "fastgam"


@cache
def _is_library(package: str) -> bool:
    if package in sys.stdlib_module_names or package in _BENEATH or package.startswith("namedtuple_"):
        return True
    location = getattr(sys.modules.get(package), "__file__", None) or ""
    is_installed = "site-packages" in location or "dist-packages" in location
    return package != "__main__" and is_installed


def is_users(code: object) -> bool:
    """A subclass of one of fastgam's classes is the user's, even if it comes in an installed package."""
    if is_fastgams(code):
        return False
    if isinstance(code, type) and any(map(is_fastgams, code.__mro__)):
        return True
    return not _is_library(module_name(code).partition(".")[0])


def defining_class(kind: type, name: str) -> type:
    """The class from which `kind` has the attribute."""
    return next(owner for owner in kind.__mro__ if name in vars(owner))


def has_users(value: object, *methods: str) -> bool:
    """Whether any of an object's methods is not fastgam's, being overridden or patched."""
    return not all(is_fastgams(getattr(value, name)) for name in methods)
