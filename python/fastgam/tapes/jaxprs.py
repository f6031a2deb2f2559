"""JAX's primitives and jaxprs, reached without `jax.extend`, whose import is a sixth of fastgam's own."""

from typing import TYPE_CHECKING, Any

import jax

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive
else:
    Primitive = type(jax.lax.add_p)
    ClosedJaxpr = JaxprEqn = object  # these serve only as annotations

__all__ = ["CALLS", "ClosedJaxpr", "JaxprEqn", "Primitive", "is_literal", "type_of"]

# The parameter that holds the body, for each primitive that only calls one.
CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


def type_of(variable: Any) -> Any:
    """The shape and dtype of a jaxpr's variable or literal."""
    return variable.aval


def is_literal(variable: object) -> bool:
    return hasattr(variable, "val")
