"""The bases of smooth terms, and the classes from which to make a new one."""

from fastgam.smooths.base import Basis, BasisSpec, Penalty
from fastgam.smooths.registry import BUILT_IN as _BUILT_IN
from fastgam.smooths.registry import basis_named as _basis_named
from fastgam.smooths.registry import register_smooth

_CODES = {name: code for code, (_, name) in _BUILT_IN.items()}

__all__ = ["Basis", "BasisSpec", "Penalty", "register_smooth"]
__all__ += list(_CODES)


def __getattr__(name: str) -> type[Basis]:
    if name not in _CODES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _basis_named(_CODES[name], name)
