"""What the package needs of `jax.extend`, JAX's interface for libraries.

| Name | Why JAX's main interface does not serve |
|---|---|
| `Jaxpr`, `JaxprEqn`, `Literal` | a rule's trace is read for its layout, precision and overflows |
| `Primitive` | see `slices/jax_primitives.py` and `_backend/primitives.py` |
| `get_opaque_trace_state` | nothing else tells of a transformation that traces no argument |
| `threefry2x32_p` | `jax.random` needs two hashes for a word that has two counters |
"""

import importlib.machinery
import importlib.util
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any


def _extension(name: str) -> ModuleType:
    """The module `jax.extend.<name>`, without the rest of `jax.extend`.

    In JAX 0.12 the rest loads Pallas, which adds settings to the key of all JAX's caches. Every
    function that the user has compiled so far would then compile again.
    """
    parent: Any = importlib.util.find_spec("jax.extend")
    found: Any = importlib.machinery.PathFinder.find_spec(name, parent.submodule_search_locations)
    spec: Any = importlib.util.spec_from_file_location(f"{__name__}_{name}", found.origin)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


if TYPE_CHECKING:
    from jax.extend import core, random
else:
    core, random = _extension("core"), _extension("random")

Jaxpr = core.Jaxpr
JaxprEqn = core.JaxprEqn
Literal = core.Literal
Primitive = core.Primitive
get_opaque_trace_state = core.get_opaque_trace_state
threefry2x32_p = random.threefry2x32_p
