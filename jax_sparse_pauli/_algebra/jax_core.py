"""What the package uses of `jax.extend`, taken from where JAX defines it.

Importing `jax.extend` in JAX 0.12 adds settings to the key of all JAX's caches, so the user's
jitted functions would compile again. It serves only a version that keeps these names elsewhere.
"""

try:
    from jax._src.core import Jaxpr, JaxprEqn, Literal, Primitive, get_opaque_trace_state
    from jax._src.random.threefry2x32 import threefry2x32_p
except ImportError:
    from jax.extend.core import Jaxpr, JaxprEqn, Literal, Primitive, get_opaque_trace_state
    from jax.extend.random import threefry2x32_p

__all__ = ["Jaxpr", "JaxprEqn", "Literal", "Primitive", "get_opaque_trace_state", "threefry2x32_p"]
